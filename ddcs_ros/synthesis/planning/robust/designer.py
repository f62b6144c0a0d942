"""One attempt at a confidence: tune a design on some plants, and test it on others."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import TypeVar

import numpy as np

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.margins import worst_breach
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedLimits, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.robust.backoff import backed_off, overrun_warnings, overruns
from ddcs_ros.synthesis.planning.robust.nominal import NominalDesigner, unlimited
from ddcs_ros.synthesis.planning.robust.tightening import TargetTightening, TightenedDesign

EXACT_BAND = 0.05
"""A noisy plant meets `terminal: exact` if it is this near the target, in every direction."""

_ROUNDS = 3
_SCOUTS, _EXAGGERATION = 100, 3.0
"""If this many plants keep a limit with their errors so many times as large, it is far off."""


def exact_errors(plants: PlantEnsemble, law: OutputFeedback, problem: SizedProblem) -> Array:
    """On each plant, the share by which `law` ends above or below the target covariance at most."""
    return np.abs(np.linalg.eigvalsh(plants.terminal_moments(law, problem)) - 1).max(axis=1)


@dataclass(frozen=True, eq=False)
class RobustDesign:
    """A schedule, whether or not it has the confidence asked for."""

    schedule: Schedule
    confidence: float
    ratio: float
    """About the multiple of the target that it would meet with the confidence asked for."""


Design = TypeVar("Design", RobustDesign, TightenedDesign)


@dataclass(frozen=True, eq=False)
class RobustDesigner:
    """Designs for the plants that `draw(count, seed)` gives."""

    nominal: NominalDesigner
    draw: Callable[[int, int], PlantEnsemble]
    confidence: float
    solver: str
    backs_off: bool = True
    """Whether to make room inside the limits, which has no bearing on success."""

    def attempt(self, problem: SizedProblem) -> RobustDesign:
        """The cheapest schedule found with the confidence, or else the nearest to it.

        Raises:
            InfeasibleError, VerificationError: if there is no design even for the model.
        """
        count = max(1000, ceil(20 / (1 - self.confidence)))
        if problem.terminal == "exact":
            return self._attempt_exact(problem, count)
        # Aim higher by the sampling error, so that the test seldom sends a design back.
        share = self.confidence + 1.8 * sqrt(self.confidence * (1 - self.confidence) / count)
        tuning = self.draw(count, 0)
        for seed in range(1, 1 + _ROUNDS):
            tightening = TargetTightening(self.nominal, problem, tuning, share)
            trial = self._within_limits(tightening, self._tune(tightening))
            fresh, law = self.draw(2 * count, seed), trial.schedule.output_feedback()
            reached = tightening.screening.share_on_target(fresh, law, problem)
            if reached >= self.confidence or not trial.met:
                break
            share += (1 - share) / 3
        return RobustDesign(trial.schedule, reached, trial.ratio)

    def _attempt_exact(self, problem: SizedProblem, count: int) -> RobustDesign:
        """Equality leaves no margin to tune in the target, so only the limits are moved in."""

        def tested(asked: SizedProblem) -> RobustDesign:
            schedule = replace(self.nominal(asked, self.solver), problem=problem)
            errors = exact_errors(self.draw(2 * count, 1), schedule.output_feedback(), problem)
            ratio = float(np.quantile(errors, self.confidence)) / EXACT_BAND
            return RobustDesign(schedule, float(np.mean(errors <= EXACT_BAND)), ratio)

        def redesigned(_: RobustDesign, limits: SizedLimits) -> RobustDesign | None:
            safer = tested(replace(problem, limits=limits))
            return safer if safer.confidence >= self.confidence else None

        design = tested(problem)
        if design.confidence < self.confidence or not problem.limits.bounded:
            return design
        return self._backed_off(design, self.draw(count, 0), redesigned)

    def _tune(self, tightening: TargetTightening) -> TightenedDesign:
        """Search by Riccati sweeps without limits, to leave little to a slower solver."""
        problem = tightening.problem
        try:
            quick = tightening.quick_search(unlimited(problem))
        except VerificationError:
            return tightening.search(problem, self.solver)
        asked = replace(quick.asked, limits=problem.limits)
        final = self.solver in ("auto", "riccati") or not quick.met
        if final and worst_breach(quick.schedule) is None:
            return replace(quick, asked=asked)
        if quick.met:
            with suppress(InfeasibleError, VerificationError):
                return tightening.search(asked, self.solver)
        return tightening.search(problem, self.solver)

    def _within_limits(
        self, tightening: TargetTightening, trial: TightenedDesign
    ) -> TightenedDesign:
        """`trial` with room inside the limits, if it meets the target."""

        def redesigned(last: TightenedDesign, limits: SizedLimits) -> TightenedDesign | None:
            safer = tightening.search(replace(last.asked, limits=limits), self.solver)
            return safer if safer.met else None

        return self._backed_off(trial, tightening.plants, redesigned) if trial.met else trial

    def _backed_off(
        self,
        design: Design,
        plants: PlantEnsemble,
        redesigned: Callable[[Design, SizedLimits], Design | None],
    ) -> Design:
        """Move the limits in until the plants keep them too; warn of those where that fails.

        `redesigned` gives the design within narrower limits, or None if that misses the target.
        """
        if not self.backs_off or not design.schedule.problem.constrained:
            return design
        scouts = plants.subset(np.arange(_SCOUTS)).exaggerated(self.nominal.model, _EXAGGERATION)
        if not overruns(design.schedule, scouts, 1.0):
            return design
        limits = design.schedule.problem.limits
        found = overruns(design.schedule, plants, self.confidence)
        for _ in range(_ROUNDS):
            if not found or (narrower := backed_off(limits, found)) is None:
                break
            try:
                safer = redesigned(design, narrower)
            except (InfeasibleError, VerificationError):
                break
            if safer is None:
                break
            design, limits = safer, narrower
            found = overruns(design.schedule, plants, self.confidence)
        warnings = overrun_warnings(found)
        return replace(design, schedule=replace(design.schedule, warnings=warnings))
