"""The optimum without limits, from the first solver whose answer meets the target."""

import numpy as np

from ddcs_ros.errors import InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import propagate
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.check import target_miss
from ddcs_ros.synthesis.planning.feedback import optimal_feedback
from ddcs_ros.synthesis.planning.normalization import mean_problem, normalize
from ddcs_ros.synthesis.solvers.mean import solve_mean
from ddcs_ros.synthesis.solvers.mean_qp import solve_mean_qp
from ddcs_ros.synthesis.solvers.normalized import ResidualInputs
from ddcs_ros.synthesis.solvers.riccati.sweep import steady_sweep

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


def design_unconstrained(
    model: Model,
    problem: SizedProblem,
    *,
    solver: str = "auto",
    check: bool = True,
    residuals: ResidualInputs | None = None,
) -> Schedule:
    """The schedule of least cost that meets the target, whether or not it keeps the limits.

    Without `check`, one that misses the target is returned if no solver does better.

    Raises:
        InfeasibleError: if `riccati` proves that there is none. From the other solvers, that
            opinion is one more failure.
        VerificationError: if no solver finds one that meets the target.
    """
    solvers = (_IN_TURN if residuals is None else _IN_TURN_WITH_RESIDUALS)[solver]
    faults, rejected = {}, []
    for solver in solvers:
        try:
            with np.errstate(all="ignore"):
                schedule = _attempt(model, problem, solver, residuals)
        except InfeasibleError as error:
            if solver == "riccati":
                raise
            faults[solver] = error.cause.rstrip(".")
        except InputError as error:  # Too large for this solver.
            if not faults:
                raise
            faults[solver] = error.cause.rstrip(".")
        except VerificationError as error:
            faults[solver] = error.cause
        except (np.linalg.LinAlgError, ArithmeticError):
            faults[solver] = "the numbers outgrew double precision"
        else:
            miss = target_miss(schedule)
            if miss is None:
                return schedule
            faults[solver] = miss
            rejected.append(schedule)
    if rejected and not check:
        return rejected[0]
    raise VerificationError(
        "No schedule passed the check ("
        + "; ".join(f"{solver}: {fault}" for solver, fault in faults.items())
        + ").",
        remedies=[_advice(problem, solvers)] if residuals is None else [],
    )


def _attempt(
    model: Model, problem: SizedProblem, solver: str, residuals: ResidualInputs | None
) -> Schedule:
    task, mean, first = normalize(model, problem), mean_problem(model, problem), None
    if solver == "riccati":
        first = steady_sweep(task)
        feedforward, means = solve_mean(first, mean)
    else:
        feedforward, means = solve_mean_qp(task, mean)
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
    return f"Try {', or '.join(remedies)}."
