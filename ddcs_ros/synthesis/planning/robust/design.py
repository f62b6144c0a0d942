"""The method `robust`: a schedule that the real plant meets with a stated confidence."""

from dataclasses import replace
from functools import cache

from ddcs_ros.errors import InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.estimate import Estimate
from ddcs_ros.synthesis.planning.design import design
from ddcs_ros.synthesis.planning.robust.designer import RobustDesigner
from ddcs_ros.synthesis.planning.robust.nominal import NominalDesigner
from ddcs_ros.synthesis.planning.robust.refusal import refusal

MAX_CONFIDENCE = 0.999
_SUREST = 0.9995


def design_robust(
    fitted: Estimate, problem: SizedProblem, *, confidence: float, solver: str, check: bool
) -> Schedule:
    """The cheapest schedule found for which the real plant, with probability `confidence`, has

        E[(x_N - target_mean)(x_N - target_mean)'] <= target_covariance.

    The probability is over the plants that the data allow. Without `check`, a schedule that falls
    short is returned too, with the confidence that it has.

    Raises:
        InfeasibleError: with the confidence reached, the tightest target that would do, and
            whether more data would help.
    """
    if fitted.posterior is None:
        schedule = design(fitted.model, problem, solver=solver, check=check)
        return replace(schedule, method="robust", confidence=1.0)
    if confidence > MAX_CONFIDENCE:
        raise InputError(
            f"confidence must be {MAX_CONFIDENCE} at most on noisy data; got {confidence}. "
            "Rarer misses depend on tails that data do not show."
        )
    designer = RobustDesigner(
        NominalDesigner(fitted.model), cache(fitted.posterior.draw), confidence, solver
    )
    try:
        attempt = designer.attempt(problem)
    except (InfeasibleError, VerificationError):
        raise refusal(designer, fitted.posterior, problem, None) from None
    if check and attempt.confidence < confidence:
        raise refusal(designer, fitted.posterior, problem, attempt)
    # A test on finitely many plants never shows certainty.
    return replace(attempt.schedule, method="robust", confidence=min(attempt.confidence, _SUREST))
