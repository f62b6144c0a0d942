"""Where plants near one model land, from the derivatives of the landing by the parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import cholesky, inverse_root, transposed
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.model_parts import DYNAMICS_PARTS, OUTPUT_PARTS
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import (
    propagate_covariance,
    propagate_mean,
    transitions_to_end,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearizedEnsemble(PlantEnsemble):
    """Fully measured plants whose `terminal_moments`, and so `misses`, are approximate.

    The landing is expanded in a plant's departure from `center`, so the work for each plant does
    not grow with the horizon. The law must have no state. A `subset` is exact again.
    """

    center: Model

    @classmethod
    def about(cls, center: Model, plants: PlantEnsemble) -> LinearizedEnsemble:
        """These `plants`, as departures from `center`."""
        parts = (getattr(plants, name) for name in DYNAMICS_PARTS + OUTPUT_PARTS)
        return cls(*parts, plain=plants.plain, center=center)

    def terminal_moments(self, law: OutputFeedback, problem: SizedProblem) -> Array:
        """As for any ensemble, but from derivatives.

        The final error is Z [s; 1] plus what the noise causes, where s is the whitened start. Its
        moment is Z Z' + S, and Z and S are taken to first order. Let G_k be the closed loop's
        transition from step k + 1 to the end, D = [A B offset], and r_k = [x_k; u_k; 1]. Then

            dZ = sum of G_k dD Z_k,
            dS = sum of G_k (dD C_k + C_k' dD' + dW + B K_k dV K_k' B') G_k',

        where Z_k is to r_k as Z is to the error, and C_k is what the noise adds to the covariance
        of r_k with x_{k+1}.
        """
        model, gains, n = self.center, law.matrices, self.center.n_states
        white, fed_back = inverse_root(problem.target_covariance), model.B @ gains
        loop = model.A + fed_back
        to_end = white @ transitions_to_end(loop)[1:]

        start = np.column_stack([cholesky(problem.initial_covariance), problem.initial_mean])
        constant = np.broadcast_to(np.eye(n + 1)[n:], (len(law), 1, n + 1))
        biases = law.biases[..., None] * constant
        paths = propagate_mean(loop, start, model.B @ biases + model.offset[:, None] * constant)
        regressors = np.concatenate([paths[:-1], gains @ paths[:-1] + biases, constant], axis=1)
        of_root = _sandwich(to_end, transposed(regressors))
        roots = self._departures[:, : len(of_root)] @ transposed(of_root).reshape(len(of_root), -1)
        roots += (white @ (paths[-1] - problem.target_mean[:, None] * constant[0])).T.ravel()
        roots = roots.reshape(-1, n + 1, n)

        by_sensor = model.sensor_covariance @ transposed(fed_back)
        noise = model.process_covariance + fed_back @ by_sensor
        spreads = propagate_covariance(loop, np.zeros((n, n)), noise)
        with_next = spreads[:-1] @ transposed(loop)
        cross = [with_next, gains @ (with_next + by_sensor), np.zeros((len(law), 1, n))]
        by_dynamics = _sandwich(to_end, to_end @ transposed(np.concatenate(cross, axis=1)))
        sensor_to_end = to_end @ fed_back
        of_spread = [
            by_dynamics + transposed(by_dynamics),
            _sandwich(to_end, to_end),
            _sandwich(sensor_to_end, sensor_to_end),
        ]
        moments = (self._departures @ np.concatenate(of_spread).reshape(-1, n * n)).reshape(
            -1, n, n
        )
        moments += white @ spreads[-1] @ white.T
        moments += transposed(roots) @ roots.copy()  # The product with itself takes a slower path.
        return np.asarray(moments)

    @cached_property
    def _departures(self) -> Array:
        """A row for each plant: the entries of dD, dW and dV."""

        def entries(plants: PlantEnsemble) -> Array:
            dynamics = np.concatenate([plants.A, plants.B, plants.offset[..., None]], axis=2)
            parts = (dynamics, plants.process_covariance, plants.sensor_covariance)
            return np.hstack([part.reshape(len(plants), -1) for part in parts])

        departures = entries(self)
        departures -= entries(PlantEnsemble.of(self.center))
        return departures


def _sandwich(left: Array, right: Array) -> Array:
    """The derivatives of the sum of left[k] X right[k]', one matrix for each entry of X."""
    (steps, a, i), (_, b, j) = left.shape, right.shape
    products = left.reshape(steps, -1).T @ right.reshape(steps, -1)
    return np.asarray(products.reshape(a, i, b, j).transpose(1, 3, 0, 2).reshape(i * j, a, b))
