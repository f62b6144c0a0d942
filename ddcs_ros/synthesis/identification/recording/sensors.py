"""Readings that jump although the plant does not: an angle that wraps, and a coarse sensor."""

from collections.abc import Iterator

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.naming import mention
from ddcs_ros.synthesis.identification.diagnostics import Diagnostic, sensor_step
from ddcs_ros.synthesis.identification.recording.history import LaggedSignals, LinearFit, thinned

_WRAPS = (
    (-np.pi, 2 * np.pi, "at +-pi", "2 pi"),
    (0.0, 2 * np.pi, "between 0 and 2 pi", "2 pi"),
    (-2 * np.pi, 2 * np.pi, "between -2 pi and 0", "2 pi"),
    (-180.0, 360.0, "at +-180 degrees", "360"),
    (0.0, 360.0, "between 0 and 360 degrees", "360"),
    (-360.0, 360.0, "between -360 and 0 degrees", "360"),
)
"""The lowest reading, a full turn, and how a message puts the range and the turn."""
_OVERHANG = 0.04
"""The share of a turn by which noise may take a reading out of its range."""
_SPARE_SAMPLES = 5
_STILL = 0.9
"""The share of the samples in which the reading of a coarse sensor does not change."""


def wrapped_angles(history: LaggedSignals) -> Iterator[Diagnostic]:
    """Name each state that keeps within one turn, and jumps by a turn more than it should."""
    data = history.data
    for i, name in enumerate(data.state_names):
        readings = data.next_states[:, i]
        steps, least, most = readings - data.states[:, i], readings.min(), readings.max()
        for low, turn, where, size in _WRAPS:
            within = low - _OVERHANG * turn < least and most < low + (1 + _OVERHANG) * turn
            if within and (count := _wraps(history, i, steps, turn)):
                period = "" if turn < 360 else ", period=360"
                yield Diagnostic(
                    "wrapped angle",
                    (name,),
                    f"The angle {mention(data, 'state', name)} wraps {where}: it jumps by {size} "
                    f"{'once' if count == 1 else f'{count:,} times'}, which spoils the fit.",
                    f"Unwrap it, as numpy.unwrap(angle{period}) does, and give the start and the "
                    "target as unwrapped angles.",
                )
                break


def coarse_sensors(history: LaggedSignals) -> Iterator[Diagnostic]:
    """Name each state whose reading seldom changes, and then by one unpredictable step."""
    data = history.data
    for i, name in enumerate(data.state_names):
        steps = data.next_states[:, i] - data.states[:, i]
        still = np.mean(steps == 0)
        if still < _STILL or not (size := sensor_step(steps)):
            continue
        rows = thinned(history.rows)
        fit = LinearFit.of(history.table(rows), steps[rows, None])
        if fit.squares[0] > steps[rows] @ steps[rows] / 4:
            yield Diagnostic(
                "coarse sensor",
                (name,),
                f"The sensor of {mention(data, 'state', name)} is coarse for this sample time: it "
                f"reads in steps of {size:.3g}, and changes only once in {1 / (1 - still):.0f} "
                "samples. That hides how the plant responds.",
                "Lengthen sample_time, excite the plant more strongly, or use a finer sensor.",
            )


def _wraps(history: LaggedSignals, state: int, steps: Array, turn: float) -> int:
    """How often the state jumps, if taking a turn off makes those steps like all the others."""
    data, turns = history.data, np.round(steps / turn)
    if not turns.any():
        return 0
    jumps, smooth = (thinned(np.flatnonzero(kind)) for kind in (turns != 0, turns == 0))
    unwrapped = steps - turn * turns
    # The step before stands in for a velocity that is not measured.
    known = np.column_stack(
        [data.states, data.inputs, np.where(data.starts, 0, np.roll(unwrapped, 1))]
    )
    if len(smooth) < known.shape[1] + _SPARE_SAMPLES:
        return 0
    rows = np.concatenate([jumps, smooth])
    as_recorded = LinearFit.of(known[rows], steps[rows, None]).predict(known[jumps])[:, 0]
    if np.median(np.abs(steps[jumps] - as_recorded)) < turn / 16:
        return 0  # A fast plant really moves that far in a step.
    known[:, state] -= turn * (np.cumsum(turns) - turns)
    fit = LinearFit.of(known[smooth], steps[smooth, None])
    noise = np.sqrt(fit.squares[0] / fit.freedom)
    miss = np.median(np.abs(unwrapped[jumps] - fit.predict(known[jumps])[:, 0]))
    return int(np.count_nonzero(turns)) if noise < turn / 10 and miss < 3 * noise + turn / 50 else 0
