"""Find the few transitions that are false because their command reached the plant late.

The previous input then ruled some or all of the step. That fixes the direction, the sign and the
largest size of the error. Nothing else is left out: knocks, heavy tails, friction and saturation
are part of the plant, and a promise has to allow for them.
"""

from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset, typical_run
from ddcs_ros.synthesis.identification.autoregression import (
    RobustAutoregression,
    robust_autoregression,
    standardized,
)
from ddcs_ros.synthesis.identification.late_explanation import explain

_BLOCK = 5000
_MOST_GROSS = 0.25
"""The share of gross errors beyond which the autoregression does not describe the plant."""
_MOST_LATE = 0.2
"""Of the commands that change the input. More are the plant's own delay."""
_MOST_LEFT_OUT, _FEW = 0.1, 4
"""The share of the transitions, or in short data their number."""
_MATERIAL = 0.15
"""The share that gross errors must add to the variance of a state's errors, to matter."""
_BY_CHANCE = 0.35
"""About how often a disturbance that acts like an input looks like a late command."""
_FALSE_ALARM = 0.01
_CLEAR_ADVANTAGE = 2.0
"""In standard errors, if each burst's advantage had a random sign."""
_MAJORITY = 0.75
_FAR_OUT = 12.0
"""In deviations. Heavy tails that reach so far give lesser gross errors too."""
_LARGE = 3.0
_COINCIDENCE = 1e-3
_SHORTEST_RUNS = 12


