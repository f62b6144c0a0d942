"""A quick autoregression that a few false transitions do not sway."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset, ages_in_runs, typical_run
from ddcs_ros.synthesis.core.linalg import cholesky

_STATE_LAGS, _INPUT_LAGS = 6, 14
_SAMPLES_A_REGRESSOR = 4
_MOST_REGRESSORS = 200
_MOST_ROUNDS = 40
_CAUCHY_WIDTH = 2.5
_BULK, _WIDER_BULK = 0.75, 0.95
"""The quantile of the errors' sizes from which their deviation is read."""
_ROUNDING = 1e-6
_GROSS_CHANCE = 1e-5
_AS_GOOD = 1.25


@dataclass(frozen=True, eq=False)
class RobustAutoregression:
    """Each next state as a linear function of the latest states and inputs, in standard units.

    Attributes:
        errors: of prediction, a row a transition. Zero where the run is too young to predict.
        deviations: of each state's errors, the gross ones aside.
        gross_size: in deviations, an error that Gaussian noise would hardly ever give.
        pulses: of shape (lags, n, m). An input larger by d than was recorded adds `pulses`[j] d to
            the error j transitions later.
        predicted: for each transition, whether it has an error.
    """

    errors: Array
    deviations: Array
    gross_size: float
    pulses: Array
    predicted: NDArray[np.bool_]

    @cached_property
    def gross(self) -> NDArray[np.bool_]:
        """For each transition, whether one of its errors is beyond `gross_size`."""
        return np.asarray(np.abs(self.errors / self.deviations).max(axis=1) > self.gross_size)

    def with_wider_bulk(self) -> RobustAutoregression:
        """The same fit, with all but the rarest of its errors counted as noise."""
        wider = _deviations(self.errors[self.predicted], _WIDER_BULK)
        return replace(self, deviations=np.maximum(wider, self.deviations))

    @cached_property
    def delay(self) -> int:
        """How many transitions pass before an input is first felt clearly."""
        sizes = np.linalg.norm(self.pulses, axis=(1, 2))
        return int(np.argmax(sizes > sizes.max() / 4))


def standardized(signals: Array, like: Array) -> Array:
    """`signals` in the units in which each column of `like` has mean 0 and variance 1."""
    scale = like.std(axis=0)
    return (signals - like.mean(axis=0)) / np.where(scale > 0, scale, 1.0)


