"""The covariance part of the semidefinite program, in coordinates fitted to an earlier solution.

Limits push the covariance many decades from the target's on its way, so no one set of units suits
every step. Let K_k be the earlier gains and C_k a root of their covariance. Here x = C_k a and
u = K_k x + D_k b, with D_k diagonal, and the unknown M_k is the covariance of [a, b]: close to
diag(I, 0) near a solution, whatever the user's units.

Sensor noise of covariance L L' adds G G' to the covariance of b, where G = D_k^-1 K L for the new
gains K. To first order these are affine in the unknown, which makes that term convex as well.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.linalg import square_root, stacked, transposed
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.solvers.blocks import entries
from ddcs_ros.synthesis.solvers.semidefinite import CovarianceDynamics, semidefinite_stack

_LEAST_SPREAD = 0.01
"""Coordinates stay regular where the earlier covariance is below this share of the target's."""


class LocalCovarianceProgram:
    """The unknown covariances of a schedule near `earlier`, whose cost is about `cost_unit`.

    Attributes:
        constraints: the dynamics, and the initial and the terminal covariance.
        cost: the covariance cost.
        change: the mean square of the unknowns' distance from the earlier solution.
    """

    def __init__(self, earlier: Schedule, cost_unit: float) -> None:
        model, problem, self._earlier = earlier.model, earlier.problem, earlier
        steps, m, n = earlier.gains.shape
        self._unknown, self.constraints = semidefinite_stack(steps, n + m)
        self._a, self._b = np.eye(n, n + m), np.eye(m, n + m, n)

        target = problem.target_covariance
        roots = np.linalg.cholesky([*(earlier.covariances[:-1] + _LEAST_SPREAD * target), target])
        self._whiten = np.linalg.inv(roots)
        effects = np.linalg.norm(self._whiten[1:] @ model.B, axis=1)
        expenses = np.sqrt(problem.input_weight.diagonal(0, 1, 2) / cost_unit)
        self._units = 1 / np.maximum(effects, expenses)[:, :, None]
        to_state = roots[:-1] @ self._a
        to_input = earlier.gains @ to_state + self._units * self._b

        spread = self._white(earlier.covariances)[:-1]
        self._precision = np.linalg.inv(spread + 1e-6 * np.eye(n))
        self._sensor = self._white(model.sensor_covariance)[:-1]
        flat = self._unknown
        self.change = cp.sum_squares(flat - (self._a.T @ spread @ self._a).ravel()) / steps
        if model.sensor_covariance.any():
            flat = flat + self._sensor_noise()
        to_next = self._whiten[1:] @ (model.A @ to_state + model.B @ to_input)
        noise = stacked(model.process_covariance, steps)
        sources = self._white(np.concatenate([problem.initial_covariance[None], noise]))
        dynamics = CovarianceDynamics(flat, to_next, sources, exact=problem.terminal == "exact")
        self.constraints += dynamics.constraints

        weights = transposed(to_state) @ problem.state_weight @ to_state
        weights += transposed(to_input) @ problem.input_weight @ to_input
        self.cost = weights.ravel() @ flat
        self._flat, self._to_signals = flat, np.concatenate([to_state, to_input], axis=1)
        self._final = roots[-1] @ dynamics.final @ roots[-1].T

    def variances(self, steps: Indices, directions: Array) -> Any:
        """Of each direction times [x; u] at its step, where x is as measured."""
        (horizon, _, size), model = self._to_signals.shape, self._earlier.model
        on_state, last = directions[:, : model.n_states], steps == horizon
        early = np.where(last, 0, steps)
        readouts = (directions[:, None] @ self._to_signals[early])[:, 0] * ~last[:, None]
        products = readouts[:, :, None] * readouts[:, None]
        layout = (products.reshape(len(steps), 1, -1), early, np.arange(len(steps) + 1))
        by_moments = sparse.bsr_matrix(layout, shape=(len(steps), horizon * size**2)).tocsr()
        by_moments.eliminate_zeros()
        by_final = (on_state[:, :, None] * on_state[:, None]).reshape(len(steps), -1)
        at_end = sparse.csr_matrix(by_final * last[:, None]) @ cp.vec(self._final, order="C")
        return by_moments @ self._flat + at_end + by_final @ model.sensor_covariance.ravel()

    def covariance(self, step: int, readout: Array) -> Any:
        """Of `readout` times the true state, at a step before the last."""
        size = self._to_signals.shape[2]
        moments = cp.reshape(self._flat[step * size**2 :][: size**2], (size, size), order="C")
        picked = readout @ self._to_signals[step, : readout.shape[1]]
        return picked @ moments @ picked.T

    def gains(self) -> Array:
        """Once solved: the regression of the input on the measured state."""
        steps, m, n = self._earlier.gains.shape
        moments = self._unknown.value.reshape(steps, n + m, n + m)
        cross = moments[:, n:, :n] @ (np.eye(n) + self._precision @ self._sensor)
        change = cross @ np.linalg.pinv(moments[:, :n, :n] + self._sensor, 1e-9, hermitian=True)
        return self._earlier.gains + self._units * change @ self._whiten[:-1]

    def _white(self, covariances: Array) -> Array:
        """Covariances of x as covariances of a, for steps 0 to N."""
        return self._whiten @ covariances @ transposed(self._whiten)

    def _sensor_noise(self) -> Any:
        """At least G G' in the corner of b, by holding [[I, G'], [G, that]] semidefinite."""
        steps, m, n = self._earlier.gains.shape
        roots = np.array([square_root(sensor) for sensor in self._sensor])
        present = self._earlier.gains @ np.linalg.solve(self._whiten[:-1], roots) / self._units
        a, b = stacked(self._a, steps), stacked(self._b, steps)
        bordered, cones = semidefinite_stack(steps, n + m)
        (rows, columns), (inputs, noises) = np.triu_indices(n), np.indices((m, n)).reshape(2, -1)
        change = entries(b, inputs, transposed(self._precision @ roots) @ a, noises) @ self._unknown
        self.constraints += [
            *cones,
            entries(a, rows, a, columns) @ bordered == np.tile(1.0 * (rows == columns), steps),
            entries(b, inputs, a, noises) @ bordered == present.ravel() + change,
        ]
        corner = self._b.T @ np.ones((m, m)) @ self._b
        return cp.multiply(np.tile(corner.ravel(), steps), bordered)
