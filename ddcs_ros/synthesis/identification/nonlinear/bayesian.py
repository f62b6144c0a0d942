"""Bayesian linear regression on terms with a flat prior, and on features with a Gaussian one."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.nonlinear.kernel import MarginalLikelihood

_COLLINEAR = 3e-3
"""Terms that repeat others this nearly would get huge coefficients that cancel."""
_CLEAR_GAIN, _MATERIAL = 15.0, 0.9
"""Features must raise an output's log likelihood by this, and cut its error variance to that."""


class LinearPart:
    """The least-squares fit of `outputs` on `terms`, with each row multiplied by its `precision`.

    Attributes:
        basis: orthonormal columns that span those rows of the terms.
        to_basis: takes those rows to `basis`.
        errors: the residuals, each output's divided by its `scale`.
    """

    def __init__(self, terms: Array, outputs: Array, precision: Array) -> None:
        terms, outputs = precision[:, None] * terms, precision[:, None] * outputs
        values, vectors = np.linalg.eigh(terms.T @ terms)
        kept = values > _COLLINEAR**2 * (precision @ precision)
        self.to_basis = vectors[:, kept] / np.sqrt(values[kept])
        self.basis = terms @ self.to_basis
        fitted = self.basis.T @ outputs
        self.coefficients, errors = self.to_basis @ fitted, outputs - self.basis @ fitted
        self.scale = errors.std(axis=0) + 1e-9 * outputs.std(axis=0) + 1e-300
        self.errors = errors / self.scale


class BayesianFit:
    """The same with `features` too. Each output gives their weights the likeliest prior.

    Attributes:
        log_likelihood: the marginal one of all outputs, up to a constant.
        needs_features: whether they explain more than chance or a trifle would.
        amplitudes: for each output, the prior standard deviation of a feature's weight.
    """

    def __init__(self, terms: Array, features: Array, outputs: Array, precision: Array) -> None:
        self.precision = precision
        self._linear = linear = LinearPart(terms, outputs, precision)
        features = precision[:, None] * features
        self._shared = linear.basis.T @ features
        features -= linear.basis @ self._shared
        values, self._axes = np.linalg.eigh(features.T @ features)
        # Along these axes the weights are independent.
        values, self._features = values.clip(1e-13 * values[-1] + 1e-300), features @ self._axes
        scores, total = self._features.T @ linear.errors, (linear.errors**2).sum(axis=0) + 1e-9
        squares, freedom = scores**2 / values[:, None], len(terms) - linear.basis.shape[1]
        best = MarginalLikelihood.of(
            values, squares, (total - squares.sum(axis=0)).clip(1e-9), freedom
        )
        self._shrinkage = 1 / (values[:, None] + 1 / best.ratios)
        self._weights = self._shrinkage * scores
        self._noise = np.sqrt(best.variances) * linear.scale
        self.amplitudes = np.sqrt(best.ratios) * self._noise
        of_rows = np.log(precision).sum() + np.log(np.linalg.norm(linear.to_basis, axis=0)).sum()
        of_outputs = best.gains - freedom / 2 * np.log(total * linear.scale**2)
        self.log_likelihood = float((of_rows + of_outputs).sum())
        clear = (best.gains > _CLEAR_GAIN) & (best.variances < _MATERIAL * total / freedom)
        self.needs_features = bool(clear.any())

    def posterior(self) -> tuple[Array, Array, Array]:
        """The mean of [coefficients; weights], columns that span its error, and their deviations.

        The mean and the deviations have a column for each output.
        """
        linear, below = self._linear, [(0, len(self._axes)), (0, 0)]
        along = np.vstack([-linear.to_basis @ self._shared @ self._axes, self._axes])
        mean = np.pad(linear.coefficients, below) + along @ self._weights * linear.scale
        flat = np.ones((linear.basis.shape[1], len(self._noise)))
        deviations = np.vstack([flat, np.sqrt(self._shrinkage)]) * self._noise
        return mean, np.hstack([np.pad(linear.to_basis, below), along]), deviations

    def studentized(self) -> Array:
        """The residuals, each divided by the share of its deviation that the fit leaves it."""
        linear, features = self._linear, self._features
        leverage = (linear.basis**2).sum(axis=1)[:, None] + features**2 @ self._shrinkage
        return (linear.errors - features @ self._weights) / np.sqrt((1 - leverage).clip(1e-6))
