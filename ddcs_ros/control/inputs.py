"""What kind of quantity each input is, as far as its name tells.

Zero stops a plant that takes velocities. It sends one that takes positions to the origin.
"""

import re
from collections.abc import Sequence

_VELOCITY = {"velocity", "vel", "speed", "linear", "angular"}
_EFFORT = {"effort", "force", "torque"}


def _words(name: str) -> set[str]:
    """Of JOINT/FIELD only the field counts, as a joint may be called anything."""
    field = name.rpartition("/")[2]
    telling = field if field in {"position", "velocity", "effort"} else name
    return set(re.split(r"[\W_]+", telling.lower()))


def says_position(name: str) -> bool:
    """Whether an input's name, or a command topic's, speaks of positions."""
    return "position" in _words(name)


def says_velocity(name: str) -> bool:
    """Whether an input's name speaks of a velocity."""
    return not says_position(name) and bool(_words(name) & _VELOCITY)


def measured_positions(inputs: Sequence[str], states: Sequence[str]) -> dict[int, int]:
    """For each input that is the setpoint of a measured position, the index of that state.

    Such an input has the state's name, and is no velocity and no effort.
    """
    return {
        i: states.index(name)
        for i, name in enumerate(inputs)
        if name in states and (says_position(name) or not _words(name) & (_VELOCITY | _EFFORT))
    }
