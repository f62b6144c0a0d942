"""Read back whatever a run folder holds. Any file may be missing, damaged or cut short."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from ddcs_ros.control.goals import split_waypoints
from ddcs_ros.control.practice.moves import RETURN, MoveRecord
from ddcs_ros.errors import InputError, VerificationError
from ddcs_ros.files.json_document import read_json, require_format
from ddcs_ros.files.practice_file import read_moves
from ddcs_ros.files.run_folder import OUTCOME_FORMAT, RunFolder
from ddcs_ros.files.schedule_file import StoredSchedule, read_schedule
from ddcs_ros.files.tables import LEAD, read_table
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.planning.check import check

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    phase: str
    reason: str


@dataclass(frozen=True, eq=False)
class Target:
    """A schedule, and the episodes that ran it, with NaN where a step is missing.

    `states` has shape (episodes, N+1, n), and `inputs` (episodes, N, m). If a plan for the same
    target took over in mid-move, `successor` is its problem.
    """

    stored: StoredSchedule
    states: Array
    inputs: Array
    successor: SizedProblem | None = None

    @property
    def landings(self) -> Array:
        """The final states of the episodes that have one."""
        final = self.states[:, -1]
        return final[np.isfinite(final).all(axis=1)]

    @property
    def own_waypoints(self) -> list[Waypoint]:
        """Those that were not left to the successor, which takes over the last few."""
        return split_waypoints(self.stored.schedule.problem, self.successor)[0]


@dataclass(frozen=True, eq=False)
class Record:
    """A run. `faults` says what could not be read."""

    folder: RunFolder
    outcome: Outcome | None
    targets: tuple[Target, ...]
    faults: tuple[str, ...]
    trials: tuple[MoveRecord, ...] = ()


def read_record(path: Path | str) -> Record:
    """Read the outcome, the schedules, the episodes and the trials of a run folder.

    Raises:
        InputError: if `path` holds no run at all.
    """
    folder = RunFolder(path)
    if not set(folder.files()) - {folder.report}:
        raise InputError(
            f"{path} holds no run: give the folder that has config.yaml or schedule.json in it."
        )
    faults: list[str] = []
    outcome = attempt(_read_outcome, folder.outcome, faults)
    table = attempt(read_table, folder.episodes, faults)
    rows = table.rows if table and len(table.names) > LEAD else np.empty((0, LEAD))
    unused = len(table.rows) if table else 0
    schedules = folder.schedules()
    targets = []
    for first, end in pairwise([*schedules, sys.maxsize]):
        if stored := attempt(read_schedule, schedules[first], faults):
            own = _fitting(rows[(first <= rows[:, 0]) & (rows[:, 0] < end)], stored)
            targets.append(_target(stored, own))
            faults += _failed_check(stored, schedules[first])
            unused -= len(own)
    if unused:
        faults.append(f"episodes.csv: rows that are damaged or fit no schedule: {unused:,}.")
    moves = attempt(read_moves, folder.moves, faults) or ()
    trials = tuple(move for move in moves if move.kind != RETURN)
    return Record(folder, outcome, _with_successors(targets), tuple(faults), trials)


def attempt(read: Callable[[Path], T], file: Path, faults: list[str]) -> T | None:
    """What `read` finds in `file`; None if it is absent, or damaged, which `faults` is told."""
    try:
        return read(file) if file.is_file() else None
    except InputError as error:
        faults.append(f"{file.name}: {str(error).removeprefix(f'{file}: ')}")
        return None


def _read_outcome(path: Path) -> Outcome:
    content = read_json(path)
    if not isinstance(content, dict):
        raise InputError("it must hold a JSON object.")
    require_format(content.get("format"), OUTCOME_FORMAT)
    return Outcome(str(content.get("phase")), str(content.get("reason") or ""))


def _failed_check(stored: StoredSchedule, file: Path) -> list[str]:
    """The stored prediction is shown as it is, so an edit of the gains must not go unseen."""
    try:
        check(stored.schedule)
    except VerificationError as error:
        return [f"{file.name}: {error}"]
    return []


def _fitting(rows: Array, stored: StoredSchedule) -> Array:
    """The rows that have the signals of the schedule, and one of its steps."""
    steps, n, m = stored.schedule.horizon, len(stored.state_names), len(stored.input_names)
    fits = np.isin(rows[:, 1], np.arange(steps + 1)) & (rows.shape[1] == LEAD + n + m)
    return rows[fits].reshape(-1, LEAD + n + m)


def _target(stored: StoredSchedule, rows: Array) -> Target:
    steps, n, m = stored.schedule.horizon, len(stored.state_names), len(stored.input_names)
    episodes, index = np.unique(rows[:, 0], return_inverse=True)
    table = np.full((len(episodes), steps + 1, n + m), np.nan)
    table[index, rows[:, 1].astype(int)] = rows[:, LEAD:]
    return Target(stored, table[..., :n], table[:, :-1, n:])


def _with_successors(targets: list[Target]) -> tuple[Target, ...]:
    """Mark each plan that was begun, and then replaced by another for the same target."""

    def marked(target: Target, following: Target) -> Target:
        ours, theirs = (each.stored.schedule.problem for each in (target, following))
        broken_off = len(target.states) and not len(target.landings)
        replaced = broken_off and np.array_equal(ours.target_mean, theirs.target_mean)
        return replace(target, successor=theirs) if replaced else target

    return (*(marked(*pair) for pair in pairwise(targets)), *targets[-1:])
