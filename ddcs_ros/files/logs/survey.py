"""What a log offers, before there is a configuration that says what is wanted of it."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ddcs_ros.control import fields
from ddcs_ros.files.config import Config
from ddcs_ros.files.config.log import LogSection
from ddcs_ros.files.config.sections import PlantSection
from ddcs_ros.files.logs.bag_storage import is_bag, messages
from ddcs_ros.files.logs.formats import read_tables
from ddcs_ros.files.logs.loading import open_source
from ddcs_ros.files.logs.source import Source
from ddcs_ros.files.text import os_errors_reported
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
    source = open_source(path, Config.model_construct(plant=plant, log=log or LogSection()))
    with os_errors_reported(path), np.errstate(all="ignore"):
        found = _bag_signals(source) if is_bag(source.path) else _table_signals(source)
        signals = tuple(signal for signal in found if len(signal.values))
    return LogSurvey(signals, (*source.warnings, *source.notes))


def _table_signals(source: Source) -> Iterator[LoggedSignal]:
    for table in read_tables(source):
        for name in table.signals:
            times, values = table.signal(name)
            order = np.argsort(times, kind="stable")
            yield LoggedSignal(name, values[order], None if table.times is None else times[order])


def _bag_signals(source: Source) -> Iterator[LoggedSignal]:
    """States are timed by their stamps, if they have any, and commands by their arrival."""
    supported, readers = (*fields.STATE_TYPES, *fields.COMMAND_TYPES), dict[Any, Any]()
    readings: dict[tuple[str, str, str], array[float]] = defaultdict(lambda: array("d"))
    for topic, kind, received, message in messages(source, lambda _, kind: kind in supported):
        names = fields.signal_names(kind, message)
        if (topic, kind, names) not in readers:
            reader = fields.state_fields if kind in fields.STATE_TYPES else fields.command_fields
            readers[topic, kind, names] = reader(kind, names)
        stamp = fields.stamp_and_frame(message)[0] if kind in fields.STATE_TYPES else 0
        values = readers[topic, kind, names].read(message) or ()
        for name, value in zip(names, values, strict=False):
            readings[name, topic, kind].extend((received, stamp, value))
    for (name, topic, kind), rows in readings.items():
        arrivals, stamps, values = np.reshape(rows, (-1, 3)).T
        times, firsts = np.unique((stamps if np.ptp(stamps) else arrivals) / 1e9, return_index=True)
        finite = np.isfinite(values[firsts])
        yield LoggedSignal(name, values[firsts][finite], times[finite], topic, kind)
