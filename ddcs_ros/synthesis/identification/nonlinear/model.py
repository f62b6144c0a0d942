"""y_{k+1} = f(z_k, u_k) + e: a linear model plus a sparse Gaussian process, with its posterior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import square_root, transposed
from ddcs_ros.synthesis.identification.nonlinear.kernel import Kernel
from ddcs_ros.synthesis.identification.nonlinear.lags import Lags
from ddcs_ros.synthesis.identification.nonlinear.signals import Signals

_NEARBY = 300


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """f = y_k + `coefficients`' basis(x) + `weights`' k(x, `centers`), with x from `signals`.

    Attributes:
        roots: columns that span the uncertainty of [`coefficients`; `weights`].
        deviations: for each column of `roots` and each output, its standard deviation.
        whitener: takes k(x, `centers`) to features of unit prior variance.
        amplitudes: for each output, the standard deviation of the process where k(x, x) is 1.
        outputs, residuals: y_k and e of the transitions, in their order. Outliers count here.
        is_linear: whether the process explains no more than chance or a trifle would.
    """

    signals: Signals
    kernel: Kernel
    centers: Array
    coefficients: Array
    weights: Array
    roots: Array
    deviations: Array
    whitener: Array
    amplitudes: Array
    outputs: Array
    residuals: Array
    is_linear: bool
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    @property
    def lags(self) -> Lags:
        """What z holds."""
        return self.signals.lags

    @cached_property
    def input_scale(self) -> Array:
        """The standard deviation of each input in the data."""
        return 1 / self.signals.matrix.diagonal()[-self.lags.m :]

    def predict(self, states: Array, inputs: Array) -> Array:
        """The expected y_{k+1}, for rows of z and u."""
        x = self._standard(states, inputs)
        change = self.signals.basis(x) @ self.coefficients
        return states[:, : self.lags.n] + change + self.kernel(x, self.centers) @ self.weights

    def jacobians(self, states: Array, inputs: Array, *, friction: bool = False) -> Array:
        """The derivatives of `predict` by [z, u], of shape (rows, n, size of z + m).

        Dry friction counts only if asked for. At rest it looks like strong damping, which is no
        help against any but the smallest motion, so feedback must not rely on it.
        """
        x, signals = self._standard(states, inputs), self.signals
        linear, of_friction = np.split(self.coefficients[1:], [x.shape[1]])
        slopes = linear + self.kernel.slopes(x, self.centers, self.weights)
        if friction:
            slopes[:, signals.changes] += signals.direction_slopes(x)[:, :, None] * of_friction
        return transposed(slopes) @ signals.matrix + np.eye(self.lags.n, x.shape[1])

    def draw_errors(
        self, states: Array, inputs: Array, count: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """For `count` plants of the posterior, how far their values and Jacobians are from these.

        The shapes are (count, rows, n) and (count, rows, n, size of z + m). Far from the data the
        centers no longer span the process, and what they lack is added to the values.
        """
        x, (size, n) = self._standard(states, inputs), self.deviations.shape
        draws = (
            random.standard_normal((size, count, n)) @ self._correlated.T * self.deviations[:, None]
        )
        errors = self.roots @ draws.reshape(size, -1)
        near = self.kernel(x, self.centers)
        values = (np.hstack([self.signals.basis(x), near]) @ errors).reshape(len(x), count, n)
        lacking = self.kernel.variances(x) - ((near @ self.whitener) ** 2).sum(axis=1)
        unseen = random.standard_normal((count, n)) @ self._correlated.T * self.amplitudes
        values += np.sqrt(lacking.clip(0))[:, None, None] * unseen
        to_signals = self.signals.matrix.T
        gradients = (to_signals @ self.kernel.gradients(x, self.centers)).reshape(-1, len(near.T))
        slopes = (gradients @ errors[-len(near.T) :]).reshape(len(x), x.shape[1], -1)
        slopes += to_signals @ errors[1 : 1 + x.shape[1]]
        return values.swapaxes(0, 1), slopes.reshape(len(x), -1, count, n).transpose(2, 0, 3, 1)

    def residuals_near(self, output: Array) -> Array:
        """Those of the transitions that began nearest to `output`, in their order."""
        scale = self.signals.matrix.diagonal()[: self.lags.n]
        distances = np.linalg.norm((self.outputs - output) * scale, axis=1)
        return self.residuals[np.sort(np.argsort(distances)[:_NEARBY])]

    def noise_near(self, output: Array) -> Array:
        """The covariance of those residuals, kept clear of being singular."""
        residuals = self.residuals_near(output)
        moment = residuals.T @ residuals / len(residuals)
        floor = (1e-6 / self.signals.matrix.diagonal()[: self.lags.n]) ** 2
        return moment + np.diag(1e-3 * moment.diagonal() + floor)

    @cached_property
    def _correlated(self) -> Array:
        """The outputs' errors go together as their residuals do, as a position's and its rate's."""
        units = self.residuals / (np.linalg.norm(self.residuals, axis=0) + 1e-300)
        return square_root(units.T @ units)

    def _standard(self, states: Array, inputs: Array) -> Array:
        return self.signals.standard(np.hstack([states, inputs]))
