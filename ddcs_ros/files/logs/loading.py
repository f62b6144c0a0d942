"""Several logs, of whichever formats, as one data set."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from ddcs_ros.errors import InputError, NotExcitingError
from ddcs_ros.files.config import Config, load_config
from ddcs_ros.files.config.log import LogSection
from ddcs_ros.files.logs.bag import read_bag
from ddcs_ros.files.logs.bag_storage import is_bag
from ddcs_ros.files.logs.clock import roundest, typical_step
from ddcs_ros.files.logs.columns import NO_TIME, fold
from ddcs_ros.files.logs.episodes import later_transitions
from ddcs_ros.files.logs.formats import read_tables
from ddcs_ros.files.logs.joining import Recording, recordings
from ddcs_ros.files.logs.pairing import TopicRecording
from ddcs_ros.files.logs.sampling import on_time
from ddcs_ros.files.logs.source import Progress, Source
from ddcs_ros.files.logs.table import LogTable
from ddcs_ros.files.tables import header_line
from ddcs_ros.files.text import os_errors_reported
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset

_EXPERIMENT = "experiment.csv"


@dataclass(frozen=True)
class Logs:
    """What some logs hold.

    Attributes:
        sample_time: the configured one, or else the logs' own; None if they have no time either.
        last_state: where the plant was when the last log ended.
        notes: sentences on what was skipped or assumed.
        warnings: the same, where it bears on whether a schedule can be trusted.
    """

    data: Dataset
    sample_time: float | None
    last_state: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_logs(
    paths: Sequence[Path | str], config: Config, progress: Progress | None = None
) -> Logs:
    """Read logs into one data set, with no transition from one to the next or across a gap.

    Logs that hold only some of the signals are joined by time, in the order given.
    With `practice.trials`, a run folder's episodes and moves count too.

    `progress` is called now and then with a log's path and the share of it that has been read.

    Raises:
        InputError: naming the file, the cause and, where one is at fault, the row.
        NotExcitingError: if the logs are well formed but hold no transition.
    """
    if not paths:
        raise InputError("Give at least one log.")
    sources = [open_source(Path(path), config, progress, len(paths) > 1) for path in paths]
    with np.errstate(all="ignore"):  # Whatever overflows is not finite, and is skipped as such.
        runs = list(recordings(log for source in sources for log in _read(source)))
        _require_same_units(sources)
        step = config.sample_time or _own_sample_time(runs)
        parts = [run.transitions(step) for run in runs]
    _require_no_copies([run.source for run in runs], parts)
    for run, part in zip(runs, parts, strict=True):
        if not len(part):
            length = f" of {step:g} s" if step else ""
            run.source.note(f"it holds no complete step{length}, from one state to the next.")
    practised = [s for s in sources if config.practice.trials and s.path.name == _EXPERIMENT]
    later = [data for source in practised for data in later_transitions(source, step)]
    notes = tuple(note for source in sources for note in source.notes)
    warnings = tuple(warning for source in sources for warning in source.warnings)
    if not any(map(len, parts)):
        raise NotExcitingError(" ".join([*warnings, *notes, "Record for longer."]), more_data=True)
    data = Dataset.joined([*parts, *later]) if parts[1:] or later else parts[0]
    return Logs(data, step, runs[-1].last_state.copy(), notes, warnings)


def open_source(
    path: Path, config: Config, progress: Progress | None = None, partial: bool = False
) -> Source:
    """A run folder stands for its experiment.csv, to which the section `log` does not apply."""
    with os_errors_reported(path):
        if (path / _EXPERIMENT).is_file():
            path /= _EXPERIMENT
        if path.name == _EXPERIMENT and path.with_name("config.yaml").is_file() and path.is_file():
            with path.open("rb") as file, suppress(InputError):
                first, own = file.readline(100_000), load_config(path.with_name("config.yaml"))
                if first == header_line(["time", *Source(path, own).names]).encode():
                    # A run with no sample time counted in steps, which must not pass for seconds.
                    log = LogSection(
                        time_unit="s", time_column=None if own.sample_time else NO_TIME
                    )
                    config = config.model_copy(update={"log": log})
    return Source(path, config, progress, partial)


def _read(source: Source) -> Sequence[LogTable | TopicRecording]:
    with os_errors_reported(source.path):
        return [read_bag(source)] if is_bag(source.path) else read_tables(source)


def _own_sample_time(runs: Sequence[Recording]) -> float | None:
    """That of the slowest log, as the roundest number within its jitter."""
    found = []
    for times in (run.clock() for run in runs):
        if times is None or math.isnan(typical := typical_step(times)):
            continue
        steps = np.diff(times)
        usual = on_time(steps, typical)
        steps = steps[usual] if usual.any() else np.array([typical])
        mean = float(np.mean(steps))
        slack = min(max(float(np.std(steps)), 1e-6 * mean), 0.005 * mean)
        found.append(roundest(mean, slack))
    return max(found, default=None)


def _require_no_copies(sources: Sequence[Source], parts: Sequence[Dataset]) -> None:
    arrays = [(part.states, part.inputs, part.next_states) for part in parts]
    for (first, old), (source, new) in combinations(zip(sources, arrays, strict=True), 2):
        if len(new[0]) and all(map(np.array_equal, old, new)):
            raise source.error(
                f"it holds the same data as {first.path}. Data that are given twice would "
                "overstate the evidence: give only one of them."
            )


def _require_same_units(sources: Sequence[Source]) -> None:
    first: dict[str, tuple[str, Path]] = {}
    for source in sources:
        for name, unit in source.units.items():
            other, path = first.setdefault(name, (unit, source.path))
            if fold(unit) != fold(other):
                raise source.error(
                    f"'{name}' is in {unit!r} here, but in {other!r} in {path}. Values are never "
                    "converted: give all logs in one unit, spelled one way."
                )
