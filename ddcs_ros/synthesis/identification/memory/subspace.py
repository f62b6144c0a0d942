"""First guesses: a long autoregression, and its reduction to a few states.

This is predictor-based subspace identification, which stays right on data taken under feedback.
The past is described by Laguerre filters, whose pole is chosen with the rest. At 0 they are plain
lags; nearer to 1, a dozen of them span the hundreds of samples that a fast, noisy log needs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.linalg import cholesky, inverse_triangle, square_root
from ddcs_ros.synthesis.identification.memory.predictor import (
    Prediction,
    Predictor,
    filtered,
    free_responses,
    price,
)
from ddcs_ros.synthesis.identification.memory.runs import Runs

_POLES = (0.0, 0.4, 0.7, 0.88, 0.95, 0.985)
_DEEPEST = 12


@dataclass(frozen=True, eq=False)
class Autoregression:
    """y_t as a linear function of the first `depth` Laguerre filters of each output and input.

    `errors` has the standard deviation of each output's error of prediction.
    """

    pole: float
    depth: int
    delays: Indices
    criterion: float
    errors: Array

    @property
    def span(self) -> float:
        """How many samples it looks back."""
        return self.depth * (1 + self.pole) / (1 - self.pole)


def laguerre(pole: float, depth: int) -> tuple[Array, Array]:
    """F and b of the filters x+ = F x + b s, whose impulse responses are orthonormal."""
    gap = np.subtract.outer(np.arange(depth), np.arange(depth))
    below = (1 - pole**2) * (-pole) ** np.maximum(gap - 1, 0) * (gap > 0)
    return below + pole * np.eye(depth), np.sqrt(1 - pole**2) * (-pole) ** np.arange(depth)


class _Regressions:
    """The autoregressions of one pole, at any delays and at every depth up to `depth`."""

    def __init__(self, runs: Runs, pole: float, depth: int) -> None:
        self._runs, self._pole, self._depth = runs, pole, depth
        self._of_outputs = _filter_bank(runs, runs.all_outputs, pole, depth)[runs.rows]
        self._of_inputs = _filter_bank(runs, runs.all_inputs, pole, depth)

    def table(self, delays: Indices) -> Array:
        """The columns [1, the filters depth by depth, y]."""
        runs = self._runs
        shifted = self._of_inputs[runs.rows[:, None] - delays, np.arange(len(delays))]
        past = np.concatenate([self._of_outputs, shifted], axis=1).swapaxes(1, 2)
        return np.hstack([np.ones((len(runs), 1)), past.reshape(len(runs), -1), runs.outputs])

    def best(self, delays: Indices) -> Autoregression:
        """The depth with the least criterion."""
        factor, (samples, p) = _factor(self.table(delays)), self._runs.outputs.shape
        sizes = (p + len(delays)) * np.arange(1, self._depth + 1)
        left = [factor[-p:, 1 + size :] for size in sizes]
        deviances = samples * np.linalg.slogdet([each @ each.T for each in left])[1]
        criteria = deviances + price(samples) * p * sizes
        best = int(np.argmin(criteria))
        errors = np.linalg.norm(left[best], axis=1)
        return Autoregression(self._pole, best + 1, delays, criteria[best], errors)


def _factor(table: Array) -> Array:
    """The Cholesky factor of the columns' mean products, which holds every nested regression."""
    gram = table.T @ table / len(table)
    return cholesky(gram + np.diag(1e-14 * gram.diagonal() + 1e-20))


def _filter_bank(runs: Runs, signals: Array, pole: float, depth: int) -> Array:
    """The Laguerre filters of each signal, at rest when a run begins: (rows, signals, depth)."""
    F, b = laguerre(pole, depth)
    states = filtered(F, signals[:, :, None] * b)
    firsts = np.arange(len(signals)) - runs.ages
    excess = states[firsts] - signals[firsts, :, None] * np.linalg.solve(np.eye(depth) - F, b)
    powers = free_responses(F, np.eye(depth), int(runs.ages.max()) + 1)
    young = runs.ages < len(powers)
    states[young] -= excess[young] @ powers[runs.ages[young]].swapaxes(1, 2)
    return states


