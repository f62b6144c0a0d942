"""Tighten the target that the model is designed for, until enough plants meet the real one.

Matrices here are in coordinates where the user's target is the identity.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.steps import BudgetSpent
from ddcs_ros.synthesis.planning.check import target_miss
from ddcs_ros.synthesis.planning.robust.drafts import Drafts
from ddcs_ros.synthesis.planning.robust.nominal import NominalDesigner
from ddcs_ros.synthesis.planning.robust.screening import Screening

_MOST_TRIALS = 12
_MOST_SETBACKS = 5
_MOST_EFFORT = 5
_FIRST_BOOST = 1.15
_WINDOW = 0.15
"""The share of its safety margin that a schedule may waste."""
_NARROWEST_WINDOW = 4e-4
_FIRST_TOLERANCE = 0.05
_TOLERANCE_IN_WINDOWS = 0.25
"""How far a draft may end from its own target. The first only has to show the plants' scatter."""


@dataclass(frozen=True, eq=False)
class TightenedDesign:
    """A design for the tightened problem `asked`, judged against `schedule.problem`.

    Attributes:
        ratio: the wanted share of the plants end within this multiple of the target.
        nominal: where the model ends.
        envelope: `nominal` plus the plants' scatter about it; its largest eigenvalue is `ratio`.
    """

    schedule: Schedule
    asked: SizedProblem
    ratio: float
    nominal: Array
    envelope: Array

    @property
    def met(self) -> bool:
        """Whether the wanted share of the plants meet the target."""
        return self.ratio <= 1

    @cached_property
    def window(self) -> float:
        """How far below 1 a ratio is still near enough."""
        margin = 1 - np.linalg.eigvalsh(self.nominal)[-1] / self.ratio
        return float(max(_WINDOW * margin, _NARROWEST_WINDOW))

    @property
    def excess(self) -> float:
        """The logarithm of the ratio over the middle of its window."""
        return float(np.log(self.ratio / (1 - self.window / 2)))

    def retargeted(self, boost: float) -> SizedProblem:
        """Shrink the model's covariance by as much as the envelope must, direction by direction.

        What feedback cannot remove does not shrink with it, so the worst directions go `boost`
        times as far.
        """
        values, vectors = np.linalg.eigh(self.envelope)
        excess = self.excess + np.log(np.maximum(values / self.ratio, 1e-12))
        shift = excess + (boost - 1) * np.maximum(excess, min(self.excess, 0))
        squeeze = vectors * np.exp(-np.clip(shift, -30, 30) / 2) @ vectors.T
        values, vectors = np.linalg.eigh(squeeze @ self.nominal @ squeeze)
        root = np.linalg.cholesky(self.schedule.problem.target_covariance) @ vectors
        root *= np.sqrt(np.clip(values, 1e-9, 1))
        return replace(self.asked, target_covariance=root @ root.T)


@dataclass(frozen=True, eq=False)
class TargetTightening:
    """Searches for designs that meet the target of `problem` on `share` of `plants`."""

    nominal: NominalDesigner
    problem: SizedProblem
    plants: PlantEnsemble
    share: float

    @cached_property
    def screening(self) -> Screening:
        """What judges each trial."""
        return Screening(self.plants, self.nominal.model, self.share)

    def search(self, asked: SizedProblem, solver: str) -> TightenedDesign:
        """From `asked` on, the cheapest trial that meets the target, or else the nearest to it.

        Raises:
            InfeasibleError, VerificationError: if there is no design for `asked` itself.
        """
        return self._search(asked, lambda problem, _: self.nominal(problem, solver))

    def quick_search(self, asked: SizedProblem) -> TightenedDesign:
        """`search` by Riccati sweeps, for a problem without limits.

        A tightened target is only a means, so the trials are drafts that need not quite meet it.
        The one returned is checked against the real target.
        """
        drafts = Drafts(self.nominal.model)

        def draft(problem: SizedProblem, tolerance: float) -> Schedule:
            if time.thread_time() > self.nominal.deadline:
                raise BudgetSpent
            return drafts(problem, tolerance)

        best = self._search(asked, draft)
        if target_miss(best.schedule):
            return self._judged(self.nominal(best.asked, "riccati"), best.asked)
        return best

    def _search(
        self, asked: SizedProblem, design: Callable[[SizedProblem, float], Schedule]
    ) -> TightenedDesign:
        trials = [last := self._judged(design(asked, _FIRST_TOLERANCE), asked)]
        boost, setbacks, effort_before = _FIRST_BOOST, 0, self.nominal.effort
        while not self._settled(last) and len(trials) < _MOST_TRIALS and setbacks < _MOST_SETBACKS:
            if self.nominal.effort - effort_before >= (2 if last.met else _MOST_EFFORT):
                break
            try:
                asked = last.retargeted(boost)
                trial = self._judged(design(asked, _TOLERANCE_IN_WINDOWS * last.window), asked)
            except (InfeasibleError, VerificationError):
                boost, setbacks = boost / 3, setbacks + 1
                continue
            progress = np.log(last.ratio / trial.ratio) / last.excess
            setbacks += progress < 0.02
            boost = min(boost / np.clip(progress, 0.25, 4), 16)
            trials.append(last := trial)
        if met := [trial for trial in trials if trial.met]:
            return min(met, key=lambda t: t.schedule.mean_cost + t.schedule.covariance_cost)
        return min(trials, key=lambda trial: trial.ratio)

    def _settled(self, trial: TightenedDesign) -> bool:
        untouched = trial.asked.target_covariance is self.problem.target_covariance
        return trial.met and (untouched or trial.ratio >= 1 - trial.window)

    def _judged(self, schedule: Schedule, asked: SizedProblem) -> TightenedDesign:
        schedule = replace(schedule, problem=self.problem)
        white = inverse_root(self.problem.target_covariance)
        nominal = white @ schedule.covariances[-1] @ white.T
        widest = float(np.linalg.eigvalsh(nominal)[-1])
        ratio, within = self.screening.quantile(schedule.output_feedback(), self.problem, widest)
        ratio = max(ratio, widest * (1 + 1e-9), 1e-100)
        envelope = _envelope(nominal, within - nominal, ratio)
        return TightenedDesign(schedule, asked, ratio, nominal, envelope)


def _envelope(nominal: Array, deviations: Array, ratio: float) -> Array:
    """`nominal` plus the multiple of the deviations' root mean square that reaches `ratio`."""
    rows = deviations.reshape(-1, len(nominal)) / ratio
    values, vectors = np.linalg.eigh(rows.T @ rows)
    scatter = vectors * np.sqrt(np.maximum(values, 1e-30)) @ vectors.T
    room = inverse_root(ratio * np.eye(len(nominal)) - nominal)
    return np.asarray(nominal + scatter / np.linalg.eigvalsh(room @ scatter @ room.T)[-1])
