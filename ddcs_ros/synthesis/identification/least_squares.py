"""The least-squares fit, read from the data's one factorisation in the two forms that are needed.

`fit` is the paper's model X1 [U0; X0]^+, and says whether the data obey it exactly. `centered_fit`
is taken about the data's mean, and is where maximum likelihood starts.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array, listed
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.naming import mentions
from ddcs_ros.synthesis.identification.excitation import RANK_TOLERANCE
from ddcs_ros.synthesis.identification.regression import Regression

ROUNDING = 1e-12
"""Residuals below this share of a state's magnitude are rounding."""

_SIX_DIGITS = 3e-6


@dataclass(frozen=True, eq=False)
class LeastSquaresFit:
    """A least-squares model, and what it leaves unexplained.

    Attributes:
        model: without noise. It has an offset only where that makes the data exact.
        exact: whether the residuals are no more than the rounding of the data.
        misfit: the residuals' size over that of the terms they are left from, for the worst state.
        residuals: E with E E' the sum of the residuals' outer products; n rows.
        spare: the number of samples beyond those that any model would fit.
        leverage: W such that, for z = [x, u] or with an offset [x, u, 1], |z W| is the error of
            the model's prediction from z over the error of one sample.
    """

    model: Model
    exact: bool
    misfit: float
    residuals: Array
    spare: int
    leverage: Array

    @property
    def exact_to_rounding(self) -> bool:
        """Whether the model fits the data to the precision of floating point."""
        return self.exact and self.misfit < ROUNDING

    def residual_effects(self) -> Array:
        """X1 V, for an orthonormal basis V of the residuals' row space, rounding aside."""
        sizes = np.hypot.reduce(np.abs(self.residuals), axis=1, keepdims=True)
        _, values, right = linalg.svd(self.residuals / np.where(sizes > 0, sizes, 1))
        return self.residuals @ right[values > RANK_TOLERANCE].T


@dataclass(frozen=True, eq=False)
class CenteredFit:
    """The fit x+ - c_x = `dynamics` z, where z = (x - c_x, u - c_u, 1) and `center` = (c_x, c_u).

    Sensor noise biases it. It serves as a start, and sets the units of `Parameters`.

    Attributes:
        whitener: maps z to regressors of unit covariance.
        spread: the covariance of the measured states.
        residual: the covariance of the residuals.
        rounding: for each state, a variance too small to tell from rounding.
    """

    center: Array
    dynamics: Array
    whitener: Array
    spread: Array
    residual: Array
    rounding: Array


def fit(data: Dataset, regression: Regression) -> LeastSquaresFit:
    """The paper's model of exciting data, with an offset only if that is what makes them exact."""
    size = data.n_states + data.n_inputs
    linear = _least_squares(data, regression, size)
    if linear.misfit < ROUNDING or abs(regression.triangle[size, size]) < RANK_TOLERANCE:
        return linear
    affine = _least_squares(data, regression, size + 1)
    if affine.exact and (not linear.exact or affine.misfit < linear.misfit / 100):
        return affine
    return linear


def _least_squares(data: Dataset, regression: Regression, size: int) -> LeastSquaresFit:
    """Regress the next states on the first `size` columns of [states, inputs, 1]."""
    n, m = data.n_states, data.n_inputs
    triangle, norms = regression.triangle, regression.norms
    inverse = linalg.inverse_triangle(triangle[:size, :size], lower=False)
    scaled = inverse @ triangle[:size, -n:]
    left = triangle[size:, -n:]
    misfits = np.sqrt((left**2).sum(axis=0)) / (1 + np.abs(scaled).sum(axis=0))
    misfit = float(misfits.max())
    coefficients = (scaled * norms[-n:] / norms[:size, None]).T
    model = Model(
        coefficients[:, :n],
        coefficients[:, n : n + m],
        offset=coefficients[:, -1] if size > n + m else 0.0,
        state_names=data.state_names,
        input_names=data.input_names,
    )
    # One spare sample can fit to six digits by luck, but not to twelve. None proves nothing.
    spare = len(data) - size
    exact = spare > 0 and misfit < (_SIX_DIGITS if spare > 1 else ROUNDING)
    residuals = (left * norms[-n:] * (exact | (misfits > ROUNDING))).T
    return LeastSquaresFit(model, exact, misfit, residuals, spare, inverse / norms[:size, None])


def centered_fit(data: Dataset, regression: Regression) -> CenteredFit:
    """Fit dynamics and offset, with equal weights, given more samples than regressors.

    Raises:
        NotExcitingError: if the effect of a signal cannot be told from an offset.
    """
    n, size = data.n_states, data.n_states + data.n_inputs + 1
    columns = (data.states, data.inputs, np.ones((1, 1)), data.next_states)
    magnitude = np.concatenate([np.abs(each).max(axis=0) for each in columns])
    center = np.concatenate([each.mean(axis=0) for each in columns[:2]])
    root = _centered_triangle(regression.unweighted or regression, size - 1) / np.sqrt(len(data))
    root[size - 1, size:] = data.next_states.mean(axis=0) - center[:n]
    regressors, explained, unexplained = root[:size, :size], root[:size, size:], root[size:, size:]

    stuck = (np.abs(np.diag(regressors)) <= ROUNDING * magnitude[:size])[:-1]
    if stuck.any():
        names = list(compress((*data.state_names, *data.input_names), stuck))
        faults = listed(f"{label} is constant" for label in compress(mentions(data), stuck))
        raise NotExcitingError(
            f"In these data {faults}, or follows exactly from the other signals. Its effect cannot "
            "be separated from a constant offset.",
            remedies=["Record data in which each state and input varies by itself."],
            signals=names,
        )
    whitener = linalg.inverse_triangle(regressors, lower=False).T
    dynamics = explained.T @ whitener
    first = np.hstack([data.states[:size], data.inputs[:size]]) - center
    top = np.column_stack([first, np.ones(size)]) @ whitener.T / np.sqrt(len(data))
    return CenteredFit(
        center=center,
        dynamics=dynamics,
        whitener=_householder_signs(top)[:, None] * whitener,
        spread=regressors[:, :n].T @ regressors[:, :n],
        residual=unexplained.T @ unexplained,
        rounding=(ROUNDING * (magnitude[size:] + np.abs(dynamics) @ magnitude[:size])) ** 2,
    )


def _centered_triangle(regression: Regression, ones: int) -> Array:
    """The triangle of the table in which every column but that of the `ones` has zero mean."""
    triangle = regression.triangle
    constant = triangle[:, ones]
    means = constant @ triangle
    means[ones] = 0.0
    root = np.asarray(np.linalg.qr(triangle - np.outer(constant, means), mode="r"))
    return np.where(np.diag(root) < 0, -1.0, 1.0)[:, None] * root * regression.norms


def _householder_signs(top: Array) -> Array:
    """The signs that Householder's QR gives the columns of a Q whose first rows are `top`.

    Any signs would whiten the regressors, but they decide which plants a seed draws. These depend
    only on the data, and not on how the factorisation was cut into blocks.
    """
    signs = np.empty(len(top))
    for j in range(len(top)):
        signs[j] = -np.copysign(1.0, top[j, j])
        top = top - np.outer(top[:, j], top[j]) / (top[j, j] - signs[j])
    return signs