def deepest(runs: Runs, pole: float = 0.0) -> int:
    """The most filters a signal for which the runs have enough samples; 0 if not even for one."""
    width = runs.all_outputs.shape[1] + runs.all_inputs.shape[1]
    span = (1 + pole) / (1 - pole)  # how much further back each filter looks
    return min(_DEEPEST, runs.lead_in, len(runs) // (6 * width), int(len(runs) / (5 * span)))


def best_autoregression(runs: Runs) -> Autoregression:
    """Choose the pole, the depth, and each input's delay, which stays below `runs.lead_in`."""
    m = runs.all_inputs.shape[1]
    candidates = np.unique(np.geomspace(1, runs.lead_in, 20).round().astype(int)) - 1

    def at_common_delay(pole: float) -> Autoregression:
        regressions = _Regressions(runs, pole, deepest(runs, pole))
        found = (regressions.best(np.full(m, delay)) for delay in candidates)
        return min(found, key=lambda each: each.criterion)

    best = at_common_delay(_POLES[0])
    for pole in _POLES[1:]:
        if not deepest(runs, pole) or (found := at_common_delay(pole)).criterion > best.criterion:
            break
        best = found
    regressions = _Regressions(runs, best.pole, best.depth)
    for moved in np.eye(m, dtype=bool):
        now = int(best.delays[moved][0])
        nearby = range(max(now - 2, 0), min(now + 3 + now // 4, runs.lead_in))
        for delay in sorted({*nearby, *candidates}):
            found = regressions.best(np.where(moved, delay, best.delays))
            if found.criterion < best.criterion - 2 * price(len(runs)):
                best = found
    return best


class Reduction:
    """The combinations of a predictor's states that tell most about the outputs to come.

    Args:
        states, predicted: the predictor's states and its predictions, a row a sample.
        responses: the white outputs that follow from each state, as from `free_responses`.
    """

    def __init__(
        self, runs: Runs, delays: Indices, states: Array, predicted: Array, responses: Array
    ) -> None:
        self._runs, self._delays, self._predicted = runs, delays, predicted
        observability = square_root(np.tensordot(responses, responses, ((0, 1), (0, 1))))
        future = (states - states.mean(axis=0)) @ observability
        variances, axes = np.linalg.eigh(future.T @ future / len(future))
        variances = np.maximum(variances, 1e-16 * variances[-1])
        self._states = future @ (axes / np.sqrt(variances))[:, ::-1]

    @classmethod
    def of_prediction(cls, prediction: Prediction) -> Reduction:
        """For a predictor that is already fitted."""
        predictor, states = prediction.predictor, prediction.states
        responses = prediction.whitener @ prediction.responses
        return cls(prediction.runs, predictor.delays, states, states @ predictor.C.T, responses)

    @classmethod
    def of_autoregression(cls, runs: Runs, chosen: Autoregression) -> Reduction:
        """For the autoregression, made a little deeper than was chosen."""
        depth, p = min(chosen.depth + 2, deepest(runs, chosen.pole)), runs.outputs.shape[1]
        table = _Regressions(runs, chosen.pole, depth).table(chosen.delays)
        factor = _factor(table)
        weights = solve_triangular(factor[:-p, :-p].T, factor[-p:, :-p].T).T
        whitener = inverse_triangle(factor[-p:, -p:])
        F: Any = np.kron(laguerre(chosen.pole, depth)[0], np.eye(p + len(chosen.delays)))
        responses = free_responses(F, whitener @ weights[:, 1:], len(runs))
        return cls(runs, chosen.delays, table[:, 1:-p], table[:, :-p] @ weights.T, responses)

    @property
    def highest_order(self) -> int:
        """Of the predictors that `to` can give."""
        p = self._predicted.shape[1]
        return self._states.shape[1] * p // (p + len(self._delays))

    def to(self, order: int) -> Predictor:
        """The predictor that follows the first `order` combinations best, by least squares."""
        runs, x = self._runs, self._states[:, :order]
        ones, inputs = np.ones((len(x), 1)), runs.inputs(self._delays)
        readout = np.linalg.lstsq(np.hstack([x, ones]), self._predicted, rcond=None)[0].T
        C = np.array(readout[:, :-1], dtype=float)
        x = x + np.linalg.lstsq(C, readout[:, -1], rcond=None)[0]
        known = np.hstack([x, inputs, runs.outputs, ones])
        before = np.flatnonzero(np.diff(runs.rows) == 1)
        found = np.linalg.lstsq(known[before], x[before + 1], rcond=1e-7)[0].T
        F, B, K, offset = np.split(found, [order, order + inputs.shape[1], -1], axis=1)
        radius = np.abs(np.linalg.eigvals(F)).max()
        return Predictor(
            F / max(radius / runs.slowest_pole**1.1, 1), B, K, C, offset[:, 0], self._delays
        )
