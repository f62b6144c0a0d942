"""y_{k+1} = f(z_k, u_k) + e: a linear model plus a sparse Gaussian process, with its posterior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.nonlinear.kernel import (
    Kernel,
    Likelihood,
    fit_kernel,
    inducing_points,
)
from ddcs_ros.synthesis.identification.nonlinear.lags import Lags, select_lags
from ddcs_ros.synthesis.identification.nonlinear.signals import Signals

MOST_SAMPLES = 8000
"""The most transitions that one fit uses. This bounds its time and its memory."""

_KERNEL_SAMPLES, _PIVOT_SAMPLES, _MOST_CENTERS = 400, 2000, 300
_ROUGH_CENTERS = 100
_COLLINEAR = 1e-5
_CLEAR_GAIN, _MATERIAL = 15.0, 0.9
"""The process must raise an output's log likelihood by this, and cut its error variance to that."""
_NEARBY = 300


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """f = y_k + `coefficients`' basis(x) + `weights`' k(x, `centers`), with x from `signals`.

    Attributes:
        roots: columns that span the uncertainty of [`coefficients`; `weights`].
        deviations: for each column of `roots` and each output, its standard deviation.
        whitener: takes k(x, `centers`) to features of unit prior variance.
        amplitudes: for each output, the standard deviation of the process where k(x, x) is 1.
        outputs, residuals: y_k and e of the transitions that were fitted, in their order.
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
        x, both = self._standard(states, inputs), np.vstack([self.coefficients, self.weights])
        slopes = (self._gradients(x, friction=friction) @ both).transpose(0, 2, 1)
        return slopes @ self.signals.matrix + np.eye(self.lags.n, len(self.signals.matrix))

    def draw_errors(
        self, states: Array, inputs: Array, count: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """For `count` plants of the posterior, how far their values and Jacobians are from these.

        The shapes are (count, rows, n) and (count, rows, n, size of z + m). Far from the data the
        centers no longer span the process, and what they lack is added to the values.
        """
        x, (size, n) = self._standard(states, inputs), self.deviations.shape
        draws = random.standard_normal((size, count, n)) * self.deviations[:, None]
        errors = self.roots @ draws.reshape(size, -1)
        near = self.kernel(x, self.centers)
        values = (np.hstack([self.signals.basis(x), near]) @ errors).reshape(len(x), count, n)
        lacking = self.kernel.variances(x) - ((near @ self.whitener) ** 2).sum(axis=1)
        unseen = self.amplitudes * random.standard_normal((count, n))
        values += np.sqrt(lacking.clip(0))[:, None, None] * unseen
        slopes = self.signals.matrix.T @ self._gradients(x, friction=False) @ errors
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

    def _standard(self, states: Array, inputs: Array) -> Array:
        return self.signals.standard(np.hstack([states, inputs]))

    def _gradients(self, x: Array, *, friction: bool) -> Array:
        """Of the basis and the kernel's terms by x, of shape (rows, size of x, terms)."""
        size, n = x.shape[1], self.lags.n
        of_basis = np.zeros((len(x), size, 1 + size + n))
        of_basis[:, :, 1 : 1 + size] = np.eye(size)
        if friction:
            slopes = self.signals.direction_slopes(x)
            of_basis[:, self.signals.changes, 1 + size :] = slopes[:, None] * np.eye(n)
        return np.concatenate([of_basis, self.kernel.gradients(x, self.centers)], axis=2)


def fit_nonlinear(data: Dataset) -> NonlinearModel:
    """Choose the lags and the kernel, and condition on the data.

    Raises:
        NotExcitingError: if the unbroken runs are too few or too short.
    """
    lags = select_lags(data, _curved_terms)
    rows = lags.rows(data)
    rows = rows[_thinned(data.states[rows], MOST_SAMPLES)]
    regressors = lags.regressors(data, rows)
    signals = Signals.of(lags, regressors)
    x, changes = signals.standard(regressors), data.next_states[rows] - data.states[rows]
    terms = signals.basis(x)
    to_basis = _orthonormalizer(terms)
    basis = terms @ to_basis
    errors = changes - basis @ (basis.T @ changes)
    scale = errors.std(axis=0) + 1e-9 * changes.std(axis=0) + 1e-300
    errors = errors / scale

    few = _thinned(x[:, : lags.n], _KERNEL_SAMPLES)
    span = terms[few] @ _orthonormalizer(terms[few])
    left = errors[few] - span @ (span.T @ errors[few])
    kernel = fit_kernel(x[few], left, span, signals.first_kernel(), signals.groups)
    centers = inducing_points(kernel, x[_thinned(x[:, : lags.n], _PIVOT_SAMPLES)], _MOST_CENTERS)

    factor = np.linalg.cholesky(kernel(centers, centers))
    whitener = solve_triangular(factor, np.eye(len(centers)), lower=True).T
    features = kernel(x, centers) @ whitener
    shared = basis.T @ features
    features -= basis @ shared
    values, vectors = np.linalg.eigh(features.T @ features)
    values = values.clip(1e-13 * values[-1] + 1e-300)
    scores = vectors.T @ (features.T @ errors)
    squares, total = scores**2 / values[:, None], (errors**2).sum(axis=0)
    freedom = len(x) - basis.shape[1]
    best = Likelihood.of(values, squares, (total - squares.sum(axis=0)).clip(1e-9), freedom)

    # The features' weights are independent along `vectors`, and each takes its share of the basis.
    shrinkage = 1 / (values[:, None] + 1 / best.ratios)
    along = np.vstack([-to_basis @ shared, whitener]) @ vectors
    mean = along @ (shrinkage * scores) * scale
    noise = np.sqrt(best.variances) * scale
    clear = (best.gains > _CLEAR_GAIN) & (best.variances < _MATERIAL * total / freedom)
    return NonlinearModel(
        signals=signals,
        kernel=kernel,
        centers=centers,
        coefficients=to_basis @ (basis.T @ changes) + mean[: len(to_basis)],
        weights=mean[len(to_basis) :],
        roots=np.hstack([np.pad(to_basis, [(0, len(centers)), (0, 0)]), along]),
        deviations=np.vstack([np.ones((basis.shape[1], lags.n)), np.sqrt(shrinkage)]) * noise,
        whitener=whitener,
        amplitudes=np.sqrt(best.ratios) * noise,
        outputs=data.states[rows],
        residuals=(errors - features @ (vectors @ (shrinkage * scores))) * scale,
        is_linear=not clear.any(),
        state_names=data.state_names,
        input_names=data.input_names,
    )


def _curved_terms(lags: Lags, regressors: Array) -> Array:
    """A rough stand-in for all that the model has beyond its linear terms."""
    signals = Signals.of(lags, regressors)
    x, kernel = signals.standard(regressors), signals.first_kernel()
    return np.hstack([signals.directions(x), kernel(x, inducing_points(kernel, x, _ROUGH_CENTERS))])


def _orthonormalizer(columns: Array) -> Array:
    """T such that `columns` T is orthonormal. Columns that repeat others are left out."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > _COLLINEAR**2 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def _thinned(outputs: Array, most: int) -> Indices:
    """At most that many rows, in order. Places that were seldom visited keep more of theirs."""
    if len(outputs) <= most:
        return np.arange(len(outputs))
    low, width = outputs.min(axis=0), np.ptp(outputs, axis=0) + 1e-300
    cells = np.minimum(6 * (outputs - low) / width, 5).astype(np.int8)
    _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    waits = np.random.default_rng(0).exponential(size=len(outputs)) * counts[cell.ravel()] ** 0.7
    return np.sort(np.argpartition(waits, most)[:most])
