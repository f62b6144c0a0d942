"""The unknowns of a noisy plant as one vector, in units that the data set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import cholesky, inverse_root
from ddcs_ros.synthesis.identification.least_squares import CenteredFit


@dataclass(frozen=True, eq=False)
class Parameters:
    """A linear map from a vector to the dynamics, the process noise W and the sensor noise V.

    The vector's first `n_dynamics` entries move the dynamics away from least squares. The others
    are the free entries of the `noise` matrix diag(W, V), whitened so that it starts as the
    identity. Every entry matters about equally, whatever the units and the operating point.
    """

    start: CenteredFit
    correlated_sensors: bool = False

    @property
    def n_dynamics(self) -> int:
        """The number of entries in A, B and the offset."""
        return self.start.dynamics.size

    @cached_property
    def floor(self) -> Array:
        """A trace of noise, which keeps the likelihood finite when some states have none."""
        return np.diag(1e-8 * np.diag(self.start.residual) + 1e-4 * self.start.rounding)

    @cached_property
    def noise_basis(self) -> Array:
        """The whitened noise matrix that each of the vector's last entries stands for."""
        n = len(self.floor)
        free = np.eye(2 * n, dtype=bool)
        free[:n, :n] = True
        free[n:, n:] |= self.correlated_sensors
        rows, columns = np.nonzero(np.triu(free))
        basis = np.zeros((len(rows), 2 * n, 2 * n))
        each = np.arange(len(rows))
        basis[each, rows, columns] = basis[each, columns, rows] = 1.0
        return basis

    @property
    def sensor_entries(self) -> NDArray[np.intp]:
        """Where in the vector V is."""
        n = len(self.floor)
        return self.n_dynamics + np.flatnonzero(self.noise_basis[:, n:].any(axis=(1, 2)))

    @property
    def initial(self) -> Array:
        """Least squares, with its residuals shared between the two kinds of noise."""
        n = len(self.floor)
        # No direction can have more sensor noise than its measurements have variance.
        seen = inverse_root(self.start.spread + self.floor) @ self._roots[1]
        sensor = min(1.0, 0.5 / float(np.linalg.norm(seen, 2)) ** 2)
        return self.vector(np.zeros(self.n_dynamics), np.diag(np.repeat([1.0, sensor], n)))

    def vector(self, dynamics: Array, noise: Array) -> Array:
        """The vector that begins with `dynamics` and has this `noise` matrix, or rows of them."""
        entries = np.tensordot(noise, np.triu(self.noise_basis), ((-2, -1), (1, 2)))
        return np.concatenate([dynamics, entries], axis=-1)

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        """Of the dynamics, W and V by each entry of the vector."""
        units = np.eye(len(self.initial))
        return (self._departure(units), *self.covariances(self.noise(units)))

    def dynamics(self, vectors: Array) -> Array:
        """The matrix [A B offset] about the data's center, for one vector or for rows of them."""
        return self.start.dynamics + self._departure(vectors)

    def dynamics_about_origin(self, vectors: Array) -> tuple[Array, Array, Array]:
        """A, B and the offset of a `Model`, for one vector or for rows of them."""
        dynamics, center, n = self.dynamics(vectors), self.start.center, len(self.floor)
        offset = dynamics[..., -1] + center[:n] - dynamics[..., :-1] @ center
        return dynamics[..., :n].copy(), dynamics[..., n:-1].copy(), offset

    def noise(self, vectors: Array) -> Array:
        """The whitened matrix diag(W, V), for one vector or for rows of them."""
        return np.tensordot(vectors[..., self.n_dynamics :], self.noise_basis, 1)

    def covariances(self, noise: Array) -> tuple[Array, Array]:
        """W and V, in the user's units, from `noise` matrices."""
        n = len(self.floor)
        process, sensor = self._roots
        return process @ noise[..., :n, :n] @ process.T, sensor @ noise[..., n:, n:] @ sensor.T

    def _departure(self, vectors: Array) -> Array:
        shape = (*vectors.shape[:-1], *self.start.dynamics.shape)
        return self._roots[0] @ vectors[..., : self.n_dynamics].reshape(shape) @ self.start.whitener

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """Square roots of the first W and V: residuals have covariance W + V + A V A'."""
        residual = self.start.residual + self.floor
        white = inverse_root(residual)
        both = np.vstack([white, white @ self.start.dynamics[:, : len(white)]])
        return cholesky(0.7 * residual), np.diag(np.sqrt(0.3 / (both**2).sum(axis=0)))
