"""What kind of quantity each input is, as far as its name and the command topic's tell.

Zero stops a plant that takes velocities. It sends one that takes positions to the origin.
"""

import re
from collections.abc import Sequence

POSITION, VELOCITY, EFFORT = "position", "velocity", "effort"

_WORDS = {
    POSITION: {"position"},
    VELOCITY: {"velocity", "vel", "speed"},
    EFFORT: {"effort", "force", "torque"},
}
_TWIST = re.compile(r"(^|/)(linear|angular)[/_.][xyz]$")
_CURRENT = re.compile(r"(^|[\W_])current[\W_]*\d*$", re.IGNORECASE)


def quantity(name: str) -> str | None:
    """The kind that a name or a topic tells; None if it tells none.

    The last segment that names any kind decides, as a namespace or a joint may be called anything.
    If that segment names two, the kind is unknown.
    """
    if _TWIST.search(name):
        return VELOCITY
    for segment in reversed(name.lower().split("/")):
        words = set(re.split(r"[\W_]+", segment))
        if kinds := [kind for kind, telling in _WORDS.items() if words & telling]:
            return kinds[0] if len(kinds) == 1 else None
    return None


def input_kinds(inputs: Sequence[str], states: Sequence[str], topic: str) -> list[str | None]:
    """Each input's name decides, and then the topic. For a joint's bare name, the topic does."""
    joints, by_topic = {state.rpartition("/")[0] for state in states}, quantity(topic)
    return [
        (by_topic or quantity(name)) if name in joints else (quantity(name) or by_topic)
        for name in inputs
    ]


def follows_load(state: str) -> bool:
    """Whether a state is an effort or a motor's current. `current_angle` is neither."""
    return quantity(state) == EFFORT or bool(_CURRENT.search(state))


def measured_positions(inputs: Sequence[str], states: Sequence[str], topic: str) -> dict[int, int]:
    """For each input that is the setpoint of a measured position, the index of that state.

    Such an input has the state's name, and is no velocity and no effort. Or it is a position, and
    has the name of the state's joint.
    """
    positions = {}
    for i, (name, kind) in enumerate(zip(inputs, input_kinds(inputs, states, topic), strict=True)):
        if name in states and kind in (POSITION, None):
            positions[i] = states.index(name)
        elif f"{name}/position" in states and kind == POSITION:
            positions[i] = states.index(f"{name}/position")
    return positions
