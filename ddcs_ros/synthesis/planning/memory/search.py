"""Choose the weight on the error and the rate of learning loads, by trying designs on plants."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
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

Point = tuple[int, int]


class Score(NamedTuple):
    """A candidate, and the multiple of the target that the wanted share, and each plant, meets."""

    candidate: Candidate | None
    miss: float
    misses: Array | None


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
        best, miss, _ = _scored(designer, plants, share, power, rate)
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
    grid = set(product(range(_LEAST_WEIGHT, _MOST_WEIGHT + 1), range(len(RATES))))
    usual = int(np.argmin(np.abs(np.log(np.multiply(RATES, designer.setting.steps) / 15))))
    leader = _Leader(designer, plants, share, (0, usual))
    leader.challenge((2, usual))
    while True:
        here = leader.point
        for moves in _MOVES:
            for i, j in moves:
                if (point := (here[0] + i, here[1] + j)) in grid:
                    leader.challenge(point)
            if leader.point != here:
                break
        else:
            return leader.score.candidate


class _Leader:
    """The best point of the grid so far: a power of the weight, and an index of `RATES`.

    Most challengers lose, and the plants that are hardest for the leader are enough to show it.
    """

    def __init__(
        self, designer: CandidateDesigner, plants: PlantEnsemble, share: float, start: Point
    ) -> None:
        self._designer, self._plants, self._share = designer, plants, share
        self.point, self._tried = start, {start}
        self.score = _scored(designer, plants, share, start[0], RATES[start[1]])

    def challenge(self, point: Point) -> None:
        """Take `point` for the leader, if it is better."""
        if point in self._tried:
            return
        self._tried.add(point)
        price = np.exp(_PRICE_OF_GAIN * (sum(point) - sum(self.point)))
        to_beat = (self.score.miss + _NEGLIGIBLE_MISS) / price - _NEGLIGIBLE_MISS
        if to_beat <= 0 or self._least_miss(point) >= to_beat:
            return
        score = _scored(self._designer, self._plants, self._share, point[0], RATES[point[1]])
        if score.miss < to_beat:
            self.point, self.score = point, score

    def _least_miss(self, point: Point) -> float:
        """A lower bound on the miss at `point`: the plants that are left out may all do well."""
        count = len(self._plants)
        few = 2 * _rank_from_worst(self._share, count)
        if self.score.misses is None or 3 * few > count:
            return 0.0
        hardest = self._plants.subset(np.argsort(self.score.misses)[-few:])
        power, rate = point[0], RATES[point[1]]
        return _scored(self._designer, hardest, self._share, power, rate, out_of=count).miss


def _scored(
    designer: CandidateDesigner,
    plants: PlantEnsemble,
    share: float,
    power: float,
    rate: float,
    out_of: int | None = None,
) -> Score:
    """With `out_of`, as if `plants` were the hardest of that many."""
    try:
        candidate = designer.design(10.0**power, rate)
    except np.linalg.LinAlgError:
        return Score(None, _HOPELESS, None)
    misses = candidate.misses(plants)
    miss = np.sort(misses)[-_rank_from_worst(share, out_of or len(plants))]
    miss *= max(candidate.hold_usage, 1) ** _CLAMPING_POWER
    miss = miss if candidate.in_corridor else _OUTSIDE_LIMITS * (1 + miss)
    return Score(candidate, min(miss, _HOPELESS), misses)


def _rank_from_worst(share: float, count: int) -> int:
    return max(count - int(share * count), 1)
