"""Choose the weight on the error and the rate of learning loads, by trying designs on plants."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.planning.memory.candidates import Candidate, CandidateDesigner

_LEAST_WEIGHT, _MOST_WEIGHT = -2, 7
"""Powers of ten, in `DesignSetting.weight_unit`."""
_RATES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_BISECTIONS = 4
_AMPLE = 0.02
"""A multiple of the target below which a further margin is worth little."""
_PRICE_OF_VIGOUR = 0.2
"""A step up in the weight or in the rate must take about this share off the miss."""
_HOPELESS = 1e40


class Trial(NamedTuple):
    """A candidate, and the multiple of the target that the wanted share of the plants meet."""

    candidate: Candidate | None
    miss: float


def cheapest(
    designer: CandidateDesigner, plants: PlantEnsemble, share: float, aim: float
) -> Candidate | None:
    """The least weight at which `share` of `plants` meet `aim` times the target, if any."""
    rate = 1 / designer.setting.steps
    low = best = None
    for power in range(_LEAST_WEIGHT, _MOST_WEIGHT + 1):
        if (trial := _tried(designer, plants, share, power, rate)).miss <= aim:
            best = trial.candidate
            break
        low = float(power)
    if best is None or low is None:
        return best
    high = low + 1
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        trial = _tried(designer, plants, share, middle, rate)
        if trial.miss <= aim:
            best, high = trial.candidate, middle
        else:
            low = middle
    return best


def surest(designer: CandidateDesigner, plants: PlantEnsemble, share: float) -> Candidate | None:
    """The design that `share` of `plants` do best under; of near equals, the gentlest.

    It descends on a grid, from the best of a few starts. None if no design could be computed.
    """

    @cache
    def trial(point: tuple[int, int]) -> Trial:
        return _tried(designer, plants, share, point[0], _RATES[point[1]])

    def objective(point: tuple[int, int]) -> float:
        return float(np.log(trial(point).miss + _AMPLE) + _PRICE_OF_VIGOUR * sum(point))

    grid = set(product(range(_LEAST_WEIGHT, _MOST_WEIGHT + 1), range(len(_RATES))))
    usual = int(np.argmin(np.abs(np.log(np.multiply(_RATES, designer.setting.steps) / 15))))
    here = min([(0, usual), (2, usual)], key=objective)
    while True:
        moves = [(here[0] + i, here[1] + j) for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        best = min([here, *(move for move in moves if move in grid)], key=objective)
        if best == here:
            return trial(here).candidate
        here = best


def _tried(
    designer: CandidateDesigner, plants: PlantEnsemble, share: float, power: float, rate: float
) -> Trial:
    try:
        candidate = designer.design(10.0**power, rate)
    except np.linalg.LinAlgError:
        return Trial(None, _HOPELESS)
    misses = np.sort(candidate.misses(plants))
    miss = misses[min(int(share * len(misses)), len(misses) - 1)] * max(candidate.strain, 1) ** 4
    return Trial(candidate, min(miss if candidate.in_corridor else 1e6 * (1 + miss), _HOPELESS))
