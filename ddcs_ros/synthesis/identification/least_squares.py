"""The paper's model of the data, X1 [U0; X0]^+, and whether the data obey it exactly."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.identification.excitation import RANK_TOLERANCE, require_exciting
from ddcs_ros.synthesis.identification.regression import regress

_SIX_DIGITS = 3e-6
_FULL_PRECISION = 1e-12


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

    def residual_effects(self) -> Array:
        """X1 V, for an orthonormal basis V of the residuals' row space, rounding aside."""
        sizes = np.hypot.reduce(np.abs(self.residuals), axis=1, keepdims=True)
        _, values, right = linalg.svd(self.residuals / np.where(sizes > 0, sizes, 1))
        return self.residuals @ right[values > RANK_TOLERANCE].T


_known: WeakKeyDictionary[Dataset, LeastSquaresFit] = WeakKeyDictionary()


def fit(data: Dataset) -> LeastSquaresFit:
    """Fit the data, once for each data set.

    Raises:
        NotExcitingError: if they do not determine a model.
    """
    if data not in _known:
        require_exciting(data)
        _known[data] = _simplest(data)
    return _known[data]


def _simplest(data: Dataset) -> LeastSquaresFit:
    size = data.n_states + data.n_inputs
    linear = _least_squares(data, size)
    if linear.misfit < _FULL_PRECISION or abs(regress(data).triangle[size, size]) < RANK_TOLERANCE:
        return linear
    affine = _least_squares(data, size + 1)
    if affine.exact and (not linear.exact or affine.misfit < linear.misfit / 100):
        return affine
    return linear


def _least_squares(data: Dataset, size: int) -> LeastSquaresFit:
    """Regress the next states on the first `size` columns of [states, inputs, 1]."""
    n, m = data.n_states, data.n_inputs
    regression = regress(data)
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
    exact = spare > 0 and misfit < (_SIX_DIGITS if spare > 1 else _FULL_PRECISION)
    residuals = (left * norms[-n:] * (exact | (misfits > _FULL_PRECISION))).T
    return LeastSquaresFit(model, exact, misfit, residuals, spare, inverse / norms[:size, None])
