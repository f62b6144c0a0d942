"""Several logs, of whichever formats, as one data set."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from ddcs_ros.errors import InputError, NotExcitingError
from ddcs_ros.files.config import Config, load_config
from ddcs_ros.files.config.log import LogSection
from ddcs_ros.files.logs.archives import read_mat, read_npz
from ddcs_ros.files.logs.bag import STORAGE_SUFFIXES, read_bag
from ddcs_ros.files.logs.clock import typical_step
from ddcs_ros.files.logs.columns import NO_TIME, fold
from ddcs_ros.files.logs.delimited import read_delimited
from ddcs_ros.files.logs.episodes import later_transitions
from ddcs_ros.files.logs.pairing import BagRecording
from ddcs_ros.files.logs.sampling import Transitions, on_time
from ddcs_ros.files.logs.source import MAX_BYTES, Progress, Source
from ddcs_ros.files.logs.table import TableRecording
from ddcs_ros.files.tables import header_line, signal_labels
from ddcs_ros.files.text import os_errors_reported, reading
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset

_EXPERIMENT = "experiment.csv"
_OTHER_FORMATS = {
    b"MATLAB 7.3": "a MATLAB file of version 7.3; save it again with the option '-v7'",
    b"#ROSBAG": "a ROS 1 bag; convert it with rosbags-convert",
    b"\x93NUMPY": "a single NumPy array; save named ones with numpy.savez",
    b"\x89HDF": "an HDF5 file; save the signals as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the table as CSV",
    b"PAR1": "a Parquet file; save the table as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed; unpack it first, or give the folder if it is part of a bag",
}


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

    With `practice.trials`, a run folder's episodes and moves count too.

    `progress` is called now and then with a log's path and the share of it that has been read.

    Raises:
        InputError: naming the file, the cause and, where one is at fault, the row.
        NotExcitingError: if the logs are well formed but hold no transition.
    """
    sources = [_source(Path(path), config, progress) for path in paths]
    _require_distinct(sources)
    with np.errstate(all="ignore"):  # Whatever overflows is not finite, and is skipped as such.
        recordings = [_read(source) for source in sources]
        _require_same_units(sources)
        step = config.sample_time or _own_sample_time(recordings)
        parts = [recording.transitions(step) for recording in recordings]
    _require_no_copies(sources, parts)
    for source, part in zip(sources, parts, strict=True):
        if not len(part.inputs):
            length = f" of {step:g} s" if step else ""
            source.note(f"it holds no complete step{length}, from a state and input to the next.")
    practised = [s for s in sources if config.practice.trials and s.path.name == _EXPERIMENT]
    later = [data for source in practised for data in later_transitions(source, step)]
    notes = tuple(note for source in sources for note in source.notes)
    warnings = tuple(warning for source in sources for warning in source.warnings)
    if not any(len(part.inputs) for part in parts):
        raise NotExcitingError(" ".join([*warnings, *notes, "Record for longer."]), more_data=True)
    states, inputs, next_states, starts = (
        np.concatenate(arrays) if len(parts) > 1 else arrays[0]
        for arrays in zip(*parts, strict=True)
    )
    plant = config.plant
    data = Dataset(
        states,
        inputs,
        next_states,
        starts=starts,
        state_names=plant.states,
        input_names=plant.inputs,
    )
    return Logs(
        Dataset.joined([data, *later]) if later else data,
        step,
        recordings[-1].last_state.copy(),
        notes,
        warnings,
    )


def _source(path: Path, config: Config, progress: Progress | None) -> Source:
    """A run folder stands for its experiment.csv, to which the section `log` does not apply."""
    with os_errors_reported(path):
        if (path / _EXPERIMENT).is_file():
            path /= _EXPERIMENT
        if path.name == _EXPERIMENT and path.with_name("config.yaml").is_file():
            with reading(path, MAX_BYTES), path.open("rb") as file:
                header = header_line(
                    ["time", *signal_labels(config.plant.states, config.plant.inputs)]
                )
                if file.readline(100_000) == header.encode():
                    config = config.model_copy(update={"log": _own_log(path.parent)})
    return Source(path, config, progress)


def _own_log(folder: Path) -> LogSection:
    """A run with no sample time counted its time in steps, which must not pass for seconds."""
    with suppress(InputError):
        if load_config(folder / "config.yaml").sample_time is None:
            return LogSection(time_column=NO_TIME)
    return LogSection(time_unit="s")


def _read(source: Source) -> TableRecording | BagRecording:
    """Formats are told by their first bytes, since names mislead."""
    path = source.path
    if path.is_dir():
        if not any(path.glob("*.mcap*")) and not any(path.glob("*.db3*")):
            raise source.error("this folder is no bag and no run folder; name the logs in it.")
        return read_bag(source)
    if path.name == "metadata.yaml":
        raise source.error("this describes a bag; give the folder that holds it.")
    if path.suffix in STORAGE_SUFFIXES and path.is_file():
        return read_bag(source)
    with reading(path, MAX_BYTES):
        with path.open("rb") as file:
            start = file.read(128)
        for mark, advice in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise source.error(f"this is {advice}.")
        if start.startswith((b"\x89MCAP", b"SQLite format")):
            raise source.error("a bag's storage file must end in .mcap or .db3; rename it.")
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return TableRecording(source, read_npz(source))
        if b"\0" in start and (start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
            return TableRecording(source, read_mat(source))
        return TableRecording(source, read_delimited(source))


def _own_sample_time(recordings: Sequence[TableRecording | BagRecording]) -> float | None:
    """That of the slowest log, as the roundest number within its jitter."""
    found = []
    for recording in recordings:
        times = recording.clock()
        if times is None or math.isnan(typical := typical_step(times)):
            continue
        steps = np.diff(times)
        steps = (
            steps[on_time(steps, typical)] if on_time(steps, typical).any() else np.array([typical])
        )
        mean = float(np.mean(steps))
        slack = min(max(float(np.std(steps)), 1e-6 * mean), 0.005 * mean)
        roundings = (float(f"{mean:.{digits}g}") for digits in range(1, 9))
        found.append(next((r for r in roundings if abs(r - mean) <= slack), mean))
    return max(found, default=None)


def _require_distinct(sources: Sequence[Source]) -> None:
    if not sources:
        raise InputError("Give at least one log.")
    seen = set()
    for source in sources:
        if (place := os.path.realpath(source.path)) in seen:
            raise source.error("it is given twice, which would overstate the evidence.")
        seen.add(place)


def _require_no_copies(sources: Sequence[Source], parts: Sequence[Transitions]) -> None:
    for (first, old), (source, new) in combinations(zip(sources, parts, strict=True), 2):
        if len(new.inputs) and all(map(np.array_equal, old, new)):
            raise source.error(
                f"it holds the same data as {first.path}, which would overstate the evidence. "
                "Give only one of them."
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
