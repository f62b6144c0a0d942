"""Where in a ROS message each configured state and input is found.

Messages are read by attribute alone, so the same code serves live messages and those of a bag.
"""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import suggestion

JOINT_STATE = "sensor_msgs/msg/JointState"
ODOMETRY = "nav_msgs/msg/Odometry"
ARRAY = "std_msgs/msg/Float64MultiArray"
TWIST = "geometry_msgs/msg/Twist"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
WRENCH = "geometry_msgs/msg/Wrench"
JOINT_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"

STATE_TYPES = (JOINT_STATE, ODOMETRY, ARRAY)
COMMAND_TYPES = (ARRAY, TWIST, TWIST_STAMPED, WRENCH, JOINT_TRAJECTORY)

_JOINT_FIELDS = ("position", "velocity", "effort")
_ANGLES = ("roll", "pitch", "yaw")


def _axes(prefix: str, *vectors: str) -> dict[str, str]:
    return {f"{name}/{axis}": f"{prefix}{name}.{axis}" for name in vectors for axis in "xyz"}


_ODOMETRY_PATHS = _axes("pose.pose.", "position") | _axes("twist.twist.", "linear", "angular")
_ODOMETRY_NAMES = (*_ODOMETRY_PATHS, *(f"orientation/{angle}" for angle in _ANGLES))
_COMMAND_PATHS = {
    TWIST: _axes("", "linear", "angular"),
    TWIST_STAMPED: _axes("twist.", "linear", "angular"),
    WRENCH: _axes("", "force", "torque"),
}


class JointFields:
    """States named JOINT/position, JOINT/velocity or JOINT/effort, matched by name."""

    def __init__(self, names: Sequence[str]) -> None:
        self.places = [(joint, field) for joint, _, field in (n.rpartition("/") for n in names)]
        for name, (joint, field) in zip(names, self.places, strict=True):
            if not joint or field not in _JOINT_FIELDS:
                raise InputError(
                    f"plant.states: '{name}' is no part of a JointState; write JOINT/position, "
                    "JOINT/velocity or JOINT/effort."
                )

    def read(self, message: Any) -> list[float] | None:
        """The configured values, or None if the message lacks one."""
        find = message.name.index
        try:
            return [getattr(message, field)[find(joint)] for joint, field in self.places]
        except (ValueError, IndexError):
            return None

    def offered(self, message: Any) -> list[str]:
        """The names that the message could supply."""
        return [
            f"{joint}/{field}"
            for i, joint in enumerate(message.name)
            for field in _JOINT_FIELDS
            if i < len(getattr(message, field))
        ]

    def write(self, message: Any, values: list[float]) -> None:
        """Put the values into the message, with NaN where a joint has no such state."""
        known = dict(zip(self.places, values, strict=True))
        message.name = list(dict.fromkeys(joint for joint, _ in self.places))
        for field in {field for _, field in self.places}:
            setattr(message, field, [known.get((name, field), math.nan) for name in message.name])


class OdometryFields:
    """States such as position/x, orientation/yaw, linear/x and angular/z.

    Angles are unwrapped from one message to the next, as a linear model knows no jump at pi.
    """

    def __init__(self, names: Sequence[str]) -> None:
        _require_known(names, _ODOMETRY_NAMES, "plant.states", ODOMETRY)
        self._names = names
        self._angles: dict[str, float] = {}
        self._getters = [self._getter(name) for name in names]

    def read(self, message: Any) -> list[float] | None:
        """The configured values."""
        return [get(message) for get in self._getters]

    def offered(self, message: Any) -> list[str]:
        """The names that the message could supply."""
        return list(_ODOMETRY_NAMES)

    def align(self, state: Sequence[float]) -> None:
        """Unwrap from the angles of this state on."""
        for name, value in zip(self._names, state, strict=True):
            if name not in _ODOMETRY_PATHS:
                self._angles[name.partition("/")[2]] = value

    def _getter(self, name: str) -> Callable[[Any], float]:
        if name in _ODOMETRY_PATHS:
            return attrgetter(_ODOMETRY_PATHS[name])
        return lambda message: self._angle(name.partition("/")[2], message.pose.pose.orientation)

    def _angle(self, name: str, q: Any) -> float:
        x, y, z, w = q.x, q.y, q.z, q.w
        norm = x * x + y * y + z * z + w * w
        if not 0 < norm < math.inf:
            return math.nan
        if name == "roll":
            angle = math.atan2(2 * (w * x + y * z), norm - 2 * (x * x + y * y))
        elif name == "pitch":
            angle = math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / norm)))
        else:
            angle = math.atan2(2 * (w * z + x * y), norm - 2 * (y * y + z * z))
        last = self._angles.get(name, angle)
        self._angles[name] = last + math.remainder(angle - last, math.tau)
        return self._angles[name]


