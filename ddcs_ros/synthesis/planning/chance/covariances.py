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

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import square_root, transposed
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.solvers.sdp import MAX_SIZE

_LEAST_SPREAD = 0.01
"""Coordinates stay regular where the earlier covariance is below this share of the target's."""


class LocalCovarianceProgram:
    """The unknown covariances of a schedule near `earlier`, whose cost is about `cost_unit`.

    Attributes:
        constraints: the dynamics, and the initial and the terminal covariance.
        cost: the covariance cost.
        variances: of the inputs, flat, and then of the measured states.
        change: the mean square of the unknowns' distance from the earlier solution.
        final: Sigma_N, in units where the target is the identity.
    """

    def __init__(self, earlier: Schedule, cost_unit: float) -> None:
        model, problem, self._earlier = earlier.model, earlier.problem, earlier
        steps, m, n = earlier.gains.shape
        _require_tractable(steps, n + m)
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
        self._unknown = flat = _semidefinite(steps, n + m)
        self.change = cp.sum_squares(flat - (self._a.T @ spread @ self._a).ravel()) / steps
        self.constraints: list[Any] = []
        if model.sensor_covariance.any():
            flat = flat + self._sensor_noise()
        to_next = self._whiten[1:] @ (model.A @ to_state + model.B @ to_input)
        self.final = self._follow(flat, to_next)

        weights = transposed(to_state) @ problem.state_weight @ to_state
        weights += transposed(to_input) @ problem.input_weight @ to_input
        self.cost = weights.ravel() @ flat
        at_end = cp.sum(cp.multiply(roots[-1] @ self.final, roots[-1]), axis=1)
        of_states = cp.hstack([_diagonals(to_state) @ flat, at_end])
        of_states += np.tile(model.sensor_covariance.diagonal(), steps + 1)
        self.variances = cp.hstack([_diagonals(to_input) @ flat, of_states])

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

    def _follow(self, flat: Any, to_next: Array) -> Any:
        """Lead the covariance from the initial one to the target, and return the final one."""
        model, problem = self._earlier.model, self._earlier.problem
        steps, n, size = to_next.shape
        rows, columns = np.triu_indices(n)
        now, after = (
            _entries(each, rows, each, columns) for each in (self._each(self._a), to_next)
        )
        delay = sparse.eye(now.shape[0], k=-len(rows), format="csr")
        added = self._white(
            np.array([problem.initial_covariance, *[model.process_covariance] * steps])
        )
        last = cp.reshape(flat[-(size**2) :], (size, size), order="C")
        final = to_next[-1] @ last @ to_next[-1].T + added[-1]
        room = np.eye(n) - final
        self.constraints += [
            (now - delay @ after) @ flat == added[:-1, rows, columns].ravel(),
            room[rows, columns] == 0 if problem.terminal == "exact" else room >> 0,
        ]
        return final

    def _sensor_noise(self) -> Any:
        """At least G G' in the corner of b, by holding [[I, G'], [G, that]] semidefinite."""
        steps, m, n = self._earlier.gains.shape
        roots = np.array([square_root(sensor) for sensor in self._sensor])
        present = self._earlier.gains @ np.linalg.solve(self._whiten[:-1], roots) / self._units
        a, b, bordered = self._each(self._a), self._each(self._b), _semidefinite(steps, n + m)
        (rows, columns), (inputs, noises) = np.triu_indices(n), np.indices((m, n)).reshape(2, -1)
        change = (
            _entries(b, inputs, transposed(self._precision @ roots) @ a, noises) @ self._unknown
        )
        self.constraints += [
            _entries(a, rows, a, columns) @ bordered == np.tile(1.0 * (rows == columns), steps),
            _entries(b, inputs, a, noises) @ bordered == present.ravel() + change,
        ]
        corner = self._b.T @ np.ones((m, m)) @ self._b
        return cp.multiply(np.tile(corner.ravel(), steps), bordered)

    def _each(self, matrix: Array) -> Array:
        return np.broadcast_to(matrix, (self._earlier.horizon, *matrix.shape))


def _semidefinite(count: int, size: int) -> Any:
    """Semidefinite unknowns M_k, flat and end to end."""
    return cp.hstack([cp.vec(cp.Variable((size, size), PSD=True), order="F") for _ in range(count)])


def _entries(left: Array, rows: Any, right: Array, columns: Any) -> Any:
    """The map from the flat unknowns to (left[k] M_k right[k]')[rows, columns], for every k."""
    products = left[:, rows, :, None] * right[:, columns, None, :]
    blocks = products.reshape(len(left), len(rows), -1)
    return sparse.block_diag([sparse.csr_matrix(block) for block in blocks], format="csr")


def _diagonals(readouts: Array) -> Any:
    every = np.arange(readouts.shape[1])
    return _entries(readouts, every, readouts, every)


def _require_tractable(steps: int, size: int) -> None:
    if steps * (size * (size + 1) // 2) ** 2 > MAX_SIZE:
        raise InputError(
            "These limits take a semidefinite program, which is too large at "
            f"{steps} steps and {size} states and inputs. Widen the limits, and use solver: auto."
        )
