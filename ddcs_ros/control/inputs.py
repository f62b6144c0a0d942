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


def quantity(name: str, topic: str = "") -> str | None:
    """Of JOINT/FIELD only the field counts, as a joint may be called anything.

    Otherwise a word of the name decides, and failing that, one of the topic.
    """
    if (field := name.rpartition("/")[2]) in _WORDS:
        return field
    if _TWIST.search(name):
        return VELOCITY
    for text in (name, topic):
        words = set(re.split(r"[\W_]+", text.lower()))
        for kind, telling in _WORDS.items():
            if words & telling:
                return kind
    return None


def measured_positions(inputs: Sequence[str], states: Sequence[str], topic: str) -> dict[int, int]:
    """For each input that is the setpoint of a measured position, the index of that state.

    Such an input has the state's name, and is no velocity and no effort. Or it is a position, and
    has the name of the state's joint.
    """
    positions = {}
    for i, name in enumerate(inputs):
        kind = quantity(name, topic)
        if name in states and kind in (POSITION, None):
            positions[i] = states.index(name)
        elif f"{name}/position" in states and kind == POSITION:
            positions[i] = states.index(f"{name}/position")
    return positions