def late_commands(data: Dataset) -> Indices:
    """The transitions that a late command made false; none unless that is clear.

    Long data are searched block by block, if the first block has any.
    """
    found = [np.empty(0, dtype=np.intp)]
    edges = np.linspace(0, len(data), 2 + (len(data) - 1) // _BLOCK).astype(int)
    for first, end in pairwise(edges):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            found.append(first + _late_in(subset(data, np.arange(first, end))))
        if not any(map(len, found)):
            break
    return np.concatenate(found)


def subset(data: Dataset, rows: Indices) -> Dataset:
    """Those transitions, with a run ending wherever one is skipped."""
    return Dataset(
        data.states[rows],
        data.inputs[rows],
        data.next_states[rows],
        starts=data.starts[rows] | (np.diff(rows, prepend=-1) > 1),
        state_names=data.state_names,
        input_names=data.input_names,
    )


def late_warning(count: int, total: int) -> str:
    """For a schedule that was designed without `count` of `total` transitions."""
    return (
        f"{count} of the {total} transitions were left out of the fit: their commands seem to have "
        "reached the plant late, so that the previous input acted instead. The prediction is for "
        "commands that arrive on time. Lighten the load on the computer and the network, or "
        "lengthen the sample time."
    )


def _late_in(data: Dataset) -> Indices:
    if (fit := robust_autoregression(data)) is None:
        return np.empty(0, dtype=np.intp)
    found = _late_by(fit, data)
    # Jitter can make too many errors gross. Taken as noise, it lets the rare stalls stand out.
    return found if found.size else _late_by(fit.with_wider_bulk(), data)


def _late_by(fit: RobustAutoregression, data: Dataset) -> Indices:
    none = np.empty(0, dtype=np.intp)
    if not 0 < fit.gross.mean() < _MOST_GROSS:
        return none
    sizes = fit.errors[fit.gross] / fit.deviations
    if (sizes**2).sum(axis=0).max() < _MATERIAL * len(data):
        return none
    inputs, has_memory = standardized(data.inputs, data.inputs), len(fit.pulses) > 1
    late, clearest, undecided, advantages = [], [], [], []
    for burst in _bursts(fit, fit.gross):
        found = explain(fit, inputs, burst)
        if found.commands:
            late += [*found.commands, *(() if has_memory else burst)]
            clearest.append(found.commands[0])
        elif not has_memory and len(burst) == 1 and data.starts[burst[0]]:
            undecided.append(burst[0])  # The input before it was not recorded.
            continue
        advantages.append(explain(fit, inputs, burst, sign=-1).cost - found.cost)
    if len(clearest) < max(_MAJORITY * len(advantages), len(undecided), 1):
        return none
    if not _beyond_chance(np.array(advantages), np.abs(sizes).max()):
        return none
    if _systematic(data, inputs, np.array(clearest)):
        return none
    rows, starts = np.unique(late + undecided + _lesser(fit, inputs)), data.starts.copy()
    starts[rows] = True
    # A model with memory needs runs that are long enough to show it.
    too_short = has_memory and typical_run(starts) < max(_SHORTEST_RUNS, 3 * fit.delay + 6)
    return none if too_short or len(rows) > max(_MOST_LEFT_OUT * len(data), _FEW) else rows


def _bursts(fit: RobustAutoregression, marked: NDArray[np.bool_]) -> list[Indices]:
    """The `marked` transitions, in groups that may each have one cause."""
    rows = np.flatnonzero(marked)
    return np.split(rows, np.flatnonzero(np.diff(rows) > min(len(fit.pulses), 3)) + 1)


def _lesser(fit: RobustAutoregression, inputs: Array) -> list[int]:
    """Late commands whose errors are large, but would prove nothing without the gross ones."""
    late = []
    for burst in _bursts(fit, np.abs(fit.errors / fit.deviations).max(axis=1) > _LARGE):
        if not fit.gross[burst].any():
            found = explain(fit, inputs, burst)
            late += found.commands if found.cost < explain(fit, inputs, burst, sign=-1).cost else []
    return late


def _beyond_chance(advantages: Array, largest: float) -> bool:
    """Whether lateness explains the bursts clearly better than it explains their mirror images.

    A real disturbance is as likely to push one way as the other. `advantages` has the difference
    in cost for each burst, and `largest` is the largest error, in deviations.
    """
    wins, count = np.count_nonzero(advantages > 0), len(advantages)
    if wins == count and largest > _FAR_OUT:
        return True
    often = wins >= _MAJORITY * count and bdtrc(wins - 1, count, _BY_CHANCE) < _FALSE_ALARM
    return bool(often or advantages.sum() > _CLEAR_ADVANTAGE * np.linalg.norm(advantages))


def _systematic(data: Dataset, inputs: Array, late: Indices) -> bool:
    """Whether these commands have more in common than chance gives. Lateness strikes at random.

    Saturation, a rate limit, stiction and backlash also withhold part of a change of the input.
    But they do so wherever some signal is extreme, or in a certain range.
    """
    steps, count = np.diff(inputs, axis=0, prepend=0), len(late)
    sizes = np.linalg.norm(steps, axis=1)
    if count > max(_MOST_LATE * np.count_nonzero(sizes > 0.1), 2):
        return True
    efforts = np.hstack([inputs, -inputs, np.abs(inputs), np.abs(steps)])
    as_extreme = (efforts >= np.median(efforts[late], axis=0)).sum(axis=0).min()
    if as_extreme <= (count if count > 3 else min(count + 1, len(data) / 50)):
        return True
    # Only a step about as large as these would have shown that it was late.
    visible = np.flatnonzero(sizes >= np.sort(sizes[late])[(count - 1) // 10])
    visible = np.random.default_rng(0).permutation(visible)  # Equal values come in no order.
    states = standardized(data.states, data.states)
    moves = np.diff(states, axis=0, prepend=0)
    signals = np.hstack([inputs, inputs - steps, steps, states, moves])[visible]
    order = np.argsort(np.hstack([signals, np.abs(signals)]), axis=0, kind="stable")
    marked = np.isin(visible, late)[order]
    neighbours = (marked[1:] & marked[:-1]).sum(axis=0).max()
    chance = bdtrc(neighbours - 1, count, min(count / len(visible), 1))
    return bool(chance < _COINCIDENCE and neighbours > count / 3)
