"""The optimal schedule for a model, from the first solver whose answer passes the check."""

import numpy as np

from ddcs_ros.errors import InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis.check import limit_breach, target_miss, verify
from ddcs_ros.synthesis.feedback import optimal_feedback
from ddcs_ros.synthesis.mean import plan_mean
from ddcs_ros.synthesis.model import Model
from ddcs_ros.synthesis.normalized import Residuals, normalize
from ddcs_ros.synthesis.problem import SizedProblem
from ddcs_ros.synthesis.propagation import propagate
from ddcs_ros.synthesis.riccati.sweep import steady_sweep
from ddcs_ros.synthesis.schedule import Schedule

_IN_TURN = {
    "auto": ("riccati", "clarabel", "scs"),
    "riccati": ("riccati",),
    "scs": ("scs", "clarabel", "riccati"),
    "clarabel": ("clarabel", "riccati"),
}
_IN_TURN_WITH_RESIDUALS = {
    "auto": ("clarabel", "scs"),
    "scs": ("scs", "clarabel"),
    "clarabel": ("clarabel", "scs"),
}


def design(
    model: Model,
    problem: SizedProblem,
    *,
    solver: str = "auto",
    check: bool = True,
    residuals: Residuals | None = None,
) -> Schedule:
    """The schedule of least cost for this model, within the problem's limits.

    With `residuals`, the gains are those of the paper's direct or regularised design.

    Raises:
        InfeasibleError: if there is none.
        VerificationError: if no solver finds one that passes the check.
    """
    solvers = (_IN_TURN if residuals is None else _IN_TURN_WITH_RESIDUALS)[solver]
    schedule, on_target = _first_on_target(model, problem, solvers, residuals, check)
    if on_target and limit_breach(schedule):
        from ddcs_ros.synthesis.chance.design import design_within_limits

        schedule = design_within_limits(model, problem, solver=solver, unconstrained=schedule)
        if check:
            verify(schedule)
    return schedule


def _first_on_target(
    model: Model,
    problem: SizedProblem,
    solvers: tuple[str, ...],
    residuals: Residuals | None,
    check: bool,
) -> tuple[Schedule, bool]:
    """Only `riccati` proves a target infeasible. From the others, that is one more failure."""
    faults, rejected = {}, []
    for solver in solvers:
        try:
            with np.errstate(all="ignore"):
                schedule = _attempt(model, problem, solver, residuals)
        except InfeasibleError as error:
            if solver == "riccati":
                raise
            faults[solver] = str(error).rstrip(".")
        except InputError as error:  # Too large for this solver.
            if not faults:
                raise
            faults[solver] = str(error).partition(". ")[0]
        except VerificationError as error:
            faults[solver] = str(error)
        except (np.linalg.LinAlgError, ArithmeticError):
            faults[solver] = "the numbers outgrew double precision"
        else:
            miss = target_miss(schedule)
            if miss is None:
                return schedule, True
            faults[solver] = miss
            rejected.append(schedule)
    if rejected and not check:
        return rejected[0], False
    raise VerificationError(
        "No schedule passed the check ("
        + "; ".join(f"{solver}: {fault}" for solver, fault in faults.items())
        + ")."
        + (_advice(problem, solvers) if residuals is None else "")
    )


def _attempt(
    model: Model, problem: SizedProblem, solver: str, residuals: Residuals | None
) -> Schedule:
    first = None
    if solver == "riccati":
        first = steady_sweep(normalize(model, problem))
        feedforward, means = plan_mean(model, problem, first)
    else:
        from ddcs_ros.synthesis.mean_qp import solve_mean_qp

        feedforward, means = solve_mean_qp(model, problem)
    feedback = optimal_feedback(model, problem, solver=solver, residuals=residuals, first=first)
    return propagate(
        model,
        problem,
        feedback.gains,
        feedforward,
        means=means,
        method="model_based",
        solver=solver,
        duality_gap=feedback.duality_gap,
    )


def _advice(problem: SizedProblem, solvers: tuple[str, ...]) -> str:
    remedies = ["a wider target_covariance", "another horizon"]
    if problem.terminal == "exact":
        remedies.insert(0, "terminal: at_most")
    if len(solvers) == 1:
        remedies.insert(0, "solver: auto")
    return f" Try {', or '.join(remedies)}."
