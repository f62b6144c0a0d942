"""Read the state and command topics of a bag, with no ROS installed."""

from array import array
from typing import Any

import numpy as np

from ddcs_ros.control.fields import JOINT_TRAJECTORY, command_fields, stamp_and_frame, state_fields
from ddcs_ros.files.logs.bag_storage import messages
from ddcs_ros.files.logs.columns import listing
from ddcs_ros.files.logs.pairing import Topic, TopicRecording
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.files.logs.table import LARGEST

_UNEVEN_RAMPS = 1.5
"""The ratio of the longest time_from_start to the shortest that draws a warning."""


def read_bag(source: Source) -> TopicRecording:
    """A bag's folder, or one of its storage files."""
    plant = source.config.plant
    states = _Gatherer(source, "state", state_fields(plant.state_type, plant.states))
    gatherer = _TrajectoryGatherer if plant.command_type == JOINT_TRAJECTORY else _Gatherer
    commands = gatherer(source, "command", command_fields(plant.command_type, plant.inputs))
    offered: dict[tuple[str, str], _Gatherer | None] = {}

    def is_wanted(topic: str, kind: str) -> bool:
        takers = [each for each in (states, commands) if each.is_named(topic) and each.kind == kind]
        return bool(offered.setdefault((topic, kind), takers[0] if takers else None))

    for count, (topic, kind, received, message) in enumerate(messages(source, is_wanted)):
        (offered[topic, kind] or states).add(message, received)
        if count % 4096 == 0:
            source.require_rows(count)
    if states.choose(list(offered)) == commands.choose(list(offered)):
        raise source.error("plant.state_topic and plant.command_topic name the same topic.")
    return TopicRecording(source, states.topic(), commands.topic())


class _Gatherer:
    """The messages of the state topic or of the command topic."""

    def __init__(self, source: Source, role: str, fields: Any) -> None:
        self._source, self._role, self._fields = source, role, fields
        plant = source.config.plant
        self._names = plant.states if role == "state" else plant.inputs
        self._topic: str = getattr(plant, f"{role}_topic")
        self.kind: str = getattr(plant, f"{role}_type")
        self._received, self._stamps, self._values = array("q"), array("q"), array("d")
        self._foreign = 0
        self._offered: dict[str, None] = {}

    def is_named(self, topic: str) -> bool:
        """Whether this is the configured topic. A relative one may be under any namespace."""
        return f"/{topic}".endswith(f"/{self._topic}")

    def choose(self, offered: list[tuple[str, str]]) -> str:
        """The configured one of the bag's topics, which are given with their types."""
        key, topics = f"plant.{self._role}_topic", sorted({topic for topic, _ in offered})
        if len(found := list(filter(self.is_named, topics))) > 1:
            raise self._source.error(
                f"'{self._topic}' could be any of {listing(found)}; give {key} in full."
            )
        if not found:
            raise self._source.error(
                f"no topic is called '{self._topic}'; set {key}. The bag has "
                f"{listing(topics) or 'none'}."
            )
        self._topic = found[0]
        for topic, kind in offered:
            if topic == self._topic and kind != self.kind:
                configured = f"plant.{self._role}_type is {self.kind}"
                raise self._source.error(f"{topic} carries {kind}, but {configured}.")
        return self._topic

    def add(self, message: Any, received: int) -> None:
        """Keep the configured values. A command without them may have been obeyed all the same."""
        values = self._fields.read(message)
        if values is None:
            self._foreign += 1
            if len(self._offered) < 100:
                self._offered |= dict.fromkeys(self._fields.offered(message))
            if self._role == "state":
                return
        self._stamps.append(stamp_and_frame(message)[0])
        self._received.append(received)
        self._values.extend([np.nan] * len(self._names) if values is None else values)

    def topic(self) -> Topic:
        """All that was kept, in the order of its arrival."""
        values = np.array(self._values).reshape(-1, len(self._names))
        faulty = ~(np.abs(values) < LARGEST).all(axis=1)
        if faulty.all():
            seen = f" Its messages offer {listing(list(self._offered))}." if self._offered else ""
            raise self._source.error(
                f"no message on {self._topic} has finite values for {listing(self._names)}.{seen}"
            )
        if self._foreign and self._role == "state":
            self._source.note(
                f"skipped {counted(self._foreign, 'message')} on {self._topic} without the "
                "configured states."
            )
        if faulty.any():
            self._source.note(
                f"skipped {int(faulty.sum()):,} of {counted(len(values), 'message')} on "
                f"{self._topic}, whose values are missing or not finite.",
                warn=True,
            )
        values[faulty] = np.nan
        order = np.argsort(self._received, kind="stable")
        return Topic(np.array(self._received)[order], np.array(self._stamps)[order], values[order])


class _TrajectoryGatherer(_Gatherer):
    """Commands that are trajectories. Only one of a single point is an input that holds.

    Its stamp is ignored: zero means now, and the controller sets off at once under any other too.
    """

    def __init__(self, source: Source, role: str, fields: Any) -> None:
        super().__init__(source, role, fields)
        self._paths = 0
        self._ramps = array("d")

    def add(self, message: Any, received: int) -> None:
        """Also count the messages of several points, and note how long the others take."""
        super().add(message, received)
        if len(message.points) > 1:
            self._paths += 1
        elif message.points:
            ramp = message.points[0].time_from_start
            self._ramps.append(ramp.sec + ramp.nanosec / 1e9)

    def topic(self) -> Topic:
        """A few whole paths, such as a move to the start, leave gaps. More are refused."""
        found = (
            f"{self._paths:,} of {counted(len(self._received), 'message')} on {self._topic} "
            f"{'has' if self._paths == 1 else 'have'} several points"
        )
        if self._paths > len(self._ramps):
            raise self._source.error(
                f"{found}, so the bag does not show what was commanded at each step. Record a "
                "stream of one-point trajectories, or export the controller's reference "
                "positions, from its controller_state, as CSV."
            )
        if self._paths:
            self._source.note(f"{found}. No step is taken from there until the next command.")
        if self._ramps:
            self._compare_ramps()
        return super().topic()

    def _compare_ramps(self) -> None:
        """The ramp is part of the plant that is learned, and a run sends one of a sample time."""
        shortest, usual, longest = np.quantile(self._ramps, [0.05, 0.5, 0.95])
        step = self._source.config.sample_time
        if longest > _UNEVEN_RAMPS * shortest:
            self._source.note(
                f"time_from_start on {self._topic} varies from {shortest:.3g} to "
                f"{longest:.3g} s. The model takes all commands to act equally fast.",
                warn=True,
            )
        elif step and max(usual, step) > _UNEVEN_RAMPS * min(usual, step):
            self._source.note(
                f"time_from_start on {self._topic} is {usual:.3g} s, but a run sends {step:g} s, "
                "so the arm will answer at another speed than the model. Record with "
                "time_from_start equal to sample_time.",
                warn=True,
            )
