"""What a log offers, before there is a configuration that says what is wanted of it."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ddcs_ros.control import fields
from ddcs_ros.files.config import Config
from ddcs_ros.files.config.log import LogSection
from ddcs_ros.files.config.sections import PlantSection
from ddcs_ros.files.logs.bag import STORAGE_SUFFIXES, _parts
from ddcs_ros.files.logs.clock import in_seconds
from ddcs_ros.files.logs.columns import find_time
from ddcs_ros.files.logs.source import MAX_BYTES, Source
from ddcs_ros.files.text import reading
from ddcs_ros.synthesis.core.arrays import Array


@dataclass(frozen=True)
class LoggedSignal:
    """One column, variable or message field.

    Attributes:
        name: as it must be written in `plant.states` or `plant.inputs`.
        values: the finite samples, in time order.
        times: of those samples, in seconds; None if the log has no time.
        topic: in a bag, the topic that carries it.
        message_type: the type of that topic.
    """

    name: str
    values: Array
    times: Array | None
    topic: str = ""
    message_type: str = ""


@dataclass(frozen=True)
class LogSurvey:
    """The signals of a log, and sentences on what was skipped or assumed to read them."""

    signals: tuple[LoggedSignal, ...]
    notes: tuple[str, ...]


def survey_log(path: Path, log: LogSection | None = None) -> LogSurvey:
    """List every numeric signal of a log but its time; of a bag, those of the supported types.

    Raises:
        InputError: if the log cannot be read.
    """
    plant = PlantSection.model_construct(states=(), inputs=())
    source = Source(path, Config.model_construct(plant=plant, log=log or LogSection()))
    is_bag = path.is_dir() or path.suffix in STORAGE_SUFFIXES
    signals = _bag_signals(source) if is_bag else _table_signals(source)
    return LogSurvey(tuple(signals), (*source.warnings, *source.notes))


def _signal(name: str, values: Array, times: Array | None, *topic: str) -> LoggedSignal:
    finite = np.isfinite(values)
    return LoggedSignal(name, values[finite], None if times is None else times[finite], *topic)


def _table_signals(source: Source) -> list[LoggedSignal]:
    import pandas as pd

    with reading(source.path, MAX_BYTES):
        table = pd.read_csv(source.path, sep=None, engine="python").select_dtypes("number")
    labels, columns = list(table.columns), table.to_numpy(dtype=float).T
    place, unit = find_time(source, labels, ())
    times = None if place is None else in_seconds(source, columns[place], unit)
    return [_signal(name.strip(), columns[i], times) for i, name in enumerate(labels) if i != place]


def _bag_signals(source: Source) -> list[LoggedSignal]:
    from rosbags.rosbag2 import Reader
    from rosbags.typesys import Stores, get_typestore

    types = get_typestore(Stores.ROS2_HUMBLE)
    found: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    with ExitStack() as stack:
        for path in _parts(source.path, stack):
            for connection, received, data in stack.enter_context(Reader(path)).messages():
                kind = connection.msgtype
                if kind in (*fields.STATE_TYPES, *fields.COMMAND_TYPES):
                    for name, value in _offered(kind, types.deserialize_cdr(data, kind)).items():
                        key = (name, connection.topic, kind)
                        found.setdefault(key, []).append((value, received / 1e9))
    return [_signal(key[0], *np.array(rows).T, *key[1:]) for key, rows in found.items()]


def _offered(kind: str, message: Any) -> dict[str, float]:
    if kind == fields.ARRAY:
        return {f"data/{i}": value for i, value in enumerate(message.data)}
    make: Any = fields.state_fields if kind in fields.STATE_TYPES else fields.command_fields
    if kind in (fields.TWIST, fields.TWIST_STAMPED, fields.WRENCH):
        vectors = ("force", "torque") if kind == fields.WRENCH else ("linear", "angular")
        names = [f"{vector}/{axis}" for vector in vectors for axis in "xyz"]
    else:
        names = make(kind, ()).offered(message)
    return dict(zip(names, make(kind, names).read(message) or (), strict=False))
