"""The optimal gains for a known model, sensor noise included."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.errors import VerificationError
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.model import Model
from ddcs_ros.synthesis.normalized import Normalized, Residuals, normalize
from ddcs_ros.synthesis.problem import SizedProblem
from ddcs_ros.synthesis.propagation import spread, step_noise
from ddcs_ros.synthesis.riccati import solver as riccati
from ddcs_ros.synthesis.riccati.sweep import Sweep, steady_sweep

_SETTLED = 2e-5
_MOST_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Feedback:
    """Gains, with the terminal weight whose LQR policy they are, in the user's units."""

    gains: Array
    multiplier: Array
    duality_gap: float | None


def optimal_feedback(
    model: Model,
    problem: SizedProblem,
    *,
    solver: str = "riccati",
    start: Feedback | None = None,
    residuals: Residuals | None = None,
    first: Sweep | None = None,
) -> Feedback:
    """The gains of least cost that meet the target covariance, limits aside and unchecked."""
    with np.errstate(all="ignore"):
        if not model.sensor_covariance.any():
            return _solve(
                first.task if first else normalize(model, problem), solver, start, residuals, first
            )
        noise = None if start is None else step_noise(model, start.gains)
        for _ in range(_MOST_ROUNDS):
            task = normalize(model, problem, noise)
            start = _solve(task, solver, start, residuals, first)
            assumed = 0.0 if task.noise is None else task.noise
            noise = step_noise(model, start.gains)
            surprise = task.whitening @ noise @ task.whitening.T - assumed
            closed_loop = task.A + task.B @ start.gains @ task.coloring
            if np.linalg.norm(spread(closed_loop, 0 * task.A, surprise)[-1]) < _SETTLED:
                return Feedback(start.gains, start.multiplier, None)
    raise VerificationError("the gains and the sensor noise that they feed back did not settle")


def _solve(
    task: Normalized,
    solver: str,
    start: Feedback | None,
    residuals: Residuals | None,
    first: Sweep | None,
) -> Feedback:
    if solver == "riccati":
        guess = None if start is None else task.coloring.T @ start.multiplier @ task.coloring
        solution = riccati.solve(task, first or steady_sweep(task), guess)
    else:
        from ddcs_ros.synthesis.sdp import solve_sdp

        solution = solve_sdp(task, solver, residuals)
    return Feedback(
        solution.gains @ task.whitening,
        task.whitening.T @ solution.multiplier @ task.whitening,
        solution.duality_gap,
    )
