"""Rows of states and inputs, from any log but a bag, and which of them can be used."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.files.logs.clock import typical_step
from ddcs_ros.files.logs.sampling import Mask, Signal, sample
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset

LARGEST = 1e37
"""Beyond this, a value is damage, or a mark for 'none': SCPI's 9.9e37, or the largest float32."""

_REPEATED_SHARE = 0.2
_WHOLE_SHARE = 0.4  # Runs of one step each leave half of the rows whole, less those with a fault.


@dataclass(frozen=True)
class LogTable:
    """Signals that share their rows, as a reader found them.

    Attributes:
        signals: by name; NaN where a row has no value.
        times: in seconds, or None if rows are one step apart.
        clock: what the log calls its time.
        rows: the number of each row in its file.
        broken: why some rows could not be read, by their number.
    """

    source: Source
    signals: dict[str, Array]
    times: Array | None
    clock: str
    rows: NDArray[np.int32]
    broken: dict[int, str] = field(default_factory=dict)

    def signal(self, name: str) -> Signal:
        """The usable readings of one signal, in the order of the rows. Times may be row numbers."""
        times, values = self.rows if self.times is None else self.times, self.signals[name]
        usable = (np.abs(values) < LARGEST) & (np.abs(times) < LARGEST)
        return Signal(times[usable].astype(float), values[usable])

    @property
    def is_sparse(self) -> bool:
        """Whether the signals are on separate rows: most rows that have a value lack another."""
        known = ~np.isnan(list(self.signals.values()))
        whole, written = known.all(axis=0).sum(), known.any(axis=0).sum()
        return self.times is not None and whole < _WHOLE_SHARE * written


class TableRecording:
    """The usable rows of a table with all states and inputs, oldest first."""

    def __init__(self, table: LogTable) -> None:
        self.source = source = table.source
        self._timed = table.times is not None
        times = np.arange(len(table.rows), dtype=float) if table.times is None else table.times
        values, rows = np.column_stack([table.signals[name] for name in source.names]), table.rows
        if not all(x.min() > -LARGEST and x.max() < LARGEST for x in (values, times)):
            kept = _blank_faults(table, times, values)
            times, values, rows = times[kept], values[kept], rows[kept]
        if 2 * np.count_nonzero(np.diff(times) < 0) > len(times):
            source.note("its time runs backwards, so it is read from the last row to the first.")
            times, values, rows = times[::-1], values[::-1], rows[::-1]
        if (np.diff(times) == 0).any():
            times, values = _without_repeats(source, table.clock, times, values, rows)
        self._times = times
        self._states, self._inputs = np.hsplit(values, [source.config.n_states])
        self.last_state: Array = next(x for x in self._states[::-1] if not np.isnan(x).any())

    def clock(self) -> Array | None:
        """The times that show the log's own sample time, if it has any."""
        return self._times[~np.isnan(self._states[:, 0])] if self._timed else None

    def transitions(self, step: float | None) -> Dataset:
        """The steps of `step` seconds."""
        step = step or 1.0
        times = self._times if self._timed else self._times * step
        return sample(self.source, Signal(times, self._states), Signal(times, self._inputs), step)


def _blank_faults(table: LogTable, times: Array, values: Array) -> Mask:
    """Blank the states or inputs of which one is lacking, and say so. Return the rows to keep.

    A row with a state and no inputs at all is no fault: it ends an unbroken run.
    """
    source, n = table.source, table.source.config.n_states
    lacking, timeless = ~(np.abs(values) < LARGEST), ~(np.abs(times) < LARGEST)
    stateless, inputless = lacking[:, :n].any(axis=1), lacking[:, n:].any(axis=1)
    if (timeless | stateless | inputless).all():
        raise source.error("no row has all states and inputs, and no time joins the rows.")
    ends = np.isnan(values[:, n:]).all(axis=1) & ~np.isin(table.rows, list(table.broken))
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
    values[stateless, :n] = values[inputless, n:] = np.nan
    return ~timeless & ~lacking.all(axis=1)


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
