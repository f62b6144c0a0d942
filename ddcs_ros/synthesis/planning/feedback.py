"""The optimal gains for a known model, sensor noise included."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import propagate_covariance, step_noise
from ddcs_ros.synthesis.planning.normalization import normalize
from ddcs_ros.synthesis.solvers.normalized import Normalized, ResidualInputs
from ddcs_ros.synthesis.solvers.riccati import solver as riccati
from ddcs_ros.synthesis.solvers.riccati.sweep import Sweep, steady_sweep

_SETTLED = 2e-5
_MOST_ROUNDS = 60
_SOLVER_SHARE = 0.1
"""Of a tolerance, the share left to each solve. The sensor noise may take all of it."""


@dataclass(frozen=True, eq=False)
class Feedback:
    """Gains, with the terminal weight whose LQR policy they are, in the user's units."""

    gains: Array
    multiplier: Array
    duality_gap: float | None


Solve = Callable[[Normalized, Feedback | None, Sweep | None], Feedback]


def optimal_feedback(
    model: Model,
    problem: SizedProblem,
    *,
    solver: str = "riccati",
    start: Feedback | None = None,
    residuals: ResidualInputs | None = None,
    first: Sweep | None = None,
    tolerance: float = 0.0,
) -> Feedback:
    """The gains of least cost that meet the target covariance, limits aside and unchecked.

    `start`, the answer to a similar problem, and `first`, a sweep of this one, save time. So does a
    `tolerance`: the share of the target by which the final covariance may be off.

    Raises:
        InfeasibleError: if there are none.
        VerificationError: if the solver fails.
    """
    solve = partial(_solve, solver=solver, residuals=residuals, tolerance=_SOLVER_SHARE * tolerance)
    settle = partial(_settle, model, solve=solve, tolerance=max(tolerance, _SETTLED))
    with np.errstate(all="ignore"):
        if not model.sensor_covariance.any():
            return solve(first.task if first else normalize(model, problem), start, first)
        found = settle(problem, last=start, first=first) or _calmer(problem, settle)
    if found is None:
        raise InfeasibleError(
            "No gains were found that reach target_covariance: gains that are high enough feed "
            "back too much sensor noise.",
            remedies=["Widen target_covariance, lengthen the horizon, or lessen the noise."],
        )
    return found


def _calmer(
    problem: SizedProblem, settle: Callable[[SizedProblem], Feedback | None]
) -> Feedback | None:
    """A heavy state weight asks for gains that amplify the sensor noise. Give up some of it."""

    def with_share(share: float) -> Feedback | None:
        return settle(replace(problem, state_weight=share * problem.state_weight))

    calmest = with_share(0.0) if problem.state_weight.any() else None
    return calmest and next(filter(None, map(with_share, (0.3, 0.1, 0.01))), calmest)


def _settle(
    model: Model,
    problem: SizedProblem,
    solve: Solve,
    tolerance: float,
    last: Feedback | None = None,
    first: Sweep | None = None,
) -> Feedback | None:
    """Design for the sensor noise that the last gains feed back, until that no longer changes.

    This problem is not convex, so neither the optimum nor a failure comes with a proof.
    """
    noise = None if last is None else step_noise(model, last.gains)
    for _ in range(_MOST_ROUNDS):
        task = normalize(model, problem, noise)
        try:
            last = solve(task, last, first)
        except InfeasibleError:
            if noise is None:  # The process noise alone is too much.
                raise
            return None
        noise = step_noise(model, last.gains)
        assert noise is not None
        surprise = task.whitening @ noise @ task.whitening.T
        if task.noise is not None:
            surprise -= task.noise
        closed_loop = task.A + task.B @ last.gains @ task.coloring
        effect = propagate_covariance(closed_loop, np.zeros_like(task.A[0]), surprise)[-1]
        if np.linalg.norm(effect) < tolerance:
            return replace(last, duality_gap=None)
    return None


def _solve(
    task: Normalized,
    start: Feedback | None,
    first: Sweep | None,
    *,
    solver: str,
    residuals: ResidualInputs | None,
    tolerance: float,
) -> Feedback:
    if solver == "riccati":
        guess = None if start is None else task.coloring.T @ start.multiplier @ task.coloring
        solution = riccati.solve(task, first or steady_sweep(task), guess, tolerance)
    else:
        from ddcs_ros.synthesis.solvers.sdp import solve_sdp

        solution = solve_sdp(task, solver, residuals)
    return Feedback(
        solution.gains @ task.whitening,
        task.whitening.T @ solution.multiplier @ task.whitening,
        solution.duality_gap,
    )
