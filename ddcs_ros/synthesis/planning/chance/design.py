"""The optimal schedule when limits bind. docs/limits.md derives the method."""

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.margins import finite_limits, quantile
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.search import search
from ddcs_ros.synthesis.planning.chance.steps import LimitViolation


def design_within_limits(unconstrained: Schedule, solver: str) -> Schedule | LimitViolation:
    """The schedule of least cost that passes no limit at any step with more than the risk.

    `unconstrained` is the optimum without the limits. The result has passed the check, or says how
    far the limits would have to widen.

    Raises:
        InfeasibleError: if the initial or the target state already breaks a limit.
        VerificationError: if the solvers find neither a schedule nor that there is none.
    """
    _require_ends_within(unconstrained.model, unconstrained.problem)
    with np.errstate(all="ignore"):
        found = search(ChanceConstraints(unconstrained), unconstrained, solver)
    return found if isinstance(found, LimitViolation) else found.schedule


def _require_ends_within(model: Model, problem: SizedProblem) -> None:
    """The first and the last step are given, so no schedule can mend a breach there."""
    exact = problem.terminal == "exact"
    ends = (
        ("initial", problem.initial_mean, problem.initial_covariance, True),
        ("target", problem.target_mean, problem.target_covariance * exact, exact),
    )
    z = quantile(problem.limits.risk)
    for limit in finite_limits(model, problem.limits):
        for end, mean, covariance, spread in ends if limit.kind == "state" else ():
            std = np.sqrt((covariance + model.sensor_covariance)[limit.index, limit.index])
            reach = mean[limit.index] + limit.sign * z * std
            if limit.sign * (reach - limit.value) > 0:
                keys = f"{end}_mean or {end}_covariance" if spread else f"{end}_mean"
                clean = mean[limit.index] + limit.sign * z * np.sqrt(
                    covariance.diagonal()[limit.index]
                )
                raise InfeasibleError(
                    f"The limit {limit} cannot be kept: at a risk of {problem.limits.risk:g}, the "
                    f"{end} state already reaches {reach:.6g}.",
                    remedies=[f"Widen the limit, or change {keys}."],
                    notes=["A longer horizon does not help."],
                    certain=bool(limit.sign * (clean - limit.value) > 0),
                )
