"""The regressors in standard units, as the nonlinear model takes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.identification.nonlinear.kernel import Kernel
from ddcs_ros.synthesis.identification.nonlinear.lags import Lags

_CREEP = 0.15
"""Of a usual change in a step: below it, a state counts as ever nearer to standing still."""


@dataclass(frozen=True, eq=False)
class Signals:
    """x = `matrix` ([z, u] - `center`): y_k, then its latest changes, then the inputs.

    Each has a variance of 1 in the data.
    """

    lags: Lags
    matrix: Array
    center: Array

    @classmethod
    def of(cls, lags: Lags, regressors: Array) -> Signals:
        """For these rows of [z, u]."""
        n, outputs = lags.n, lags.n * lags.p
        matrix = np.eye(regressors.shape[1])
        matrix[n:outputs] = matrix[: outputs - n] - matrix[n:outputs]
        middle = regressors.mean(axis=0)
        center = np.concatenate([lags.at_rest(middle[:n], middle[-lags.m :]), middle[-lags.m :]])
        sizes = np.sqrt((((regressors - center) @ matrix.T) ** 2).mean(axis=0))
        return cls(lags, matrix / np.where(sizes > 0, sizes, 1.0)[:, None], center)

    def standard(self, regressors: Array) -> Array:
        """x, for rows of [z, u]."""
        return (regressors - self.center) @ self.matrix.T

    def basis(self, points: Array) -> Array:
        """The terms with constant coefficients: 1, x, and each state's direction of motion.

        The last stand for dry friction, which is too abrupt for a smooth kernel.
        """
        return np.hstack([np.ones((len(points), 1)), points, self.directions(points)])

    def directions(self, points: Array) -> Array:
        """Between -1 and 1, for each state."""
        return np.tanh(points[:, self.changes] / _CREEP)

    def direction_slopes(self, points: Array) -> Array:
        """The derivative of each of the `directions` by its change."""
        return (1 - self.directions(points) ** 2) / _CREEP

    @property
    def changes(self) -> slice:
        """Where y_k - y_{k-1} is in x."""
        return slice(self.lags.n, 2 * self.lags.n)

    @property
    def groups(self) -> Indices:
        """A number for each state, for all the changes of each, and for all lags of each input."""
        n, m, p, q = self.lags.n, self.lags.m, self.lags.p, self.lags.q
        return np.r_[:n, np.tile(np.arange(n, 2 * n), p - 1), np.tile(2 * n + np.arange(m), q + 1)]

    def first_kernel(self) -> Kernel:
        """Coefficients that vary with the states, and hardly with their changes or the inputs."""
        n, p, q = self.lags.n, self.lags.p, self.lags.q
        sizes = (n, n, n * (p - 2), self.lags.m * (q + 1))
        theta = np.repeat([0.2 / n, 0.002 / n, 0.0, 0.002 / sizes[3]], sizes)
        return Kernel(theta, np.repeat([0.1, 0.1, 0.02, 0.1], sizes))