class ArrayFields:
    """The entries of a Float64MultiArray, in order. The names are only labels."""

    def __init__(self, names: Sequence[str]) -> None:
        self._size = len(names)

    def read(self, message: Any) -> list[float] | None:
        """The entries, or None if there are too many or too few."""
        return list(message.data) if len(message.data) == self._size else None

    def offered(self, message: Any) -> list[str]:
        """What the message holds instead."""
        return [f"an array of {len(message.data)}"]

    def write(self, message: Any, values: list[float]) -> None:
        """Put the values into the message."""
        message.data = values


class VectorFields:
    """Inputs such as linear/x or torque/z. The message's other components stay zero."""

    def __init__(self, command_type: str, names: Sequence[str]) -> None:
        paths = _COMMAND_PATHS[command_type]
        _require_known(names, tuple(paths), "plant.inputs", command_type)
        split = (paths[name].rpartition(".") for name in names)
        self._places = [(attrgetter(vector), axis) for vector, _, axis in split]

    def read(self, message: Any) -> list[float] | None:
        """The configured components."""
        return [getattr(vector(message), axis) for vector, axis in self._places]

    def write(self, message: Any, values: list[float]) -> None:
        """Put the values into the message."""
        for (vector, axis), value in zip(self._places, values, strict=True):
            setattr(vector(message), axis, value)


class TrajectoryFields:
    """Inputs named JOINT/position, as the one point of a JointTrajectory, matched by name."""

    def __init__(self, names: Sequence[str]) -> None:
        self.joints = [name.removesuffix("/position") for name in names]
        for name, joint in zip(names, self.joints, strict=True):
            if not joint or joint == name:
                raise InputError(
                    f"plant.inputs: '{name}' cannot be commanded by a JointTrajectory; write "
                    "JOINT/position."
                )

    def read(self, message: Any) -> list[float] | None:
        """The configured positions, or None unless there is just one point, and it has them."""
        if not self.offered(message):
            return None
        positions, find = message.points[0].positions, message.joint_names.index
        try:
            return [positions[find(joint)] for joint in self.joints]
        except ValueError:
            return None

    def offered(self, message: Any) -> list[str]:
        """The names that the message could supply."""
        if len(message.points) != 1 or len(message.points[0].positions) != len(message.joint_names):
            return []
        return [f"{joint}/position" for joint in message.joint_names]

    def write(self, message: Any, values: list[float]) -> None:
        """Put the values into the message's point, which the caller has made."""
        message.joint_names = list(self.joints)
        message.points[0].positions = values


def stamp_and_frame(message: Any) -> tuple[int, str]:
    """Those of a message, with the stamp in nanoseconds; 0 and "" if it has no header."""
    if (header := getattr(message, "header", None)) is None:
        return 0, ""
    return header.stamp.sec * 1_000_000_000 + header.stamp.nanosec, header.frame_id


def signal_names(type_name: str, message: Any) -> tuple[str, ...]:
    """The names by which a configuration can ask for the values of this message."""
    if type_name == ARRAY:
        return tuple(f"data/{i}" for i in range(len(message.data)))
    if type_name in _COMMAND_PATHS:
        return tuple(_COMMAND_PATHS[type_name])
    reader = TrajectoryFields(()) if type_name == JOINT_TRAJECTORY else state_fields(type_name, ())
    # A joint with an empty name cannot be asked for.
    return tuple(name for name in reader.offered(message) if name.rpartition("/")[0])


def state_fields(
    state_type: str, names: Sequence[str]
) -> JointFields | OdometryFields | ArrayFields:
    """The reader of the named states. Raises `InputError` for a name that the type cannot have."""
    if state_type == JOINT_STATE:
        return JointFields(names)
    return OdometryFields(names) if state_type == ODOMETRY else ArrayFields(names)


def command_fields(
    command_type: str, names: Sequence[str]
) -> ArrayFields | VectorFields | TrajectoryFields:
    """The reader and writer of the named inputs. Raises as `state_fields` does."""
    if command_type == JOINT_TRAJECTORY:
        return TrajectoryFields(names)
    return ArrayFields(names) if command_type == ARRAY else VectorFields(command_type, names)


def _require_known(names: Sequence[str], known: Sequence[str], key: str, type_name: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(
                f"{key}: '{name}' is no part of a {type_name}; choose from {', '.join(known)}."
                + suggestion(name, known)
            )
