"""Small regressions on the latest states and inputs, by which a suspected fault is confirmed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset, ages_in_runs, typical_run

MOST_ROWS = 3_000

_STATE_LAGS, _INPUT_LAGS = 3, 8
_SAMPLES_A_REGRESSOR = 8
_MOST_REGRESSORS = 60
_ROUNDING = 1e-12
"""A direction with a smaller share of the largest variance follows from the others."""


@dataclass(frozen=True, eq=False)
class LaggedSignals:
    """What was known before each transition.

    Attributes:
        state_lags, input_lags: how many samples it looks back on, counting the present one.
        rows: the transitions whose runs are old enough for that.
    """

    data: Dataset
    state_lags: int
    input_lags: int
    rows: Indices

    @classmethod
    def of(cls, data: Dataset) -> LaggedSignals:
        """With as many lags as the length of the data and of their runs can support."""
        n, m = data.n_states, data.n_inputs
        room = min(len(data) // _SAMPLES_A_REGRESSOR, _MOST_REGRESSORS)
        longest = max(int(typical_run(data.starts)) // 4, 1)
        state_lags = max(min(_STATE_LAGS, longest, room // (n + m)), 1)
        input_lags = max(min(_INPUT_LAGS, longest, (room - n * state_lags) // m), state_lags)
        rows = np.flatnonzero(ages_in_runs(data.starts) >= input_lags - 1)
        return cls(data, state_lags, input_lags, rows)

    def states(self, rows: Indices) -> Array:
        """For each of these transitions, its state and then the earlier ones."""
        return np.hstack([self.data.states[rows - lag] for lag in range(self.state_lags)])

    def inputs(self, rows: Indices) -> Array:
        """For each of these transitions, its input and then the earlier ones."""
        return np.hstack([self.data.inputs[rows - lag] for lag in range(self.input_lags)])

    def table(self, rows: Indices) -> Array:
        """Both, side by side."""
        return np.hstack([self.states(rows), self.inputs(rows)])

    def touched_by(self, marked: NDArray[np.bool_], steps: int) -> NDArray[np.bool_]:
        """For each of `rows`, whether it or one of the `steps` transitions before it is marked."""
        return np.convolve(marked, np.ones(steps + 1))[self.rows] > 0


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A weighted least-squares fit with a constant, whose regressors may depend on each other.

    Attributes:
        squares: for each output, the weighted sum of its squared errors.
        freedom: the number of samples, less that of the independent regressors.
    """

    center: Array
    mean: Array
    coefficients: Array
    squares: Array
    freedom: int

    @classmethod
    def of(cls, regressors: Array, outputs: Array, weights: Array | None = None) -> LinearFit:
        """Both have a row for each sample."""
        weights = np.ones(len(outputs)) if weights is None else weights
        center, mean = (weights @ each / weights.sum() for each in (regressors, outputs))
        roots = np.sqrt(weights)[:, None]
        table, wanted = roots * (regressors - center), roots * (outputs - mean)
        lengths = np.linalg.norm(table, axis=0)
        lengths[lengths == 0] = 1.0
        table /= lengths
        variances, axes = np.linalg.eigh(table.T @ table)
        kept = variances > _ROUNDING * variances[-1]
        scaled = axes[:, kept] / variances[kept] @ (axes[:, kept].T @ (table.T @ wanted))
        squares = ((wanted - table @ scaled) ** 2).sum(axis=0)
        squares += _ROUNDING * (wanted**2).sum(axis=0) + 1e-300
        return cls(center, mean, scaled / lengths[:, None], squares, len(table) - kept.sum() - 1)

    def predict(self, regressors: Array) -> Array:
        """The outputs for these rows."""
        return (regressors - self.center) @ self.coefficients + self.mean


def thinned(rows: Indices) -> Indices:
    """`MOST_ROWS` of them at most, picked so as not to fall in step with a periodic signal."""
    if len(rows) <= MOST_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False))
