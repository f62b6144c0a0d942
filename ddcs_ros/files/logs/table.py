"""Rows of states and inputs, from a text file or an archive, and which of them can be used."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.files.logs.clock import typical_step
from ddcs_ros.files.logs.sampling import Signal, Transitions, sample
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.synthesis.core.arrays import Array

LARGEST = 1e37
"""Beyond this, a value is damage, or a mark for 'none': SCPI's 9.9e37, or the largest float32."""

_REPEATED_SHARE = 0.2


@dataclass(frozen=True)
class LogTable:
    """A log as its reader found it.

    Attributes:
        values: the states, then the inputs; NaN where a row has none.
        times: in seconds, or None if rows are one step apart.
        clock: what the log calls its time.
        rows: the number of each row in its file.
        broken: why some rows could not be read, by their number.
    """

    values: Array
    times: Array | None
    clock: str
    rows: NDArray[np.int32]
    broken: dict[int, str] = field(default_factory=dict)


class TableRecording:
    """The usable rows of a table, oldest first."""

    def __init__(self, source: Source, table: LogTable) -> None:
        self._source = source
        self._timed = table.times is not None
        times = np.arange(len(table.rows), dtype=float) if table.times is None else table.times
        values, rows = table.values, table.rows
        if not (_all_usable(values) and _all_usable(times)):
            times, values, rows = _without_faults(source, table, times)
        if 2 * np.count_nonzero(np.diff(times) < 0) > len(times):
            source.note("its time runs backwards, so it is read from the last row to the first.")
            times, values, rows = times[::-1], values[::-1], rows[::-1]
        if (np.diff(times) == 0).any():
            times, values = _without_repeats(source, table.clock, times, values, rows)
        n = source.config.n_states
        self._times, self._states, self._inputs = times, values[:, :n], values[:, n:]

    @property
    def last_state(self) -> Array:
        """Where the plant was when the log ended."""
        return next(state for state in self._states[::-1] if not np.isnan(state).any())

    def clock(self) -> Array | None:
        """The times that show the log's own sample time, if it has any."""
        return self._times[~np.isnan(self._states[:, 0])] if self._timed else None

    def transitions(self, step: float | None) -> Transitions:
        """The steps of `step` seconds."""
        times = self._times
        if not self._timed or step is None:
            step = step or 1.0
            times = times * (1.0 if self._timed else step)
        return sample(self._source, Signal(times, self._states), Signal(times, self._inputs), step)


def _all_usable(values: Array) -> bool:
    return bool(values.min() > -LARGEST and values.max() < LARGEST)


def _without_faults(
    source: Source, table: LogTable, times: Array
) -> tuple[Array, Array, NDArray[np.int32]]:
    """Drop the rows that lack a time, blank the states or inputs of which one is lacking; say so.

    A row with a state and no inputs at all is no fault: it ends an unbroken run.
    """
    n = source.config.n_states
    lacking, timeless = ~(np.abs(table.values) < LARGEST), ~(np.abs(times) < LARGEST)
    for name, column in zip(source.names, lacking.T, strict=True):
        if column.all():
            raise source.error(f"'{name}' has no value in any row.")
    stateless, inputless = lacking[:, :n].any(axis=1), lacking[:, n:].any(axis=1)
    if (timeless | stateless | inputless).all():
        raise source.error(
            "no row has a time, all states and all inputs. Export the signals on common times."
        )
    ends = np.isnan(table.values[:, n:]).all(axis=1) & ~np.isin(table.rows, list(table.broken))
    faulty = timeless | stateless | (inputless & ~ends)
    if faulty.any():
        first = int(np.argmax(faulty))
        row = int(table.rows[first])
        name = table.clock if timeless[first] else source.names[np.argmax(lacking[first])]
        source.note(
            f"skipped {int(faulty.sum()):,} of {counted(len(times), 'row')}. The first is row "
            f"{row}: {table.broken.get(row, f'{name!r} has no finite value')}.",
            warn=True,
        )
    if (breaks := (ends & ~faulty)[:-1]).any():
        source.note(
            f"no step is taken from {counted(int(breaks.sum()), 'row')} without inputs. "
            f"The first is row {table.rows[np.argmax(breaks)]}."
        )
    values = table.values
    values[stateless, :n] = values[inputless, n:] = np.nan
    if timeless.any():
        return times[~timeless], values[~timeless], table.rows[~timeless]
    return times, values, table.rows


def _without_repeats(
    source: Source, clock: str, times: Array, values: Array, rows: NDArray[np.int32]
) -> tuple[Array, Array]:
    """Drop rows that were written twice. Refuse a clock that is too coarse to tell rows apart."""
    later = np.flatnonzero(np.diff(times) == 0) + 1
    n = source.config.n_states
    same = (values[later] == values[later - 1]) | np.isnan(values[later] + values[later - 1])
    moved = later[~same[:, :n].all(axis=1)]
    if len(moved) > _REPEATED_SHARE * len(times) or np.isnan(typical_step(times)):
        raise source.error(
            f"{clock!r} is the same as in the row before, as in {counted(len(later), 'row')} in "
            "all. Save the time with more digits, or name another in log.time_column; set that "
            "to none if the rows are sample_time apart.",
            int(rows[later[0]]),
        )
    copies = later[(values[later] == values[later - 1]).all(axis=1)]
    if len(copies):
        source.note(
            f"skipped {counted(len(copies), 'repeated row')}. The first is row {rows[copies[0]]}."
        )
    return np.delete(times, copies), np.delete(values, copies, axis=0)
