"""The Gaussian process's kernel, and its hyperparameters by the marginal likelihood.

It describes a linear model whose coefficients vary smoothly with the signals:

    k(x, x') = exp(-sum_i theta_i (x_i - x'_i)^2 / 2) (1 + sum_i w_i x_i x'_i).

All outputs share it. Each has a noise variance of its own, and a ratio of signal to noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices

_RATIOS = np.geomspace(1e-5, 1e9, 141)
_LOG_THETA, _LOG_WEIGHT = (-12.0, 1.0), (-8.0, 4.0)
_PRIOR_DEVIATION = 3.0
"""Of the logarithm of each hyperparameter, about its first guess."""
_EVALUATIONS = 20


@dataclass(frozen=True, eq=False)
class Kernel:
    """The inverse squared length scales theta, and the weights w, of standardised signals."""

    theta: Array
    weights: Array

    def __call__(self, left: Array, right: Array) -> Array:
        """The covariances between two sets of rows."""
        return self.closeness(left, right) * self.linear(left, right)

    def closeness(self, left: Array, right: Array) -> Array:
        """The squared-exponential factor."""
        exponent = (left * self.theta) @ right.T
        exponent -= (left**2 @ self.theta)[:, None] / 2
        exponent -= right**2 @ self.theta / 2
        return np.exp(exponent, out=exponent)

    def linear(self, left: Array, right: Array) -> Array:
        """The other factor."""
        return 1 + (left * self.weights) @ right.T

    def variances(self, points: Array) -> Array:
        """k(x, x) of each row."""
        return 1 + points**2 @ self.weights

    def gradients(self, points: Array, centers: Array) -> Array:
        """The derivatives of k(x, c) by x, of shape (points, size of x, centers)."""
        closeness = self.closeness(points, centers)[:, None]
        towards = self.theta[:, None] * (centers.T - points[:, :, None])
        linear = self.linear(points, centers)[:, None]
        return closeness * (towards * linear + (centers * self.weights).T)

    def slopes(self, points: Array, centers: Array, weights: Array) -> Array:
        """`gradients` @ `weights`, which for a few columns is far quicker found this way."""
        closeness = self.closeness(points, centers)
        whole = closeness * self.linear(points, centers)
        moments = (centers[:, :, None] * weights[:, None]).reshape(len(centers), -1)
        by_theta, by_weight = (
            (each @ moments).reshape(len(points), -1, weights.shape[1])
            for each in (whole, closeness)
        )
        by_theta -= points[:, :, None] * (whole @ weights)[:, None]
        return self.theta[:, None] * by_theta + self.weights[:, None] * by_weight


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """For each output: the best ratio of signal to noise, and what it gives.

    Attributes:
        variances: of the noise.
        gains: in the logarithm of the marginal likelihood, over a ratio of zero.
    """

    ratios: Array
    variances: Array
    gains: Array

    @classmethod
    def of(
        cls, eigenvalues: Array, squares: Array, rest: Array, freedom: int
    ) -> MarginalLikelihood:
        """For a covariance matrix with these eigenvalues.

        `squares` has the outputs' squared components along its eigenvectors, a column an output.
        `rest` is each output's sum of squares outside their span.
        """
        inflation = 1 + _RATIOS[:, None] * eigenvalues.clip(0)
        sums = (1 / inflation) @ squares + rest
        gains = -freedom / 2 * np.log(sums / (squares.sum(axis=0) + rest))
        gains -= np.log(inflation).sum(axis=1)[:, None] / 2
        best, outputs = gains.argmax(axis=0), np.arange(squares.shape[1])
        return cls(_RATIOS[best], sums[best, outputs] / freedom, gains[best, outputs])


def fit_kernel(
    points: Array, precision: Array, errors: Array, basis: Array, guess: Kernel, groups: Indices
) -> Kernel:
    """The likeliest kernel for what a linear model leaves unexplained.

    Args:
        precision: the factor by which each row of `errors` and `basis` has been multiplied.
        errors: the residuals of that model, one column an output.
        basis: orthonormal columns that span its regressors.
        guess: a theta of zero stays zero.
        groups: signals with the same number keep the ratios of their hyperparameters.
    """
    from scipy.optimize import minimize  # slow to import

    count, freedom = groups.max() + 1, len(points) - basis.shape[1]

    def kernel_at(steps: Array) -> Kernel:
        factors = np.exp(steps.reshape(2, count))[:, groups]
        return Kernel(guess.theta * factors[0], guess.weights * factors[1])

    def cost(steps: Array) -> tuple[float, Array]:
        kernel = kernel_at(steps)
        closeness, linear = kernel.closeness(points, points), kernel.linear(points, points)
        closeness *= np.outer(precision, precision)
        covariance = closeness * linear
        covariance -= basis @ (basis.T @ covariance)
        covariance -= (covariance @ basis) @ basis.T
        values, vectors = np.linalg.eigh(covariance)
        parts = vectors.T @ errors
        best = MarginalLikelihood.of(values, parts**2, np.full(errors.shape[1], 1e-9), freedom)
        # The derivative of the cost by the covariance matrix is half of `slope`.
        kept = 1 / (1 + values.clip(0)[:, None] * best.ratios)
        fitted = vectors @ (kept * parts) * np.sqrt(best.ratios / best.variances)
        slope = (vectors * (kept @ best.ratios)) @ vectors.T - fitted @ fitted.T
        slope -= best.ratios.sum() * basis @ basis.T
        slope *= closeness
        by_weight = ((slope @ points) * points).sum(axis=0) * kernel.weights / 2
        slope *= linear
        spread = slope.sum(axis=0) @ points**2 - ((slope @ points) * points).sum(axis=0)
        by_theta = -spread * kernel.theta / 2
        gradient = np.concatenate([np.bincount(groups, each) for each in (by_theta, by_weight)])
        prior = steps / _PRIOR_DEVIATION**2
        return float(steps @ prior / 2 - best.gains.sum()), gradient + prior

    most = np.zeros((2, count))
    for row, values in zip(most, (guess.theta, guess.weights), strict=True):
        np.maximum.at(row, groups, values)
    logs = np.log(np.where(most > 0, most, 1.0))
    bounds = [
        (low - log, high - log)
        for row, (low, high) in zip(logs, (_LOG_THETA, _LOG_WEIGHT), strict=True)
        for log in row
    ]

    def scaled(steps: Array) -> tuple[float, Array]:
        """Of order one, so that the optimiser's first step is no leap."""
        value, gradient = cost(steps)
        return value / size, gradient / size

    size = 10.0 * errors.shape[1]
    options = {"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS, "ftol": 2e-3}
    found = minimize(scaled, np.zeros(2 * count), jac=True, bounds=bounds, options=options)
    return kernel_at(found.x)


def inducing_points(kernel: Kernel, points: Array, most: int) -> Array:
    """Rows that span the kernel on all `points`, by a pivoted Cholesky factorisation."""
    left = kernel.variances(points)
    factor, chosen = np.empty((most, len(points))), []
    enough = 1e-8 * left.max()
    for j in range(min(most, len(points))):
        if left[i := int(left.argmax())] < enough:
            break
        row = kernel(points[i : i + 1], points)[0] - factor[:j, i] @ factor[:j]
        factor[j] = row / np.sqrt(left[i])
        left = left - factor[j] ** 2
        chosen.append(i)
    return points[chosen]
