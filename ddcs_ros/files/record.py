"""Read back whatever a run folder holds. Any file may be missing, damaged or cut short."""

import csv
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.files.run_folder import OUTCOME_FORMAT, RunFolder
from ddcs_ros.files.schedule_file import StoredSchedule, read_json, read_schedule, require_format
from ddcs_ros.synthesis.arrays import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    phase: str
    reason: str


@dataclass(frozen=True, eq=False)
class Target:
    """A schedule, and the episodes that ran it, with NaN where a step is missing.

    `states` has shape (episodes, N+1, n), and `inputs` (episodes, N, m).
    """

    stored: StoredSchedule
    first_episode: int
    states: Array
    inputs: Array

    @property
    def landings(self) -> Array:
        """The final states of the episodes that have one."""
        final = self.states[:, -1]
        return final[np.isfinite(final).all(axis=1)]


@dataclass(frozen=True, eq=False)
class Record:
    """A run. `faults` says what could not be read."""

    folder: RunFolder
    outcome: Outcome | None
    targets: tuple[Target, ...]
    faults: tuple[str, ...]


def read_record(path: Path | str) -> Record:
    """Read the outcome, the schedules and the episodes of a run folder.

    Raises:
        InputError: if `path` holds no run at all.
    """
    folder = RunFolder(path)
    if not set(folder.files()) - {folder.report}:
        raise InputError(
            f"{path} holds no run: give the folder that has config.yaml or schedule.json in it."
        )
    faults: list[str] = []

    def attempt(read: Callable[[Path], T], file: Path) -> T | None:
        try:
            return read(file) if file.exists() else None
        except InputError as error:
            faults.append(f"{file.name}: {str(error).removeprefix(f'{file}: ')}")
            return None

    outcome = attempt(_read_outcome, folder.outcome)
    rows, damaged = attempt(_read_episodes, folder.episodes) or (np.empty((0, 3)), 0)
    schedules = folder.schedules()
    targets = []
    for (first, file), end in zip(schedules.items(), [*schedules, np.inf][1:], strict=True):
        if stored := attempt(read_schedule, file):
            target, misfits = _target(
                stored, first, rows[(first <= rows[:, 0]) & (rows[:, 0] < end)]
            )
            targets.append(target)
            damaged += misfits
    if damaged:
        faults.append(f"episodes.csv: rows left out as damaged or not of this run: {damaged:,}.")
    return Record(folder, outcome, tuple(targets), tuple(faults))


def _read_outcome(path: Path) -> Outcome:
    content = read_json(path)
    if not isinstance(content, dict):
        raise InputError("it must hold a JSON object.")
    require_format(content.get("format"), OUTCOME_FORMAT)
    return Outcome(str(content.get("phase")), str(content.get("reason") or ""))


def _read_episodes(path: Path) -> tuple[Array, int]:
    """The whole rows, with NaN in empty cells, and the number of other rows."""
    try:
        text, _, cut = path.read_bytes().decode(errors="replace").rpartition("\n")
        lines = csv.reader(io.StringIO(text, newline=""))
        width = max(len(next(lines, [])), 3)
        parsed = [_numbers(cells, width) for cells in lines if cells]
    except (OSError, csv.Error) as error:
        raise InputError(f"it cannot be read ({error}).") from None
    rows = [row for row in parsed if row]
    return np.array(rows).reshape(len(rows), width), len(parsed) - len(rows) + bool(cut)


def _numbers(cells: list[str], width: int) -> list[float] | None:
    try:
        counters = [float(int(cell)) for cell in cells[:2]]
        row = counters + [float(cell or "nan") for cell in cells[2:]]
    except (ValueError, OverflowError):
        return None
    return row if len(row) == width else None


def _target(stored: StoredSchedule, first_episode: int, rows: Array) -> tuple[Target, int]:
    """Lay rows out by episode and step, and count those that do not fit the schedule."""
    steps, m, n = stored.schedule.gains.shape
    fits = (rows[:, 1] >= 0) & (rows[:, 1] <= steps) & (rows.shape[1] == 3 + n + m)
    kept = rows[fits].reshape(-1, 3 + n + m)
    episodes, index = np.unique(kept[:, 0], return_inverse=True)
    table = np.full((len(episodes), steps + 1, n + m), np.nan)
    table[index, kept[:, 1].astype(int)] = np.where(np.isinf(kept[:, 3:]), np.nan, kept[:, 3:])
    return Target(stored, first_episode, table[..., :n], table[:, :-1, n:]), len(rows) - len(kept)
