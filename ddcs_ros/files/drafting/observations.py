"""What can be seen of a plant without commanding it."""

from dataclasses import dataclass, field

from ddcs_ros.synthesis.core.arrays import Array


@dataclass(frozen=True, eq=False)
class StateTopic:
    """The messages that were heard on a topic whose type may carry a state.

    Where nodes share a topic, as an arm and its gripper do, there is one for each set of signals.

    Attributes:
        signals: the readings of each name that the messages offer, in time order.
        stamps: seconds on the plant's clock, one for each message.
        arrivals: the same on the listener's clock. A bag has none.
        body_frame: the frame in which an odometry gives its velocities.
        publishers: the full names of all the nodes that publish on the topic.
    """

    name: str
    type: str
    signals: dict[str, Array]
    stamps: Array
    arrivals: Array | None = None
    body_frame: str = ""
    publishers: tuple[str, ...] = ()


@dataclass(frozen=True)
class CommandTopic:
    """A topic whose type may carry a command, and on which the plant may listen.

    Attributes:
        inputs: their names in the order of the message, if its listener or a bag tells them.
    """

    name: str
    type: str
    inputs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Robot:
    """The topics of a ROS graph, or of a bag.

    Attributes:
        description: the URDF that was published on `robot_description`, if any.
        has_clock: whether /clock is published, as by a simulator.
    """

    states: tuple[StateTopic, ...]
    commands: tuple[CommandTopic, ...]
    description: str = ""
    has_clock: bool = False


@dataclass(frozen=True, eq=False)
class ObservedPlant:
    """The signals that were chosen as states and inputs, and how they travel.

    Attributes:
        inputs: `FILL_IN` stands for a name that only the user knows.
        readings: one row for each sample, and one column for each state.
        commands: the same for the inputs, if the plant was logged while it was driven.
        stamps, arrivals: as for a `StateTopic`, where there are such times.
        connection: the other keys of the section `plant`, if the topics are known.
        remarks: what the user should know about a choice, by its dotted key.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    readings: Array
    commands: Array | None = None
    stamps: Array | None = None
    arrivals: Array | None = None
    connection: dict[str, str] = field(default_factory=dict)
    description: str = ""
    remarks: dict[str, str] = field(default_factory=dict)
