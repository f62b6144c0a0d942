"""Covariance steering as a semidefinite program, in cvxpy.

One program serves all of the paper's designs. Restricted to the row space of the data, its
S_k and Y_k are the second moments of the state, the input and, where the data are noisy, a few
further coordinates that act on the state through the residuals. docs/method.md derives this.
"""

import math
from contextlib import suppress

import cvxpy as cp
import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import symmetrized, transposed
from ddcs_ros.synthesis.solvers.normalized import Normalized, ResidualInputs, Solution
from ddcs_ros.synthesis.solvers.riccati.dither import absorb_dither
from ddcs_ros.synthesis.solvers.riccati.sweep import sweep
from ddcs_ros.synthesis.solvers.semidefinite import CovarianceDynamics, run, semidefinite_stack


class CovarianceProgram:
    """The variables, cost and constraints of the program, in normalised units.

    The unknown at each step below N is the covariance of [z, scaled input, residual terms]. Its
    blocks are Sigma_k, K_k Sigma_k and at least K_k Sigma_k K_k'.
    """

    def __init__(self, task: Normalized, residuals: ResidualInputs | None = None) -> None:
        self._task, self._input_units = task, task.input_units()
        steps, n, m = task.B.shape
        effects = np.empty((n, 0)) if residuals is None else task.whitening @ residuals.effects
        strengths = np.linalg.norm(effects, axis=0)
        size = n + m + len(strengths)
        self._flat, cones = semidefinite_stack(steps, size)
        blocks = [task.A, task.B * self._input_units, linalg.stacked(effects / strengths, steps)]
        sources = np.zeros((steps + 1, n, n))
        sources[0], sources[1:] = task.initial_covariance, 0 if task.noise is None else task.noise
        dynamics = CovarianceDynamics(
            self._flat, np.concatenate(blocks, axis=2), sources, exact=task.exact
        )
        self._terminal = dynamics.terminal
        self.constraints = [*cones, *dynamics.constraints]

        weights = np.zeros((steps, size, size))
        weights[:, :n, :n] = task.state_weight
        input_scale = np.outer(self._input_units, self._input_units)
        weights[:, n : n + m, n : n + m] = task.input_weight * input_scale
        self.cost_unit = float(np.abs(weights).max())
        self.cost = weights.ravel() / self.cost_unit @ self._flat
        if residuals is not None and residuals.penalty:
            # The paper's |Pi S_k|, which is defined in the units of the data.
            rows = np.eye(size)[n + m :] / strengths[:, None]
            to_data = np.kron(rows, task.coloring @ np.eye(n, size))
            norms = cp.norm(cp.reshape(self._flat, (steps, -1), order="C") @ to_data.T, 2, axis=1)
            self.cost += residuals.penalty / self.cost_unit * cp.sum(norms)

    def multiplier(self) -> Array:
        """Of the terminal constraint, once solved."""
        found = self._terminal.dual_value
        if self._task.exact:
            triangle = np.zeros_like(self._task.A[0])
            triangle[np.triu_indices(len(triangle))] = found
            found = triangle
        return symmetrized(np.atleast_2d(found)) * self.cost_unit

    def gains(self, least_variance: float) -> tuple[Array, Array]:
        """Once solved: K_k, and a root of the input's covariance that K_k does not explain.

        The gains ignore directions in which z varies by less than `least_variance`.
        """
        steps, n, m = self._task.B.shape
        size = math.isqrt(self._flat.size // steps)
        units = np.concatenate([np.ones(n), self._input_units])
        moments = self._flat.value.reshape(steps, size, size)[:, : n + m, : n + m]
        moments = moments * np.outer(units, units)
        variances, axes = np.linalg.eigh(moments[:, :n, :n])
        variances[variances < least_variance] = np.inf
        gains = moments[:, n:, :n] @ (axes / variances[:, None]) @ transposed(axes)
        unexplained = moments[:, n:, n:] - gains @ moments[:, :n, n:]
        return gains, np.array([linalg.square_root(each) for each in unexplained])


def solve_sdp(task: Normalized, solver: str, residuals: ResidualInputs | None = None) -> Solution:
    """Solve the program, and keep the best of several ways to read gains from its solution.

    The paper's K_k divides by Sigma_k, which a fast closed loop makes nearly singular. The LQR
    policy for the terminal multiplier is the same policy, without that division.
    """
    program = CovarianceProgram(task, residuals)
    run(program.cost, program.constraints, solver)
    gains, unexplained = program.gains(1e-12)
    readings = [program.gains(1e-6)[0]]
    # With no penalty, the direct design claims Sigma_k = 0. Dividing by that is only a lottery.
    if residuals is None or residuals.penalty:
        readings.insert(0, gains)
    if residuals is None:
        with suppress(np.linalg.LinAlgError):
            readings.insert(0, sweep(task, program.multiplier()).gains)
    if residuals is None and task.exact:
        with suppress(np.linalg.LinAlgError):
            readings.append(absorb_dither(task, gains, unexplained))
    return Solution(_best(task, readings), program.multiplier(), None)


def _best(task: Normalized, readings: list[Array]) -> Array:
    """The cheapest of those that come nearest to the target; in a near tie, the first."""
    misses, costs = np.transpose([task.outcome(gains) for gains in readings])
    near = misses <= max(1e-6, misses.min())
    return readings[np.argmax(near & (costs <= costs[near].min() * (1 + 1e-6)))]