def robust_autoregression(data: Dataset) -> RobustAutoregression | None:
    """Choose the lags by Schwarz's criterion, and fit by reweighted least squares.

    None if the data are too short to tell a false transition from a true one.
    """
    n, m = data.n_states, data.n_inputs
    if len(data) < _SAMPLES_A_REGRESSOR * (n + m + 1):
        return None
    states, inputs = standardized(data.states, data.states), standardized(data.inputs, data.inputs)
    following = standardized(data.next_states, data.states)
    ages = ages_in_runs(data.starts)
    longest = int(min(_INPUT_LAGS, max(typical_run(data.starts) // 6, 1)))
    best = _fit(states, inputs, following, ages, _lags(states, inputs, following, ages, longest))
    if len(best.pulses) == 1 or not best.gross.any():
        return best
    # The false transitions themselves may be all that asked for more lags.
    plain = _fit(states, inputs, following, ages, (1, 1))
    return plain if (plain.deviations < _AS_GOOD * best.deviations).all() else best


def _fit(
    states: Array, inputs: Array, following: Array, ages: Indices, lags: tuple[int, int]
) -> RobustAutoregression:
    (state_lags, input_lags), n, m = lags, states.shape[1], inputs.shape[1]
    predicted = ages >= input_lags - 1
    table = _table(states, inputs, np.flatnonzero(predicted), state_lags, input_lags)
    variances, axes = np.linalg.eigh(table.T @ table)
    kept = variances > 1e-14 * variances[-1]
    whitener = axes[:, kept] / np.sqrt(variances[kept])
    basis = table @ whitener
    weights, deviations = _reweighted(basis, following[predicted])
    errors = np.zeros_like(states)
    errors[predicted] = following[predicted] - basis @ weights
    pulses = (whitener @ weights)[-m * input_lags :].reshape(input_lags, m, n).swapaxes(1, 2)
    return RobustAutoregression(errors, deviations, _gross_size(basis, n), pulses, predicted)


def _table(states: Array, inputs: Array, rows: Indices, state_lags: int, input_lags: int) -> Array:
    """The columns [1, the states lag by lag, the inputs lag by lag]."""
    of_states = (states[rows - lag] for lag in range(state_lags))
    of_inputs = (inputs[rows - lag] for lag in range(input_lags))
    return np.hstack([np.ones((len(rows), 1)), *of_states, *of_inputs])


def _lags(
    states: Array, inputs: Array, following: Array, ages: Indices, longest: int
) -> tuple[int, int]:
    """How many states and inputs to look back on: no fewer inputs, and `longest` at most."""
    n, m, rows = states.shape[1], inputs.shape[1], np.flatnonzero(ages >= longest - 1)
    room = min(len(rows) // (2 * _SAMPLES_A_REGRESSOR), _MOST_REGRESSORS)
    most_states = min(_STATE_LAGS, longest, room // (n + m))
    if most_states < 1:
        return 1, 1
    most_inputs = min(longest, (room - n) // m)
    table = np.hstack([_table(states, inputs, rows, most_states, most_inputs), following[rows]])
    gram = table.T @ table / len(rows) + _ROUNDING**2 * np.eye(table.shape[1])
    criteria = {}
    for state_lags in range(1, most_states + 1):
        columns = np.r_[: 1 + n * state_lags, 1 + n * most_states : len(gram)]
        # The rows of the Cholesky factor that belong to the next states hold every nested fit.
        left = cholesky(gram[np.ix_(columns, columns)])[-n:]
        unexplained = np.cumsum(left[:, ::-1] ** 2, axis=1)[:, ::-1]
        for input_lags in range(state_lags, most_inputs + 1):
            if (size := n * state_lags + m * input_lags) <= room:
                deviance = len(rows) * np.log(unexplained[:, 1 + size]).sum()
                criteria[state_lags, input_lags] = deviance + np.log(len(rows)) * n * size
    return min(criteria, key=lambda lags: criteria[lags])


def _reweighted(basis: Array, following: Array) -> tuple[Array, Array]:
    """Cauchy's M-estimate of the coefficients, and the deviations of its errors."""
    trust, deviations = np.ones(len(basis)), np.full(following.shape[1], np.inf)
    shrinkage = np.sqrt(1 - basis.shape[1] / len(basis))
    for _ in range(_MOST_ROUNDS):
        weighted = basis.T * trust
        coefficients = np.linalg.solve(weighted @ basis, weighted @ following)
        errors, before = np.abs(following - basis @ coefficients), deviations
        deviations = np.maximum(_deviations(errors, _BULK) / shrinkage, _ROUNDING)
        sizes = (errors / deviations).max(axis=1)
        previous, trust = trust, 1 / (1 + (sizes / _CAUCHY_WIDTH) ** 2)
        if (deviations > 0.97 * before).all() and (trust > 0.8 * previous).all():
            break
    return np.asarray(coefficients, dtype=float), deviations


def _deviations(errors: Array, bulk: float) -> Array:
    """Those of Gaussian errors whose sizes have the same quantile `bulk`."""
    return np.asarray(np.quantile(np.abs(errors), bulk, axis=0) / ndtri((1 + bulk) / 2))


def _gross_size(basis: Array, n: int) -> float:
    """In deviations. A quantile knows the deviation as well as half as many squares would."""
    return float(-stdtrit((len(basis) - basis.shape[1]) / 2, _GROSS_CHANCE / n))
