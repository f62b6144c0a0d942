"""The unbroken runs of a data set, end to end and in standard units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset, ages_in_runs

_TIME_CONSTANTS = 12
_LIVELY_ENOUGH = 0.8
"""The last samples show the plant as it is now, so they serve if they vary nearly as much."""
_DITHER_STREAM = 0xD17E


@dataclass(frozen=True, eq=False)
class Units:
    """A signal is `center` + `scale` times its standard form."""

    center: Array
    scale: Array

    @classmethod
    def of(cls, signals: Array) -> Units:
        """The units in which each column has mean 0 and variance 1."""
        scale = signals.std(axis=0)
        return cls(signals.mean(axis=0), np.where(scale > 0, scale, 1.0))

    def standard(self, signals: Array) -> Array:
        """The standard form of one sample, or of rows of them."""
        return (signals - self.center) / self.scale


@dataclass(frozen=True, eq=False)
class Runs:
    """The samples that a predictor is fitted to.

    A filter runs straight through them, from the end of one run into the next. What it carries
    over is a free response, which `without_transients` removes along with the unknown first state.

    Attributes:
        all_outputs, all_inputs: a row for each sample, in standard units.
        ages: for each row, how many come before it in its run.
        first: the transition of the data that is row 0.
        lead_in: how many rows of each run serve only as past inputs.
        memory: the longest time constant that a predictor may have, in samples.
    """

    all_outputs: Array
    all_inputs: Array
    ages: Indices
    output_units: Units
    input_units: Units
    first: int = 0
    lead_in: int = 0
    memory: float = np.inf

    @classmethod
    def of(cls, data: Dataset, most_samples: int) -> Runs:
        """`data`, or the `most_samples` of them in a row in which the inputs vary most."""
        first = _liveliest(data, most_samples)
        kept = slice(first, first + most_samples)
        outputs, inputs = data.states[kept], data.inputs[kept]
        of_outputs, of_inputs = Units.of(outputs), Units.of(inputs)
        return cls(
            of_outputs.standard(outputs),
            of_inputs.standard(inputs),
            ages_in_runs(data.starts[kept]),
            of_outputs,
            of_inputs,
            first,
        )

    def after(self, lead_in: int) -> Runs:
        """The same runs, with another `lead_in`."""
        return replace(self, lead_in=lead_in)

    def dithered(self, deviations: Array | float) -> Runs:
        """The same runs, with white noise of these standard deviations added to the outputs."""
        # A stream of its own: an excitation with a plain seed must not be the same numbers.
        noise = np.random.default_rng([0, _DITHER_STREAM]).standard_normal(self.all_outputs.shape)
        return replace(self, all_outputs=self.all_outputs + deviations * noise)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def rows(self) -> Indices:
        """The rows that count."""
        return np.flatnonzero(self.ages >= self.lead_in)

    @cached_property
    def outputs(self) -> Array:
        """y_t, for the rows that count."""
        return self.all_outputs[self.rows]

    def inputs(self, delays: Indices) -> Array:
        """u_{t - delay}, with a delay for each input of at most `lead_in`."""
        return self.all_inputs[self.rows[:, None] - delays, np.arange(len(delays))]

    def lag_products(self, longest: int) -> Array:
        """The sum over t of [u; y]_{t - lag} y_t', for each lag from 1 to `longest`. It is kept."""
        products = vars(self).get("_lag_products")
        if products is None or len(products) < longest:
            signals, outputs = np.hstack([self.all_inputs, self.all_outputs]), self.all_outputs
            products = np.array([signals[:-lag].T @ outputs[lag:] for lag in range(1, longest + 1)])
            vars(self)["_lag_products"] = products
        return products[:longest]

    @cached_property
    def firsts(self) -> Indices:
        """Where each run begins, among the rows that count."""
        return np.flatnonzero(self.ages[self.rows] == self.lead_in)

    @cached_property
    def lengths(self) -> Indices:
        """Of each run."""
        return np.diff(self.firsts, append=len(self))

    @property
    def slowest_pole(self) -> float:
        """Of a predictor. With a slower one, it would remember more than `memory` or the data."""
        return float(np.exp(-1 / min(self.memory, len(self.ages) / _TIME_CONSTANTS)))

    def within(self, steps: int) -> NDArray[np.bool_]:
        """For each row that counts, whether it is among the first `steps` of its run."""
        return self.ages[self.rows] < self.lead_in + steps

    def without_transients(self, table: Array, responses: Array) -> tuple[Array, int]:
        """Remove from each run of `table` its best fit by the free `responses` of a filter.

        Args:
            table: of shape (samples, outputs, columns), for the samples `within` the steps of
                `responses`. It is changed in place.
            responses: of shape (steps, outputs, states), and negligible after that.

        Returns:
            The table, and the number of values that the fits have used up in each column.
        """
        spans, used = np.minimum(self.lengths, len(responses)), 0
        for span in np.unique(spans):
            rows = (np.cumsum(spans) - spans)[spans == span, None] + np.arange(span)
            basis, sizes, _ = np.linalg.svd(
                responses[:span].reshape(-1, responses.shape[2]), full_matrices=False
            )
            basis = basis[:, sizes > 1e-9 * sizes[0]]
            block = table[rows].reshape(len(rows), len(basis), -1)
            block -= basis @ (basis.T @ block)
            table[rows] = block.reshape(*rows.shape, *table.shape[1:])
            used += len(rows) * basis.shape[1]
        return table, used


def _liveliest(data: Dataset, length: int) -> int:
    """The first row of the window in which the inputs change most, by their geometric mean."""
    if len(data) <= length:
        return 0
    scores = np.zeros(len(data) - length + 1)
    for column in data.inputs.T:
        changes = np.abs(np.diff(column, prepend=column[0]))
        travelled = np.cumsum(np.where(data.starts, 0, changes))
        within = travelled[length - 1 :] - travelled[: len(scores)]
        scores += np.log(within / (within.max() or 1) + 1e-9) / data.n_inputs
    last = len(scores) - 1
    if scores[last] >= scores.max() + np.log(_LIVELY_ENOUGH):
        return last
    return last - int(np.argmax(scores[::-1]))
