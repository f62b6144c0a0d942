"""The method `robust`: a schedule that the real plant meets with a stated confidence."""

from dataclasses import replace
from functools import cache

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.identification.estimate import Estimate
from ddcs_ros.synthesis.planning.robust.designer import RobustDesign, RobustDesigner
from ddcs_ros.synthesis.planning.robust.nominal import NominalDesigner
from ddcs_ros.synthesis.planning.robust.outcome import RobustOutcome

_SUREST = 0.9995
"""A test on finitely many plants never shows certainty."""


def try_robust(
    estimate: Estimate, problem: SizedProblem, *, confidence: float, solver: str = "auto"
) -> RobustOutcome:
    """Seek the cheapest schedule for which the real plant, with probability `confidence`, has

        E[(x_N - target_mean)(x_N - target_mean)'] <= target_covariance.

    The probability is over the plants that the data allow. Failing is no error, and costs no search
    for advice: see `RobustOutcome.met`, and `refusal.explain_robust`.
    """
    posterior = estimate.posterior

    @cache
    def draw(count: int, seed: int) -> PlantEnsemble:
        assert posterior is not None
        return posterior.kept_draw(count, seed)

    designer = RobustDesigner(NominalDesigner(estimate.model), draw, confidence, solver)
    try:
        if posterior is None:
            best = RobustDesign(designer.nominal(problem, solver), confidence=1.0, ratio=1.0)
        else:
            best = designer.attempt(problem)
            best = replace(best, confidence=min(best.confidence, _SUREST))
    except (InfeasibleError, VerificationError) as error:
        return RobustOutcome(None, error, problem, designer, posterior)
    schedule = replace(best.schedule, method="robust", confidence=best.confidence)
    return RobustOutcome(replace(best, schedule=schedule), None, problem, designer, posterior)
