"""Cut timed states and inputs into transitions of one sample time, never across a gap."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.files.logs.clock import TOLERANCE, typical_step
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset

Mask = NDArray[np.bool_]

CLOSE = 0.02
"""The share by which steps may differ from the sample time on average, without remark."""

_MOST = 0.8
_HOLE = 1.75  # Periods between two readings, beyond which one is missing.
_LONGEST_GAP = 4.0  # Sample times.
_PERIODIC_SHARE, _PERIODIC_COUNT = 0.25, 10  # So many pauses of one period show a periodic sender.


class Signal(NamedTuple):
    """Readings, one a row, and their times in seconds. A row of NaN is an unknown value."""

    times: Array
    values: Array


def sample(source: Source, states: Signal, inputs: Signal, step: float) -> Dataset:
    """The transitions that last `step` seconds. Each input holds until the next.

    Both signals share one array of times, as in a table, or are on one clock that never runs back.
    """
    tabular = states.times is inputs.times
    seen = ~np.isnan(states.values[:, 0])
    is_fast = typical_step(states.times[seen]) < (1 - TOLERANCE) * step
    if tabular and not is_fast and seen.mean() > _MOST:
        return _transitions(source, states, inputs.values[:-1], step)
    if tabular:
        times = onward(states.times, step)
        states, inputs = Signal(times, states.values), Signal(times, inputs.values)
    if not seen.all():
        states = Signal(states.times[seen], states.values[seen])
    inputs = with_holes(inputs, step)
    partial = None
    if is_fast:
        states, partial = _resampled(source, states, inputs, step)
    applied, changed = _held(inputs, states.times)
    if partial is not None:
        applied[partial] = np.nan
    known = np.flatnonzero(~np.isnan(applied[:, 0]))
    if len(known) and (lost := int(known[-1] - known[0] + 1 - len(known))):
        source.note(
            f"skipped {counted(lost, 'step')} at gaps in the states or the inputs.",
            warn=lost > (1 - _MOST) * len(known),
        )
    if len(known) and (idle := len(applied) - len(known) - lost) > (1 - _MOST) * len(applied):
        source.note(f"skipped {counted(idle, 'step')} before the first input or after the last.")
    result = _transitions(source, states, applied, step)
    changed &= ~np.isnan(applied[:, 0]) & on_time(np.diff(states.times), step)
    if changed.any():
        source.note(
            f"the input changed within {int(changed.sum()):,} of "
            f"{counted(len(result), 'step')} of {step:g} s, and its mean over the step was "
            "used. The model is then approximate: choose a sample_time over which the input held.",
            warn=True,
        )
    return result


def on_time(durations: Array, step: float) -> Mask:
    """Which durations count as one step."""
    return np.abs(durations - step) <= TOLERANCE * step


def onward(times: Array, step: float) -> Array:
    """Times from zero, in which every long gap and every jump back is a gap of a few steps."""
    steps, longest = np.diff(times), _LONGEST_GAP * max(step, typical_step(times))
    return np.concatenate(
        [[0.0], np.cumsum(np.where((steps < 0) | (steps > longest), longest, steps))]
    )


def _transitions(source: Source, states: Signal, applied: Array, step: float) -> Dataset:
    """Those steps from one state to the next that are complete and last `step`."""
    durations = np.diff(states.times)
    seen = ~np.isnan(states.values[:, 0])
    complete = seen[:-1] & seen[1:] & ~np.isnan(applied[:, 0])
    used = complete & on_time(durations, step)
    found, kept = int(complete.sum()), int(used.sum())
    if kept < found / 4:
        raise source.error(_off_rate(durations[complete], step))
    if kept < found:
        first = float(durations[complete & ~used][0])
        source.note(
            f"no step is taken across {counted(found - kept, 'gap')} in time. The first lasts "
            f"{first:.4g} s, against a sample time of {step:g} s.",
            warn=kept < _MOST * found,
        )
    if kept and abs((mean := durations[used].mean()) / step - 1) > CLOSE * (1 + 10 / kept):
        source.note(
            f"its steps last {mean:.4g} s on average, not the {step:g} s of sample_time. The "
            "schedule fits the former: set sample_time to it.",
            warn=True,
        )
    starts = ~np.concatenate([[False], used[:-1]])[: len(used)]
    rows = slice(None) if used.all() else used
    arrays = states.values[:-1][rows], applied[rows], states.values[1:][rows]
    plant = source.config.plant
    return Dataset(*arrays, starts=starts[rows], state_names=plant.states, input_names=plant.inputs)


def _off_rate(durations: Array, step: float) -> str:
    low, middle, high = np.percentile(durations, [25, 50, 75])
    if low <= 0 or high > 1.5 * low:
        return (
            f"its time is not regular: half of the steps lie between {low:.4g} and {high:.4g} s. "
            "Sort the rows by time, or name the right column in log.time_column."
        )
    return (
        f"its samples are {middle:.4g} s apart, which is slower than the sample_time of {step:g} "
        "s. Raise or remove sample_time; or set log.time_unit, if the time is not in seconds."
    )


def is_steady(times: Array, step: float) -> bool:
    """Whether readings come once a step or more often, with few pauses."""
    period = typical_step(times)
    return period <= (1 + TOLERANCE) * step and _holes(times, period, step).mean() <= 1 - _MOST


def with_holes(inputs: Signal, step: float) -> Signal:
    """Mark the input unknown where a steady stream of it pauses or ends: it may be lost there."""
    if not is_steady(inputs.times, step):
        return inputs
    period = typical_step(inputs.times)
    after = np.flatnonzero(np.append(_holes(inputs.times, period, step), True)) + 1
    valid_for = period * (1 + TOLERANCE) if period > (1 - TOLERANCE) * step else period * 1.01
    return Signal(
        np.insert(inputs.times, after, inputs.times[after - 1] + valid_for),
        np.insert(inputs.values, after, np.nan, axis=0),
    )


def note_pauses(source: Source, name: str, inputs: Signal, step: float) -> None:
    """Remark on the pauses that `with_holes` leaves unmarked, across which the input is held.

    They draw a warning if the sender looks periodic: many pauses last one period, and the values
    do not show that only changes were logged, as a few levels that never come twice in a row do.
    """
    times = np.unique(inputs.times)
    if len(times) < 3 or is_steady(inputs.times, step):
        return
    pauses = np.diff(times)
    shortest = pauses[pauses < 1.5 * np.quantile(pauses, 0.1)]
    period = float(np.median(shortest))
    if not (holes := _holes(times, period, step)).any():
        return
    has_levels = 2 * len(np.unique(inputs.values, axis=0)) < len(times)
    is_periodic = len(shortest) >= max(_PERIODIC_COUNT, _PERIODIC_SHARE * len(pauses))
    if is_periodic and not (has_levels and _changes(inputs.values).all()):
        missing = int(np.sum(np.round(pauses[holes] / period) - 1))
        source.note(
            f"at one value every {period:.3g} s, {name} lacks {missing:,} of "
            f"{len(times) + missing:,}. Each was taken to hold until the next. If the others were "
            "sent and lost, the model is wrong: record again.",
            warn=True,
        )
    else:
        source.note(f"{name} comes at uneven times. Each value was taken to hold until the next.")


def _holes(times: Array, period: float, step: float) -> Mask:
    """Which pauses between readings are long enough to have held another, and to matter."""
    return np.diff(times) > max(_HOLE * period, TOLERANCE * step)


def _resampled(source: Source, states: Signal, inputs: Signal, step: float) -> tuple[Signal, Mask]:
    """States a step apart, in time with the inputs; and which steps lost time to get so."""
    period = typical_step(states.times)
    beats = _beats(inputs, step)
    divides = abs(round(step / period) * period / step - 1) <= CLOSE
    if not divides and not typical_step(beats) <= (1 + TOLERANCE) * step:
        source.note(
            f"its states are {period:.4g} s apart, which does not divide the sample_time of "
            f"{step:g} s, so they were interpolated. That smooths their noise: prefer a multiple.",
            warn=True,
        )
        grid = np.arange(states.times[0], states.times[-1], step)
        return Signal(grid, interpolated(states, grid, step)), np.zeros(len(grid) - 1, dtype=bool)
    source.note(f"resampled from {period:.4g} s to the sample_time of {step:g} s.")
    picks = _chain(states.times, nearest(states.times, beats), step)
    errors = np.abs(np.diff(states.times[picks]) - step)
    jitter = 3 * np.quantile(errors[errors <= TOLERANCE * step].tolist() or [0.0], 0.75)
    return Signal(states.times[picks], states.values[picks]), errors > max(0.6 * period, jitter)


def _beats(inputs: Signal, step: float) -> Array:
    """When inputs came, or else when they changed, if that keeps to the sample time."""
    known = ~np.isnan(inputs.values[:, 0])
    for times in (inputs.times[known], inputs.times[1:][_changes(inputs.values) & known[1:]]):
        steps = np.diff(times) / step
        whole = np.abs(steps - np.maximum(np.round(steps), 1)) <= TOLERANCE
        if np.count_nonzero(whole) >= _MOST * len(whole):
            return times
    return np.empty(0)


def _chain(times: Array, anchors: Indices, step: float) -> Indices:
    """From the first reading, go on to the one nearest a step later, but pass no anchor."""
    ahead = np.repeat(anchors, np.diff(anchors, prepend=0))  # For each reading, the next anchor.
    following = np.pad(ahead, (0, len(times) - len(ahead)))
    free = np.flatnonzero((following == 0) | (times[following] > times + (1 + TOLERANCE) * step))
    following[free] = np.maximum(nearest(times, times[free] + step), free + 1)
    picks, here, end = [], 0, len(times)
    while here < end:
        picks.append(here)
        here = following.item(here)
    return np.array(picks)


def nearest(times: Array, moments: Array) -> Indices:
    """The place of the time that is nearest to each moment."""
    return np.searchsorted((times[:-1] + times[1:]) / 2, moments)


def interpolated(states: Signal, moments: Array, step: float) -> Array:
    """The states at those moments; NaN outside their times, and where a reading is missing."""
    times = states.times
    values = np.column_stack([np.interp(moments, times, column) for column in states.values.T])
    holes = np.pad(_holes(times, typical_step(times), step), 1, constant_values=True)
    values[holes[np.searchsorted(times, moments, "right")]] = np.nan
    return values


def _held(inputs: Signal, times: Array) -> tuple[Array, Mask]:
    """The mean input from each time to the next, NaN if partly unknown; and whether it changed."""
    values = np.vstack([np.full(inputs.values.shape[1], np.nan), inputs.values])
    since = np.concatenate([[min(times[0], inputs.times[0]) - 1], inputs.times])
    first = np.searchsorted(since, times[:-1], "right") - 1
    last = np.maximum(np.searchsorted(since, times[1:], "left") - 1, first)
    changes = np.concatenate([[0], np.cumsum(_changes(values))])
    applied, changed = values[first], changes[last] > changes[first]
    if changed.any():
        edges = np.union1d(since[(since > times[0]) & (since < times[-1])], times)
        areas = values[np.searchsorted(since, edges[:-1], "right") - 1] * np.diff(edges)[:, None]
        areas = np.vstack([areas, np.zeros(values.shape[1])])
        sums = np.add.reduceat(areas, np.searchsorted(edges, times))[:-1]
        applied[changed] = sums[changed] / np.diff(times)[changed, None]
    return applied, changed


def _changes(values: Array) -> Mask:
    return np.asarray((values[1:] != values[:-1]).any(axis=1))
