"""A rough linear model of the plant, fitted while the experiment runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.synthesis.core.arrays import Array

# Each signal's past is summed up in a few terms: two samples, then low-pass filters in series.
_OUTPUT_TERMS, _FEWEST_INPUT_TERMS = 4, 5
_SPARE_INPUT_TERMS = 7  # shared among the inputs, to resolve a long delay
_SPARE_SAMPLES = 10  # beyond the number of coefficients, before a fit is judged
_SIGNIFICANT = 5.0  # an F statistic that noise alone all but never gives, with many samples
_RIDGE = 1e-9
_YOUNG = 4  # samples for each coefficient, up to which a fit is young
_MUCH_BETTER = 0.6  # times the error
_SKIPPED_AFTER_GAP = 2


@dataclass(frozen=True, eq=False)
class RoughModel:
    """z' = A z + B v. The first entries of z are the outputs, and its last is the constant 1.

    Attributes:
        steady_outputs, steady_inputs: the z, but for its last entry, after outputs or inputs
            have long been constant is these matrices times them.
        noise: for each output, the root mean square of the error one step ahead.
        direct: the part of each output (row), one step ahead, that only a unit signal on each
            input (column) explains.
        responds: whether each output (row) has shown a direct effect of each input (column).
    """

    A: Array
    B: Array
    steady_outputs: Array
    steady_inputs: Array
    noise: Array
    direct: Array
    responds: NDArray[np.bool_]


class RunningFit:
    """Least squares of each output's next change on the past of all outputs and inputs.

    Args:
        reach: the steps back in time that the terms cover, which is the longest delay.
        memory: the time constant, in steps, with which old samples are forgotten.

    Attributes:
        past: the z of `RoughModel`, as of the last `observe`.
    """

    def __init__(self, n: int, m: int, reach: int, memory: float) -> None:
        self._n, self._m, self._reach = n, m, reach
        most = _FEWEST_INPUT_TERMS + _SPARE_INPUT_TERMS // m
        self._input_terms = min(max(reach, _FEWEST_INPUT_TERMS), most)
        self._first_input = n * _OUTPUT_TERMS
        size = self._first_input + m * self._input_terms + 1
        self._shift = np.zeros((size, size + m))
        self._shift[: self._first_input, : self._first_input] = _chain(_OUTPUT_TERMS, n, reach / 2)
        inputs = slice(self._first_input, size - 1)
        self._shift[inputs, inputs] = _chain(self._input_terms, m, reach)
        self._shift[self._first_input : self._first_input + m, size:] = np.eye(m)
        self._shift[:n, :n], self._shift[-1, size - 1] = np.eye(n), 1.0
        self._steady = np.zeros((size, n + m))
        self._steady[: self._first_input, :n] = np.tile(np.eye(n), (_OUTPUT_TERMS, 1))
        self._steady[inputs, n:] = np.tile(np.eye(m), (self._input_terms, 1))
        self._is_filter = np.zeros(size + m, bool)
        self._is_filter[2 * n : self._first_input] = True
        self._is_filter[self._first_input + 2 * m : size - 1] = True
        self.past = np.append(np.zeros(size - 1), 1.0)
        self._regressors: Array | None = None
        self._rows: list[Array] = []
        self._fitted_rows = 0
        self._products = np.zeros((size + m + n, size + m + n))
        self._retained, self._samples, self._skip = 1 - 1 / max(memory, 4 * size), 0.0, 0
        self._longest_still = self._still = reach // 2

    def observe(self, outputs: Array, *, follows: bool) -> None:
        """Take in a sample. Unless it `follows` the last, the next few are not fitted.

        Nor is a plant that stands quite still, as friction then holds it, and it is not linear.
        """
        if self._regressors is not None:
            self._skip = max(self._skip - 1, 0 if follows else _SKIPPED_AFTER_GAP)
            change = outputs - self.past[: self._n]
            self._still = 0 if change.any() else self._still + 1
            if self._skip <= 0 and self._still < self._longest_still:
                self._rows.append(np.append(self._regressors, change))
            self.past = self._shift @ self._regressors
        self.past[: self._n] = outputs

    def wait_out_earlier_inputs(self) -> None:
        """Fit no samples while inputs that it was not told of may still be under way."""
        self._skip = self._reach

    def applied(self, inputs: Array) -> None:
        """Note the inputs that answer the last sample."""
        self._regressors = np.append(self.past, inputs)

    @property
    def is_young(self) -> bool:
        """Whether the samples are still few for the number of coefficients."""
        return self._fitted_rows < _YOUNG * self._shift.shape[1]

    def model(self, least_noise: Array) -> RoughModel | None:
        """The fit so far; None while the samples are too few to judge it.

        A young fit of all the terms forecasts badly. So it leaves out the filters, unless they
        predict much better, as they do where the delay is long.
        """
        if self._rows:
            rows, kept = np.array(self._rows), self._retained ** len(self._rows)
            self._products = kept * self._products + rows.T @ rows
            self._fitted_rows += len(rows)
            self._samples, self._rows = kept * self._samples + len(rows), []
        full = self._fitted(np.ones_like(self._is_filter), least_noise)
        short = self._fitted(~self._is_filter, least_noise) if self.is_young else None
        if full is None or short is None:
            return full or short
        return full if np.log(full.noise / short.noise).mean() < np.log(_MUCH_BETTER) else short

    def _fitted(self, chosen: NDArray[np.bool_], least_noise: Array) -> RoughModel | None:
        n, m, used = self._n, self._m, np.flatnonzero(chosen)
        if (spare := self._samples - len(used)) < _SPARE_SAMPLES:
            return None
        gram, cross = self._products[np.ix_(used, used)], self._products[used, -n:]
        lengths = np.sqrt(gram.diagonal())
        scales = np.outer(*[np.where(lengths > 0, lengths, 1.0)] * 2)
        inverse = np.linalg.inv(gram / scales + _RIDGE * np.eye(len(used))) / scales
        coefficients = inverse @ cross
        unexplained = self._products.diagonal()[-n:] - (coefficients * cross).sum(axis=0)
        noise = np.maximum(np.sqrt(unexplained.clip(0) / spare), least_noise)
        explained = np.empty((n, m))
        for j in range(m):
            own = np.flatnonzero(self._steady[:, n + j][used[:-m]])
            own = np.append(own, len(used) - m + j)
            block = coefficients[own]
            explained[:, j] = (block * np.linalg.solve(inverse[np.ix_(own, own)], block)).sum(0)
        statistic = explained / len(own) / noise[:, None] ** 2
        responds = statistic > _SIGNIFICANT * (1 + _SPARE_SAMPLES / spare)
        direct = np.sqrt(explained.clip(0) / scales.diagonal()[-m:])
        joint = self._shift.copy()
        joint[:n, used] += coefficients.T
        a, b = _calmed(joint[:, :-m], self._reach), joint[:, -m:]
        return RoughModel(a, b, self._steady[:, :n], self._steady[:, n:], noise, direct, responds)


def _calmed(a: Array, reach: int) -> Array:
    """With its poles drawn in until it runs away no faster than two integrators do.

    The plant is taken to be no worse than that. The fit of a few samples often is, and the feedback
    that would stabilise it is violent.
    """
    power, steps = a[:-1, :-1], 1
    with np.errstate(all="ignore"):
        while steps < 2 * reach and np.abs(power).max() < 1e50:
            power, steps = power @ power, 2 * steps
        growth = np.linalg.norm(power @ power) / (np.linalg.norm(power) + 1e-300)
    calmed = a.copy()
    calmed[:-1, :-1] /= max(growth / 2, 1.0) ** (1 / steps)
    return calmed


def _chain(terms: int, signals: int, reach: float) -> Array:
    """One step of a delay and then low-pass filters in series. The first term is set by others."""
    chain, pole = np.zeros((terms, terms)), max(1 - (terms - 2) / (reach - 2), 0.0)
    chain[1, 0] = 1.0
    for k in range(2, terms):
        chain[k, k - 1 : k + 1] = 1 - pole, pole
    return np.asarray(np.kron(chain, np.eye(signals)), float)
