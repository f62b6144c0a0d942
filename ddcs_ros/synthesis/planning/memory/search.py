"""Choose the weight on the error and the rate of learning loads, by trying designs on plants."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.planning.memory.candidates import Candidate, CandidateDesigner

_LEAST_WEIGHT, _MOST_WEIGHT = -2, 7
"""Powers of ten, in `DesignSetting.weight_unit`."""
RATES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_SLOW_LEARNING, _USUAL_LEARNING, _FAST_LEARNING = 2.0, 12.0, 48.0
"""Rates of learning loads, times the steps that a design is followed for."""
_WORTHWHILE = 0.9
_MOVES = (((1, 0), (-1, 0), (0, 1), (0, -1)), ((1, -1), (2, -1), (-1, 1), (-2, 1)))
"""Along the grid; and if none helps, along the valley in which weight and rate trade off."""
_BISECTIONS = 4
_NEGLIGIBLE_MISS = 0.02
"""A multiple of the target below which a further margin is worth little."""
_PRICE_OF_GAIN = 0.2
"""A step up in the weight or in the rate must take about this share off the miss."""
_CLAMPING_POWER = 4
"""The analysis knows no clamp, so a hold that would often be clamped counts as a larger miss."""
_OUTSIDE_LIMITS, _HOPELESS = 1e6, 1e40


class Score(NamedTuple):
    """A candidate, and the multiple of the target that the wanted share of the plants meet."""

    candidate: Candidate | None
    miss: float


def cheapest(
    designer: CandidateDesigner, plants: PlantEnsemble, share: float, aim: float
) -> Candidate | None:
    """The design of least cost found for which `share` of `plants` meet `aim` times the target.

    It learns a load well within the horizon, unless the noise that this feeds back costs much.
    """

    def at(rate_in_a_run: float) -> Candidate | None:
        rate = min(rate_in_a_run / designer.setting.steps, RATES[-1])
        return _least_weight(designer, plants, share, aim, rate)

    usual, slow = at(_USUAL_LEARNING), at(_SLOW_LEARNING)
    if slow and (usual is None or slow.cost < _WORTHWHILE * usual.cost):
        return slow
    return usual or at(_FAST_LEARNING)


def _least_weight(
    designer: CandidateDesigner, plants: PlantEnsemble, share: float, aim: float, rate: float
) -> Candidate | None:
    """Raise the weight tenfold until the aim is met, or until that stops helping; then bisect."""
    before = np.inf
    for power in range(_LEAST_WEIGHT, _MOST_WEIGHT + 1):
        best, miss = _scored(designer, plants, share, power, rate)
        if miss <= aim:
            break
        if power > 2 and miss > _WORTHWHILE * before:
            return None
        before = miss
    else:
        return None
    low, high = power - 1.0, float(power)
    for _ in range(_BISECTIONS if power > _LEAST_WEIGHT else 0):
        middle = (low + high) / 2
        score = _scored(designer, plants, share, middle, rate)
        if score.miss <= aim:
            best, high = score.candidate, middle
        else:
            low = middle
    return best


def widest_margin(
    designer: CandidateDesigner, plants: PlantEnsemble, share: float
) -> Candidate | None:
    """The design that `share` of `plants` do best under; of near equals, the gentlest.

    It descends on a grid, from the best of a few starts. None if no design could be computed.
    """

    @cache
    def score(point: tuple[int, int]) -> Score:
        return _scored(designer, plants, share, point[0], RATES[point[1]])

    def objective(point: tuple[int, int]) -> float:
        return float(np.log(score(point).miss + _NEGLIGIBLE_MISS) + _PRICE_OF_GAIN * sum(point))

    grid = set(product(range(_LEAST_WEIGHT, _MOST_WEIGHT + 1), range(len(RATES))))
    usual = int(np.argmin(np.abs(np.log(np.multiply(RATES, designer.setting.steps) / 15))))
    here = min([(0, usual), (2, usual)], key=objective)
    while True:
        for moves in _MOVES:
            near = ((here[0] + i, here[1] + j) for i, j in moves)
            best = min([here, *(point for point in near if point in grid)], key=objective)
            if best != here:
                break
        else:
            return score(here).candidate
        here = best


def _scored(
    designer: CandidateDesigner, plants: PlantEnsemble, share: float, power: float, rate: float
) -> Score:
    try:
        candidate = designer.design(10.0**power, rate)
    except np.linalg.LinAlgError:
        return Score(None, _HOPELESS)
    misses = np.sort(candidate.misses(plants))
    miss = misses[min(int(share * len(misses)), len(misses) - 1)]
    miss *= max(candidate.hold_usage, 1) ** _CLAMPING_POWER
    return Score(
        candidate, min(miss if candidate.in_corridor else _OUTSIDE_LIMITS * (1 + miss), _HOPELESS)
    )
