"""The covariance part of the semidefinite program, in coordinates fitted to an earlier solution.

Limits push the covariance many decades from the target's on its way, so no one set of units suits
every step. Let K_k be the earlier gains and C_k a root of their covariance. Here x = C_k a and
u = K_k x + D_k b, with D_k diagonal, and the unknown is the covariance of [a, b]: close to
diag(I, 0) near a solution, whatever the user's units.

Sensor noise of covariance L L' adds G G' to the covariance of b, where G = D_k^-1 K L for the new
gains K. To first order these are affine in the unknown, which makes that term convex as well.
"""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.linalg import transposed
from ddcs_ros.synthesis.schedule import Schedule
from ddcs_ros.synthesis.sdp import MAX_SIZE

_LEAST_SPREAD = 0.01
"""Coordinates stay regular where the earlier covariance is below this share of the target's."""


class Moments:
    """The unknown covariances of a schedule near `earlier`, whose cost is about `cost_unit`.

    Attributes:
        constraints: the dynamics, and the initial and the terminal covariance.
        cost: the covariance cost.
        variances: of the inputs, flat, and then of the measured states.
        change: the mean square of the unknowns' distance from the earlier solution.
        final: Sigma_N, in units where the target is the identity.
    """

    def __init__(self, earlier: Schedule, cost_unit: float) -> None:
        model, problem = earlier.model, earlier.problem
        steps, m, n = earlier.gains.shape
        _require_tractable(steps, n + m)
        target = problem.target_covariance
        roots = np.linalg.cholesky([*(earlier.covariances[:-1] + _LEAST_SPREAD * target), target])
        whiten = np.linalg.inv(roots)
        cheapness = np.sqrt(problem.input_weight.diagonal(0, 1, 2) / cost_unit)
        units = 1 / np.maximum(np.linalg.norm(whiten[1:] @ model.B, axis=1), cheapness)
        self._earlier, self._whiten, self._units = earlier, whiten[:-1], units
        self._sensor = (whiten @ model.sensor_covariance @ transposed(whiten))[:-1]
        spread = (whiten @ earlier.covariances @ transposed(whiten))[:-1]
        self._precision = np.linalg.inv(spread + 1e-6 * np.eye(n))

        to_state = roots[:-1] @ np.eye(n, n + m)
        to_input = earlier.gains @ to_state + units[:, :, None] * np.eye(m, n + m, n)
        to_next = whiten[1:] @ (model.A @ to_state + model.B @ to_input)
        self._unknown = flat = _definite(steps, n + m)
        unchanged = np.eye(n + m, n) @ spread @ np.eye(n, n + m)
        self.change = cp.sum_squares(flat - unchanged.ravel()) / steps
        self.constraints = []
        if model.sensor_covariance.any():
            flat = flat + self._sensor_noise()

        upper = np.ravel_multi_index(np.triu_indices(n), (n, n))
        now = _blocks([np.kron(*[np.eye(n, n + m)] * 2)[upper]] * steps)
        after = _blocks(np.kron(each, each)[upper] for each in to_next)
        sources = np.array([problem.initial_covariance, *[model.process_covariance] * steps])
        sources = whiten @ sources @ transposed(whiten)
        delay = sparse.eye(now.shape[0], k=-len(upper), format="csr")
        given = sources[:-1].reshape(steps, -1)[:, upper].ravel()
        self.constraints.append((now - delay @ after) @ flat == given)

        last = cp.reshape(flat[-((n + m) ** 2) :], (n + m, n + m), order="C")
        self.final = to_next[-1] @ last @ to_next[-1].T + sources[-1]
        gap = np.eye(n) - self.final
        exact = problem.terminal == "exact"
        self.constraints.append(gap[np.triu_indices(n)] == 0 if exact else gap >> 0)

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
        return self._earlier.gains + self._units[:, :, None] * change @ self._whiten

    def _sensor_noise(self) -> Any:
        """At least G G' in the corner of b, by holding [[I, G'], [G, that]] semidefinite."""
        steps, m, n = self._earlier.gains.shape
        values, vectors = np.linalg.eigh(self._sensor)
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        slopes = self._precision @ root
        present = (
            self._earlier.gains @ np.linalg.solve(self._whiten, root) / self._units[:, :, None]
        )

        bordered, a, b = _definite(steps, n + m), np.eye(n, n + m), np.eye(m, n + m, n)
        upper = np.ravel_multi_index(np.triu_indices(n), (n, n))
        change = _blocks(np.kron(b, slope.T @ a) for slope in slopes) @ self._unknown
        self.constraints += [
            _blocks([np.kron(a, a)[upper]] * steps) @ bordered
            == np.tile(np.eye(n).ravel()[upper], steps),
            _blocks([np.kron(b, a)] * steps) @ bordered == present.ravel() + change,
        ]
        return _blocks([np.kron(b.T @ b, b.T @ b)] * steps) @ bordered


def _definite(count: int, size: int) -> Any:
    """Semidefinite unknowns, flat and end to end. On these, kron(P, Q) acts as P M Q'."""
    return cp.hstack([cp.vec(cp.Variable((size, size), PSD=True), order="F") for _ in range(count)])


def _blocks(matrices: Iterable[Array]) -> Any:
    return sparse.block_diag([sparse.csr_matrix(matrix) for matrix in matrices], format="csr")


def _diagonals(readouts: Array) -> Any:
    """The map from the flat unknowns M_k to the diagonals of readouts[k] M_k readouts[k]'."""
    products = readouts[..., :, None] * readouts[..., None, :]
    return _blocks(products.reshape(*readouts.shape[:2], -1))


def _require_tractable(steps: int, size: int) -> None:
    if steps * (size * (size + 1) // 2) ** 2 > MAX_SIZE:
        raise InputError(
            f"The limits leave so little room that they take a semidefinite program, which is too "
            f"large at {steps} steps and {size} states and inputs. Widen the limits."
        )
