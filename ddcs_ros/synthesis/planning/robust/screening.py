"""Judge many plants by their linearised landings, and follow exactly only those that matter."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import largest_eigenvalues
from ddcs_ros.synthesis.core.linearized_ensemble import LinearizedEnsemble
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem

_SAMPLE = 48
_TOLERABLE = 0.15
"""The linearisation's error, as a share of the margin, beyond which it does not serve."""
_FIRST_BAND = 5.0
"""In root mean square errors, how near the target a plant must come to be followed exactly."""
_CAUTION = 1.5
"""That band widens until it is this many times the largest error seen."""


class Screening:
    """Judges one law after another, on plants that are drawn about `center`.

    For the first law, the `plants` that rank near the quantile `share` are also followed exactly.
    That shows the errors of the linearisation, as shares of the margin: how far the quantile is
    beyond the center's miss. If they are small, it serves for all laws, corrected by their mean. If
    not, every plant is followed.

    Attributes:
        error: the root mean square error of the linearised misses, for the last law. It is
            infinite if the linearisation does not serve.
    """

    def __init__(self, plants: PlantEnsemble, center: Model, share: float) -> None:
        self._plants, self._center = plants, center
        self._judged: PlantEnsemble = LinearizedEnsemble.about(center, plants)
        self._rank, self.error = int(share * (len(plants) - 1)), np.inf
        self._shares: Array | None = None

    def quantile(
        self, law: OutputFeedback, problem: SizedProblem, nominal: float
    ) -> tuple[float, Array]:
        """The multiple of the target that `share` of the plants meet, and their terminal moments.

        `nominal` is the multiple that the center meets.
        """
        moments = self._judged.terminal_moments(law, problem)
        lowest = max(self._rank - _SAMPLE // 2, 0) if self._shares is None else self._rank
        misses = _largest_from_rank(moments, lowest)
        order = np.argsort(misses)
        ratio = float(misses[order[self._rank]])
        if self._judged is self._plants:
            return ratio, moments[misses <= ratio]

        margin = max(ratio - nominal, 1e-9 * ratio, 1e-100)
        if self._shares is None:
            near = order[lowest : lowest + _SAMPLE]
            errors = self._plants.subset(near).misses(law, problem) - misses[near]
            self._shares = errors / margin
        self.error = margin * float(np.sqrt(np.mean(self._shares**2)))
        if self.error < _TOLERABLE * margin:
            return ratio + margin * float(self._shares.mean()), moments[misses <= ratio]
        self._judged, self.error = self._plants, np.inf
        return self.quantile(law, problem, nominal)

    def share_on_target(
        self, fresh: PlantEnsemble, law: OutputFeedback, problem: SizedProblem
    ) -> float:
        """The share of the `fresh` plants on which `law` meets the target.

        A plant is followed exactly unless its linearised miss is below 1 by more than a band, and a
        sample is followed in any case. The band widens with the errors that those show.
        """
        band = _FIRST_BAND * self.error
        linearized = LinearizedEnsemble.about(self._center, fresh)
        sampled = np.arange(len(fresh)) < _SAMPLE
        exact, followed, floor = np.zeros(len(fresh)), np.zeros(len(fresh), dtype=bool), np.inf
        while band < 1:
            if floor > 1 - band:
                floor = 1 - 2 * band
                rough = linearized.misses(law, problem, np.where(sampled, 0, floor))
            doubtful = np.flatnonzero(~followed & (sampled | (rough > 1 - band)))
            if doubtful.size:
                exact[doubtful] = fresh.subset(doubtful).misses(
                    law, problem, rough[doubtful].clip(max=1)
                )
                followed[doubtful] = True
            needed = _CAUTION * np.max(exact - rough, where=followed & (rough <= 1), initial=0)
            if band >= needed:
                return float(np.mean(exact <= 1))
            band = float(needed)
        return float(np.mean(fresh.misses(law, problem, 1.0) <= 1))


def _largest_from_rank(moments: Array, rank: int) -> Array:
    """Each one's largest eigenvalue, if that has this `rank` or more. The others get a bound."""
    pilot, share = np.sort(largest_eigenvalues(moments[:_SAMPLE])), rank / len(moments)
    surely_below = len(pilot) * share - 1 - 1.5 * np.sqrt(len(pilot) * share * (1 - share))
    floor = pilot[max(int(surely_below), 0)]
    largest = largest_eigenvalues(moments, floor)
    return largest if np.count_nonzero(largest <= floor) <= rank else largest_eigenvalues(moments)
