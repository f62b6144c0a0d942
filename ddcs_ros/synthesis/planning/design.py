"""The optimal schedule for a model, within the limits of the problem."""

import time

from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.design import binds, design_within_limits
from ddcs_ros.synthesis.planning.chance.steps import LimitViolation
from ddcs_ros.synthesis.planning.check import target_miss, verify
from ddcs_ros.synthesis.planning.refusal import Report, explain_limits, ignore
from ddcs_ros.synthesis.planning.unconstrained import design_unconstrained
from ddcs_ros.synthesis.solvers.normalized import ResidualInputs


def design(
    model: Model,
    problem: SizedProblem,
    *,
    solver: str = "auto",
    check: bool = True,
    residuals: ResidualInputs | None = None,
    report: Report = ignore,
) -> Schedule:
    """The schedule of least cost for this model, within the problem's limits.

    With `residuals`, the gains are those of the paper's direct or regularised design. `report` is
    given a refusal as soon as it is known, if a search for advice follows.

    Raises:
        InfeasibleError: if there is none.
        VerificationError: if no solver finds one that passes the check.
    """
    schedule = design_unconstrained(model, problem, solver=solver, check=check, residuals=residuals)
    if binds(schedule) and (check or not target_miss(schedule)):
        began = time.thread_time()
        found = design_within_limits(schedule, solver)
        if isinstance(found, LimitViolation):
            raise explain_limits(found, time.thread_time() - began, report)
        schedule = found
        if check:
            verify(schedule)
    return schedule
