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
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.passing import hardest_waypoint, route_misses, waypoint_misses
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.design import binds
from ddcs_ros.synthesis.planning.chance.steps import LimitViolation
from ddcs_ros.synthesis.planning.robust.backoff import (
    Overrun,
    backed_off,
    is_far_from_bounds,
    overrun_warnings,
    overruns,
    waypoint_overruns,
)
from ddcs_ros.synthesis.planning.robust.nominal import NominalDesigner, unlimited
from ddcs_ros.synthesis.planning.robust.tightening import TargetTightening, TightenedDesign

EXACT_BAND = 0.05
"""A noisy plant meets `terminal: exact` if it is this near the target, in every direction."""

_ROUNDS, _BACK_OFFS, _LEAST_SHARE = 3, 8, 0.1
_CLEARLY_SHORT = 0.03
"""A slack from which bounds that fail a tightened target are not tried on the target itself."""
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
    waypoint: Waypoint | None = None
    """The one that is missed more often than the target, if any."""
    violation: LimitViolation | None = None
    """How far the bounds fall short, if only they keep the target from being met."""


Design = TypeVar("Design", RobustDesign, TightenedDesign)


@dataclass(frozen=True, eq=False)
class RobustDesigner:
    """Designs for the plants that `draw(count, seed)` gives."""

    nominal: NominalDesigner
    draw: Callable[[int, int], PlantEnsemble]
    confidence: float
    solver: str
    backs_off: bool = True
    """Whether to leave room to the limits and regions, which has no bearing on success."""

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
            trial, violation = self._tune(tightening)
            trial = self._within_limits(tightening, trial)
            fresh, law = self.draw(2 * count, seed), trial.schedule.output_feedback()
            if problem.waypoints:
                reached = float(np.mean(route_misses(fresh, law, problem) <= 1))
            else:
                reached = tightening.screening.share_on_target(fresh, law, problem)
            if reached >= self.confidence or not trial.met:
                break
            share += (1 - share) / 3
        is_waypoint = trial.met and reached < self.confidence
        at_fault = hardest_waypoint(fresh, law, problem) if is_waypoint else None
        return RobustDesign(trial.schedule, reached, trial.ratio, at_fault, violation)

    def _attempt_exact(self, problem: SizedProblem, count: int) -> RobustDesign:
        """Equality leaves no margin to tune in the target, so only the other bounds move."""

        def tested(asked: SizedProblem) -> RobustDesign:
            schedule = replace(self.nominal(asked, self.solver), problem=problem)
            fresh, law = self.draw(2 * count, 1), schedule.output_feedback()
            errors = exact_errors(fresh, law, problem) / EXACT_BAND
            passing = [waypoint_misses(fresh, law, problem, each) for each in problem.waypoints]
            reached = float(np.mean(np.max([errors, *passing], axis=0) <= 1))
            return RobustDesign(schedule, reached, float(np.quantile(errors, self.confidence)))

        def redesigned(last: RobustDesign, asked: SizedProblem) -> RobustDesign | None:
            safer = tested(asked)
            return safer if safer.confidence >= min(last.confidence, self.confidence) else None

        design = tested(problem)
        if design.ratio > 1 or not problem.constrained:
            return design
        return self._backed_off(design, self.draw(count, 0), redesigned)

    def _tune(self, tightening: TargetTightening) -> tuple[TightenedDesign, LimitViolation | None]:
        """The best trial, and its `RobustDesign.violation`.

        It searches by Riccati sweeps without limits first, to leave little to a slower solver.
        """
        problem, self.nominal.violation = tightening.problem, None
        try:
            quick = tightening.quick_search(unlimited(problem))
        except VerificationError:
            return tightening.search(problem, self.solver), None
        asked = replace(problem, target_covariance=quick.asked.target_covariance)
        final = self.solver in ("auto", "riccati") or not quick.met
        if final and not binds(quick.schedule):
            return replace(quick, asked=asked), None
        try:
            trial = tightening.search(asked, self.solver)
        except (InfeasibleError, VerificationError):
            violation = self.nominal.violation
            if quick.met and violation and violation.slack > _CLEARLY_SHORT:
                raise
            trial = tightening.search(problem, self.solver)
        return trial, self.nominal.violation if quick.met and not trial.met else None

    def _within_limits(
        self, tightening: TargetTightening, trial: TightenedDesign
    ) -> TightenedDesign:
        """`trial` with room to its bounds, if it meets the target."""

        def redesigned(last: TightenedDesign, asked: SizedProblem) -> TightenedDesign | None:
            asked = replace(asked, target_covariance=last.asked.target_covariance)
            safer = tightening.search(asked, self.solver)
            return safer if safer.met else None

        return self._backed_off(trial, tightening.plants, redesigned) if trial.met else trial

    def _backed_off(
        self,
        design: Design,
        plants: PlantEnsemble,
        redesigned: Callable[[Design, SizedProblem], Design | None],
    ) -> Design:
        """Tighten the limits and the route until the plants keep them too; or else warn.

        `redesigned` gives the design for tighter ones, or None if that misses the target.
        """
        asked, share = design.schedule.problem, 1.0
        found = self._overruns(design.schedule, plants)
        for _ in range(_BACK_OFFS):
            if not found or share < _LEAST_SHARE:
                break
            safer, tighter = None, backed_off(asked, found, share)
            with suppress(InfeasibleError, VerificationError):
                safer = None if tighter is None else redesigned(design, tighter)
            if tighter is None or safer is None:
                share /= 3
                continue
            design, asked, share = safer, tighter, min(2 * share, 1)
            found = self._overruns(design.schedule, plants)
        if not found:
            return design
        return replace(design, schedule=replace(design.schedule, warnings=overrun_warnings(found)))

    def _overruns(self, schedule: Schedule, plants: PlantEnsemble) -> list[Overrun]:
        found = waypoint_overruns(schedule, plants, self.confidence)
        if self.backs_off and not is_far_from_bounds(schedule):
            scouts = plants.subset(np.arange(_SCOUTS)).exaggerated(
                self.nominal.model, _EXAGGERATION
            )
            if overruns(schedule, scouts, 1.0):
                found += overruns(schedule, plants, self.confidence)
        return found
