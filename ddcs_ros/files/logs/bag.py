"""Read the state and command topics of a rosbag2 recording, with no ROS installed.

Messages are decoded by the standard definitions of their types, never by those in the bag.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from ddcs_ros.control.fields import JOINT_TRAJECTORY, command_fields, state_fields
from ddcs_ros.errors import InputError
from ddcs_ros.files.logs.columns import listing
from ddcs_ros.files.logs.pairing import BagRecording, Topic
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.files.logs.table import LARGEST

if TYPE_CHECKING:
    from rosbags.interfaces import Connection

STORAGE_SUFFIXES = (".mcap", ".db3")

_UNEVEN_RAMPS = 1.5
"""The ratio of the longest time_from_start to the shortest that draws a warning."""


def read_bag(source: Source) -> BagRecording:
    """A bag's folder, or one of its storage files."""
    plant = source.config.plant
    states = _Gatherer(source, "state", state_fields(plant.state_type, plant.states))
    gatherer = _TrajectoryGatherer if plant.command_type == JOINT_TRAJECTORY else _Gatherer
    commands = gatherer(source, "command", command_fields(plant.command_type, plant.inputs))
    try:
        _gather(source, states, commands)
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as the errors of several parsers.
        raise source.error(
            f"this bag cannot be read ({error}). If its recorder was killed, repair it with "
            "'mcap recover' or 'ros2 bag reindex'."
        ) from None
    return BagRecording(source, states.topic(), commands.topic())


def _gather(source: Source, *gatherers: _Gatherer) -> None:
    from rosbags.rosbag2 import Reader
    from rosbags.typesys import Stores, get_typestore

    types = get_typestore(Stores.ROS2_HUMBLE)  # These types are the same in every later release.
    with ExitStack() as stack:
        readers = [stack.enter_context(Reader(path)) for path in _parts(source.path, stack)]
        offered = [connection for reader in readers for connection in reader.connections]
        takers = {gatherer.choose(offered): gatherer for gatherer in gatherers}
        if len(takers) < len(gatherers):
            raise source.error("plant.state_topic and plant.command_topic name the same topic.")
        total, done = sum(c.msgcount for c in offered if c.topic in takers), 0
        source.require_rows(total)
        for reader in readers:
            wanted = [connection for connection in reader.connections if connection.topic in takers]
            for connection, received, data in reader.messages(wanted) if wanted else ():
                message = types.deserialize_cdr(data, connection.msgtype)
                takers[connection.topic].add(message, received)
                done += 1
                if done % 4096 == 0:
                    source.require_rows(done)
                    source.advance(done / max(total, 1))


def _parts(path: Path, stack: ExitStack) -> list[Path]:
    """The bag; or its storage files, where a killed recorder left no metadata."""
    misread = set("#?%") & set(str(path))  # rosbags gives SQLite the path as a URI, unquoted.
    found = path.iterdir() if path.is_dir() else [path]
    files = [file for file in found if file.suffix in STORAGE_SUFFIXES and file.is_file()]
    files.sort(key=lambda file: (len(file.name), file.name))
    if misread and files:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        links = [folder / f"{i}{file.suffix}" for i, file in enumerate(files)]
        for link, file in zip(links, files, strict=True):
            link.symlink_to(file.absolute())
        return links
    return [path] if (path / "metadata.yaml").is_file() else files


class _Gatherer:
    """The messages of the state topic or of the command topic."""

    def __init__(self, source: Source, role: str, fields: Any) -> None:
        self._source, self._role, self._fields = source, role, fields
        plant = source.config.plant
        self._names = plant.states if role == "state" else plant.inputs
        self._topic: str = getattr(plant, f"{role}_topic")
        self._received, self._stamps, self._values = array("q"), array("q"), array("d")
        self._foreign = 0
        self._offered: dict[str, None] = {}

    def choose(self, connections: Sequence[Connection]) -> str:
        """The recorded topic that the configured one names, under whichever namespace."""
        key, wanted = f"plant.{self._role}_topic", self._topic
        types = {connection.topic: connection.msgtype for connection in connections}
        if wanted.startswith("/"):
            found = [topic for topic in types if topic == wanted]
        else:
            found = [topic for topic in types if f"/{topic}".endswith(f"/{wanted}")]
        if len(found) > 1:
            raise self._source.error(
                f"'{wanted}' could be any of {listing(found)}; give {key} in full."
            )
        if not found:
            raise self._source.error(
                f"no topic is called '{wanted}'; set {key}. The bag has "
                f"{listing(sorted(types)) or 'none'}."
            )
        self._topic = found[0]
        configured = getattr(self._source.config.plant, f"{self._role}_type")
        for connection in connections:
            if connection.topic == self._topic and connection.msgtype != configured:
                raise self._source.error(
                    f"{self._topic} carries {connection.msgtype}, but plant.{self._role}_type is "
                    f"{configured}."
                )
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
        stamp = message.header.stamp if hasattr(message, "header") else None
        self._stamps.append(stamp.sec * 10**9 + stamp.nanosec if stamp else 0)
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
