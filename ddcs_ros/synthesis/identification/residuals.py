"""Look for patterns in the errors of prediction. If the model is right, nothing explains them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import fdtrc

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.likelihood import ages

_FALSE_ALARM = 1e-3
_WORTH_A_WORD = 0.05
"""The least share of the errors' variance that a pattern must explain, however many the data."""
_STATE_LAGS = 2
_INPUT_LAGS = 8
_MOST_FOR_PRODUCTS = 8


@dataclass(frozen=True)
class Finding:
    """The state whose errors show a pattern most, and the size of it."""

    state: str
    size: float


class ResidualAnalysis:
    """The standardized errors of predicting each next state, and the signals known beforehand."""

    def __init__(self, data: Dataset, errors: Array) -> None:
        noisy = (errors**2).mean(axis=0) > 0.1  # The other states obey the model to rounding.
        self._names = [name for name, kept in zip(data.state_names, noisy, strict=True) if kept]
        self._errors = errors[:, noisy]
        signals = _standardized(np.hstack([data.states, data.inputs]))
        self._present = np.linalg.qr(np.column_stack([signals, np.ones(len(data))]))[0]
        input_lags = min(_INPUT_LAGS, 1 + len(data) // (20 * data.n_inputs))
        self._columns = {
            "past states": _changes(data, data.states, _STATE_LAGS),
            "past inputs": _changes(data, data.inputs, input_lags),
            "curves": _curves(signals),
        }
        self._fits: dict[frozenset[str], tuple[Array, int]] = {}

    def explained_by(self, *groups: str, given: tuple[str, ...] = ()) -> Finding | None:
        """An F test of the named groups of regressors. The size is the share that they explain."""
        before, freedom_before = self._unexplained(frozenset(given))
        after, freedom = self._unexplained(frozenset(given + groups))
        added = freedom_before - freedom
        if added < 1 or freedom < 5 or not self._names:
            return None
        by_chance = added * after / freedom
        share = (before - after - by_chance) / (self._errors**2).sum(axis=0)
        chance = fdtrc(added, freedom, np.maximum(before - after, 0) / by_chance)
        return self._finding(share, chance, _WORTH_A_WORD)

    def held_back(self) -> Finding | None:
        """Refit on the first three quarters, and predict the rest: Chow's predictive test.

        The size is the ratio of the errors' standard deviations, there and in the part fitted.
        """
        split = 3 * len(self._errors) // 4
        refit, _, rank, _ = np.linalg.lstsq(self._present[:split], self._errors[:split], rcond=None)
        freedom, held = split - rank, len(self._errors) - split
        if freedom < 5 or not self._names:
            return None
        squares = (self._errors - self._present @ refit) ** 2
        fitted = squares[:split].sum(axis=0) + 1e-12
        added = np.maximum(self._unexplained(frozenset())[0] - fitted, 0)
        chance = fdtrc(held, freedom, added / held * freedom / fitted)
        return self._finding(np.sqrt(squares[split:].mean(axis=0) * freedom / fitted), chance, 1.5)

    def _finding(self, sizes: Array, chances: Array, least: float) -> Finding | None:
        sizes = np.where(chances < _FALSE_ALARM / len(chances), sizes, 0)
        worst = int(np.argmax(sizes))
        return Finding(self._names[worst], float(sizes[worst])) if sizes[worst] > least else None

    def _unexplained(self, groups: frozenset[str]) -> tuple[Array, int]:
        """The sums of squares, and the degrees of freedom, left by the present and `groups`."""
        if groups not in self._fits:
            table = np.hstack([self._present, *(self._columns[name] for name in sorted(groups))])
            values, vectors = np.linalg.eigh(table.T @ table)
            kept = values > 1e-11 * values[-1]
            explained = (vectors[:, kept] / np.sqrt(values[kept])).T @ (table.T @ self._errors)
            left = (self._errors**2).sum(axis=0) - (explained**2).sum(axis=0)
            self._fits[groups] = np.maximum(left, 1e-12), len(table) - int(kept.sum())
        return self._fits[groups]


def _standardized(columns: Array) -> Array:
    """With zero mean and length one; constant columns become zero."""
    centered = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centered, axis=0)
    return np.asarray(centered / np.where(lengths > 0, lengths, 1))


def _changes(data: Dataset, signals: Array, lags: int) -> Array:
    """The last `lags` steps of `signals`, or zero where those lie before the filter began."""
    steps, age = signals - np.roll(signals, 1, axis=0), ages(data)[:, None]
    return _standardized(np.hstack([np.roll(steps, k, axis=0) * (age > k) for k in range(lags)]))


def _curves(signals: Array) -> Array:
    """Squares and cubes and, of a few signals, products."""
    pairs = combinations(signals.T, 2) if signals.shape[1] <= _MOST_FOR_PRODUCTS else ()
    squares = signals * signals
    return _standardized(np.column_stack([squares, squares * signals, *(a * b for a, b in pairs)]))
