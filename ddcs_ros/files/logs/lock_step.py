"""Pair the states and commands in a bag of a simulator that steps on each command.

Its messages follow each other so fast that the two topics overtake each other on their way to the
recorder. Each topic keeps its own order, though, so the k-th step has the (k + lead)-th command,
and the lead changes only where a message was lost. The times of arrival propose the lead, and the
plant's response settles what they leave in doubt.
"""

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.files.logs.sampling import Mask, Signal
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.synthesis.arrays import Array

Indices = NDArray[np.intp]

_WINDOW = 15  # Steps to either side, over which overtaking evens out.
_SHIFTS = (0, 1, -1, 2, -2, 3, -3, 4, -4)
_DEVIATIONS = 6.0


def answers(source: Source, states: Signal, commands: Signal, steps: Indices) -> Array:
    """The command that answers each state, or NaN. `steps` are the states that lead to the next.

    The times of both signals are those of arrival.
    """
    inputs = np.full((len(states.times), commands.values.shape[1]), np.nan)
    last_before_next = np.searchsorted(commands.times, states.times[steps + 1]) - 1
    proposed = np.arange(len(steps)) + _steady(last_before_next - np.arange(len(steps)))
    sure = (last_before_next == proposed) & (np.diff(last_before_next, prepend=-1) == 1)
    padded = np.vstack([commands.values, inputs[0]])  # The last row answers for no command.

    def candidates(shift: int) -> Array:
        index = proposed + shift
        return padded[np.where((index >= 0) & (index < len(padded)), index, -1)]

    before, after = states.values[steps], states.values[steps + 1]
    fits = {shift: _fit(before, candidates(shift), after, sure) for shift in _SHIFTS}
    shift = min(_SHIFTS, key=lambda shift: fits[shift][0] * (2 if shift else 1))
    if shift:
        source.note(
            f"the states respond to the command that arrived {counted(abs(shift), 'place')} "
            f"{'later' if shift > 0 else 'earlier'}, and were paired so. Either one topic reached "
            "the recorder late, or the plant has a delay, which the model then lacks.",
            warn=True,
        )
    kept = sure | fits[shift][1]
    inputs[steps[kept]] = candidates(shift)[kept]
    if skipped := int(np.isnan(inputs[steps, 0]).sum()):
        source.note(f"skipped {counted(skipped, 'step')} whose command was lost or is in doubt.")
    return inputs


def _steady(leads: Indices) -> Indices:
    """The leads without their passing changes. A loss leaves one that lasts to the end."""
    padded = np.pad(leads, _WINDOW, mode="symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _WINDOW + 1)
    local = np.median(windows, axis=1).astype(np.intp)
    return np.full_like(leads, local[0]) if local[0] == local[-1] else local


def _fit(before: Array, inputs: Array, after: Array, sure: Mask) -> tuple[float, Mask]:
    """Fit an affine model to the sure steps: its relative error, and the steps that it explains."""
    known = np.column_stack([before, inputs, np.ones(len(before))])
    complete = np.isfinite(known).all(axis=1) & np.isfinite(after).all(axis=1)
    rows = sure & complete
    if rows.sum() <= 2 * known.shape[1]:
        rows = complete
    if rows.sum() <= known.shape[1]:
        return np.inf, np.zeros_like(sure)
    known = known / np.maximum(np.abs(known[rows]).max(axis=0), 1e-300)
    errors = after - known @ np.linalg.lstsq(known[rows], after[rows], rcond=None)[0]
    size = np.maximum(np.abs(after[rows]).max(axis=0), 1e-300)
    spread = np.sqrt(np.mean((errors[rows] / size) ** 2, axis=0)) + 1e-10
    explained = (np.abs(errors / size) <= _DEVIATIONS * spread).all(axis=1)
    return float(np.linalg.norm(spread)), explained
