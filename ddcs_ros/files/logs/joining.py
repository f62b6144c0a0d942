"""Join signals by their time: from separate rows, at different rates, or from separate files."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ddcs_ros.files.logs import sampling
from ddcs_ros.files.logs.clock import typical_step
from ddcs_ros.files.logs.pairing import Topic, TopicRecording
from ddcs_ros.files.logs.sampling import Signal
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.files.logs.table import LARGEST, LogTable, TableRecording

Recording = TableRecording | TopicRecording

_FEW = 0.2  # Up to this share, the empty cells of a column are lost readings.
_SIMULTANEOUS = 0.05  # The share of their period within which two readings count as one.


def recordings(logs: Iterable[LogTable | TopicRecording]) -> Iterator[Recording]:
    """One for each run. A table that lacks signals is joined with the tables that follow it."""
    run: dict[str, LogTable] = {}
    for log in logs:
        if isinstance(log, TopicRecording):
            yield log
            continue
        for name in log.signals:
            if name in run:
                lacking = next(other for other in log.source.names if other not in run)
                raise log.source.error(
                    f"'{name}' is in {run[name].source.path} too, which lacks '{lacking}'. List "
                    "the logs of one run together. If these are different signals, put the file's "
                    f"name first, as in '{log.source.path.stem}/{name}'."
                )
            if not (np.abs(log.signals[name]) < LARGEST).any():
                raise log.source.error(f"'{name}' has no value in any row.")
            run[name] = log
        if len(run) == len(log.source.names):
            is_whole = len(log.signals) == len(run) and not log.is_sparse
            yield TableRecording(log) if is_whole else _joined(run)
            run = {}
    for table in run.values():
        raise next(error for name, error in table.source.absent.items() if name not in run)


def _joined(run: dict[str, LogTable]) -> TopicRecording:
    """The signals as if they were two topics of a bag, with the name of the first state's log."""
    names = next(iter(run.values())).source.names
    source, signals = run[names[0]].source, [_readings(run[name], name) for name in names]
    start = _shared_start(source, signals)
    others = {table.source.path.name for table in run.values() if table.source is not source}
    with_others = f", with those of {', '.join(sorted(others))}" if others else ""
    source.note(f"its signals were joined by time{with_others}. Each input holds until its next.")
    n, topics = source.config.n_states, []
    states, inputs = _states(source, signals[:n]), signals[n:]
    if merged := not all(np.array_equal(each.times, inputs[0].times) for each in inputs):
        for name, each in zip(names[n:], inputs, strict=True):
            sampling.note_pauses(source, repr(name), each, typical_step(each.times))
    for times, values in (states, _inputs(inputs, typical_step(states.times), merged)):
        nanoseconds = np.round((times - start) * 1e9).astype(np.int64)
        topics.append(Topic(nanoseconds, nanoseconds, values))
    return TopicRecording(source, topics[0], topics[1], merged)


def _shared_start(source: Source, signals: Sequence[Signal]) -> float:
    """When all signals have begun. A short overlap draws a warning, and none is an error."""
    starts, ends = np.array([signal.times[[0, -1]] for signal in signals]).T
    span = ends.max() - starts.min()
    n = source.config.n_states
    for i, (times, values) in enumerate(signals[n:], n):
        # A steady stream of inputs ends. One that is logged when it changes holds for good.
        if not (sampling.is_steady(times, typical_step(times)) or np.isnan(values[-1, 0])):
            ends[i] = ends.max()
    if (shared := ends.min() - starts.max()) <= 0:
        late = source.names[np.argmax(starts)]
        raise source.error(f"'{late}' starts after another signal ends. Log all on one clock.")
    if shared < (1 - _FEW) * span:
        source.note(
            f"its signals overlap for only {shared:.4g} of {span:.4g} s, and the shortest is "
            f"'{source.names[np.argmin(ends - starts)]}'. Check that all are on one clock, and cut "
            "the logs to the time that they share.",
            warn=True,
        )
    return float(starts.max())


def _readings(table: LogTable, name: str) -> Signal:
    """One signal, oldest first. It is NaN in a row where it was lost, and not just left out."""
    if table.times is None or not len(table.signal(name).times):
        raise table.source.error(f"'{name}' has no time to be joined by; set log.time_column.")
    values, is_timed = table.signals[name], np.abs(table.times) < LARGEST
    empty, usable = np.isnan(values), is_timed & (np.abs(values) < LARGEST)
    is_dense = empty.mean() < _FEW and not table.is_sparse
    lost = ~usable & (~empty | is_dense | np.isin(table.rows, list(table.broken)))
    lost[-1] &= not empty[-1]  # An input may end before the states do.
    if lost.any():
        row = int(table.rows[np.argmax(lost)])
        cause = table.broken.get(row, f"{name!r} or its time has no finite value")
        skipped = f"skipped {counted(int(lost.sum()), 'row')}. The first is row {row}"
        table.source.note(f"{skipped}: {cause}.", warn=True)
    kept = usable | (lost & is_timed & (name in table.source.names[table.source.config.n_states :]))
    times, values = table.times[kept], np.where(usable, values, np.nan)[kept]
    if times[0] > times[-1]:
        times, values = times[::-1], values[::-1]
    if (back := np.diff(times) < 0).any():
        raise table.source.error(
            f"the time of '{name}' runs back after {times[np.argmax(back)]:.12g} s, so it cannot "
            "be joined with the other signals. Sort the rows by time, or split the log there."
        )
    if np.count_nonzero((np.diff(times) == 0) & (np.abs(np.diff(values)) > 0)) > _FEW * len(times):
        raise table.source.error(
            f"'{name}' often changes while {table.clock!r} does not, so it cannot be joined with "
            "the other signals. Save the time with more digits, or name another in log.time_column."
        )
    return Signal(times, values[:, None])


def _states(source: Source, states: Sequence[Signal]) -> Signal:
    """All states at the times of the one that is read least often."""
    times, columns = min(states, key=lambda state: len(state.times)).times, []
    period = typical_step(times)
    for name, state in zip(source.names, states, strict=False):
        picks = sampling.nearest(state.times, times)
        apart = np.abs(state.times[picks] - times) > _SIMULTANEOUS * period
        between = sampling.interpolated(state, times, period)
        columns.append(np.where(apart[:, None], between, state.values[picks]))
        if np.isfinite(between[apart]).any():
            doubt = "The model is then approximate: log the states together."
            source.note(f"'{name}' was interpolated to the other states' times. {doubt}", warn=True)
    values = np.hstack(columns)
    values[np.isnan(values).any(axis=1)] = np.nan
    return Signal(times, values)


def _inputs(inputs: Sequence[Signal], period: float, merged: bool) -> Signal:
    """All inputs, at each time that one is given. Where one may have been lost, all are unknown.

    If they are `merged` from streams with times of their own, those that come in a burst count as
    one command. `period` is that of the states.
    """
    times = np.unique(inputs[0].times)
    if merged:
        periods = [typical_step(each.times) for each in inputs]
        inputs = list(map(sampling.with_holes, inputs, periods))
        times = np.unique(np.concatenate([each.times for each in inputs]))
        burst = _SIMULTANEOUS * np.nanmin([period, *periods])
        times = times[np.diff(times, append=np.inf) > burst]
    times = times[times >= max(each.times[0] for each in inputs)]
    values = np.hstack([u.values[np.searchsorted(u.times, times, "right") - 1] for u in inputs])
    values[np.isnan(values).any(axis=1)] = np.nan
    return Signal(times, values)
