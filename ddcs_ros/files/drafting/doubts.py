"""Where a robot contradicts the signals chosen for it. `ddcs init` and `check` both say so."""

from collections.abc import Sequence

from ddcs_ros.control.fields import JOINT_TRAJECTORY
from ddcs_ros.control.inputs import input_kinds, quantity


def joint_of(name: str) -> str:
    """The JOINT of JOINT/position and the like. A bare name is its own."""
    return name.rpartition("/")[0] or name


def input_doubt(
    inputs: Sequence[str], states: Sequence[str], topic: str, kind: str, taken: Sequence[str]
) -> str | None:
    """How `inputs` differ from what the controller on `topic` is known to take, if they do.

    `kind` is the message's type. An array's inputs may be mere labels, so a name counts only if it
    is that of a joint which is measured or commanded.
    """
    if not taken:
        return None
    ours, theirs = ([joint_of(name) for name in names] for names in (inputs, taken))
    if kind == JOINT_TRAJECTORY:
        differ = sorted(ours) != sorted(theirs)
    else:
        joints = {*theirs, *(joint_of(name) for name in states)} - {"data"}
        quantities = zip(input_kinds(inputs, states, topic), map(quantity, taken), strict=False)
        differ = (
            len(ours) != len(theirs)
            or any(a != b and a in joints for a, b in zip(ours, theirs, strict=True))
            or any(a and b and a != b for a, b in quantities)
        )
    if not differ:
        return None
    return (
        f"The controller on {topic} takes {', '.join(taken)}, but plant.inputs lists "
        f"{', '.join(inputs)}. Make them match."
    )


def state_doubt(topic: str, publishers: Sequence[str]) -> str | None:
    """Why the messages on a state topic may not all be the plant's, if so."""
    if len(publishers) < 2:
        return None
    return (
        f"{' and '.join(publishers)} publish on {topic}. Only one may report the plant's states, "
        "or a run will mix their readings."
    )
