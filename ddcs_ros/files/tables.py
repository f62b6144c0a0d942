"""The CSV files of a run folder: written as samples arrive, and read back by position."""

import contextlib
import csv
import io
import os
import queue
import re
import threading
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array

BACKLOG = 100_000
"""The most rows that may wait for the disk."""

INPUT_PREFIX = "input/"

LEAD = 3
"""The columns before the signals in a table of episodes or moves: its number, step and time."""

_CLOSE_SECONDS = 5.0

# A spreadsheet evaluates a cell that starts with = + - or @. Depending on its locale it starts
# cells after commas, semicolons or tabs, so each such place inside a name counts too.
_CELL_START = r"(^|[,;\t\r\n])"
_FORMULA = r"""(?=[ "]*['=+\-@])"""


def escape_name(name: str) -> str:
    """Put an apostrophe wherever a spreadsheet could see a formula begin in `name`."""
    return re.sub(_CELL_START + _FORMULA, r"\1'", name)


def unescape_name(cell: str) -> str:
    """The inverse of `escape_name`."""
    return re.sub(_CELL_START + "'" + _FORMULA, r"\1", cell)


def signal_labels(states: Sequence[str], inputs: Sequence[str]) -> tuple[str, ...]:
    """The columns of the states, then of the inputs. An input with a state's name is input/NAME."""
    labels = list(states)
    for name in inputs:
        label = name
        while name in states and (label in labels or label in inputs):
            label = INPUT_PREFIX + label
        labels.append(label)
    return tuple(labels)


def header_line(names: Iterable[str]) -> str:
    """The first line of a table."""
    line = io.StringIO()
    csv.writer(line).writerow(escape_name(name).replace("\0", "?") for name in names)
    return line.getvalue().removesuffix("\r\n") + "\n"


def row_line(values: Sequence[float], columns: int) -> str:
    """Python numbers, written so that they read back exactly, then empty cells up to `columns`."""
    return ",".join(map(repr, values)) + "," * (columns - len(values)) + "\n"


@dataclass(frozen=True, eq=False)
class Table:
    """Column names and rows, with NaN in empty cells. A damaged row is NaN throughout."""

    names: tuple[str, ...]
    rows: Array


def read_table(path: Path) -> Table:
    """Read a table that this module wrote, even one that a crash cut in the middle of a line."""
    values = array("d")
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            names = tuple(map(unescape_name, next(csv.reader(file), [])))
            damaged = [np.nan] * len(names)
            for line in file:
                row = _numbers(line)
                values.extend(row if len(row) == len(names) else damaged)
    except (OSError, csv.Error) as error:
        raise InputError(f"it cannot be read ({error}).") from None
    rows = np.array(values).reshape(-1, max(len(names), 1))
    rows[np.isinf(rows)] = np.nan
    return Table(names, rows)


class TableWriter:
    """Appends rows to a new file from a thread, so that the caller never waits for the disk.

    The first failure sets `error` and ends the file at its last whole row: a table may be cut
    short, but never has a hole in it.
    """

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.error: str | None = None
        self._path, self._names = path, names
        self._rows: queue.SimpleQueue[list[float] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, name=path.name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Wait until every row is on the disk, for a few seconds at most."""
        self._rows.put(None)
        self._thread.join(_CLOSE_SECONDS)
        if self._thread.is_alive():
            self._fail("the disk does not answer")

    def _add(self, lead: list[float], state: ArrayLike, input: ArrayLike | None) -> None:
        if self._rows.qsize() >= BACKLOG:
            self._fail(f"the disk is {BACKLOG:,} rows behind")
        if self.error is None:
            signals = [state] if input is None else [state, input]
            self._rows.put(lead + np.concatenate(signals, dtype=float).tolist())

    def _write(self) -> None:
        try:
            with self._path.open("xb", buffering=0) as file:
                _append(file, header_line(self._names))
                while (row := self._rows.get()) is not None:
                    _append(file, row_line(row, len(self._names)))
                os.fsync(file.fileno())
        except OSError as error:
            self._fail(error.strerror or str(error))

    def _fail(self, cause: str) -> None:
        self.error = self.error or (
            f"Cannot write {self._path}: {cause}. Later samples are not recorded; "
            "free some space, or give another output folder."
        )


class ExperimentWriter(TableWriter):
    """Writes `experiment.csv`."""

    def add(self, time: float, state: ArrayLike, input: ArrayLike | None) -> None:
        """Record a state and the input applied in it. No input ends an unbroken run."""
        self._add([float(time)], state, input)


class EpisodeWriter(TableWriter):
    """Writes `episodes.csv`, or the moves of `practice.csv`."""

    def add(
        self, episode: int, step: int, time: float, state: ArrayLike, input: ArrayLike | None
    ) -> None:
        """Record one step of an episode. The last step has no input."""
        self._add([int(episode), int(step), float(time)], state, input)


def _append(file: io.FileIO, line: str) -> None:
    """Write all of `line` or none: half a number would read back as another number."""
    end, data = file.tell(), line.encode(errors="replace")
    try:
        while data:
            data = data[file.write(data) :]
    except OSError:
        with contextlib.suppress(OSError):
            file.truncate(end)
        raise


def _numbers(line: str) -> list[float]:
    """The cells of a whole line; none if it is cut short or holds something else."""
    try:
        cells = line.rstrip().split(",") if line.endswith("\n") else []
        return [float(cell or "nan") for cell in cells]
    except ValueError:
        return []
