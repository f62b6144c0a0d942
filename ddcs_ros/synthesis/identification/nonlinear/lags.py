"""The latest measurements and inputs as a state, and how many of them the data ask for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset, ages_in_runs

_MOST_OUTPUT_LAGS, _MOST_INPUT_LAGS = 6, 12
_MOST_REGRESSORS = 80
_ROWS_A_REGRESSOR = 8
_FEWEST_ROWS, _MOST_ROWS = 100, 4000
_WORTHWHILE = 0.025
"""A lag must lower the logarithm of the mean error variance by this, however long the data are."""


@dataclass(frozen=True)
class Lags:
    """The state z_k = [y_k, ..., y_{k-p+1}, u_{k-1}, ..., u_{k-q}], of n outputs and m inputs."""

    n: int
    m: int
    p: int
    q: int

    @property
    def order(self) -> int:
        """The size of z."""
        return self.n * self.p + self.m * self.q

    @property
    def last_input(self) -> slice:
        """Where u_{k-1} is in z."""
        return slice(self.n * self.p, self.n * self.p + self.m)

    @property
    def reach(self) -> int:
        """How many transitions before the present one z looks back."""
        return max(self.p - 1, self.q)

    @cached_property
    def sources(self) -> Indices:
        """z_{k+1} is these entries of [y_{k+1}, z_k, u_k]."""
        n, inputs = self.n, self.n + self.n * self.p
        present = n + self.order + np.arange(self.m)
        return np.r_[: n * self.p, present, inputs : inputs + self.m * (self.q - 1)]

    def shifted(self, output: Array, state: Array, applied: Array) -> Array:
        """z_{k+1} from y_{k+1}, z_k and u_k, which may have leading axes."""
        return np.concatenate([output, state, applied], axis=-1)[..., self.sources]

    def at_rest(self, output: Array, applied: Array) -> Array:
        """The z of a plant that has long shown `output` under the input `applied`."""
        return np.concatenate([output] * self.p + [applied] * self.q, axis=-1)

    def dynamics(self, jacobians: Array) -> tuple[Array, Array]:
        """A and B of z, from a stack of derivatives of y_{k+1} by [z_k, u_k]."""
        size = self.order + self.m
        kept = np.broadcast_to(np.eye(size), (len(jacobians), size, size))
        both = np.concatenate([jacobians, kept], axis=1)[:, self.sources]
        return both[..., : self.order], both[..., self.order :]

    def rows(self, data: Dataset) -> Indices:
        """The transitions whose past is known that far back."""
        return np.flatnonzero(ages_in_runs(data.starts) >= self.reach)

    def regressors(self, data: Dataset, rows: Indices) -> Array:
        """[z_k, u_k] for each of these transitions."""
        outputs = [data.states[rows - lag] for lag in range(self.p)]
        return np.hstack(outputs + [data.inputs[rows - lag] for lag in (*range(1, self.q + 1), 0)])


def select_lags(data: Dataset, curved: Callable[[Lags, Array], Array]) -> Lags:
    """The lags with the least Bayesian information criterion.

    Long lags can mimic a curved plant. So each is judged beside the terms that `curved` makes of
    the regressors of the shortest, which are two of each.

    Raises:
        NotExcitingError: if the unbroken runs are too few or too short for any.
    """
    n, m = data.n_states, data.n_inputs
    fewest = max(_FEWEST_ROWS, len(data) / 2)
    allowed = [
        lags
        for p in range(2, _MOST_OUTPUT_LAGS + 1)
        for q in range(2, _MOST_INPUT_LAGS + 1)
        if (lags := Lags(n, m, p, q)).order <= max(_MOST_REGRESSORS, 2 * (n + m))
        and len(lags.rows(data)) >= max(_ROWS_A_REGRESSOR * (lags.order + m), fewest)
    ]
    if not allowed:
        raise NotExcitingError(
            "The unbroken runs in the data are too few or too short to learn a nonlinear model.",
            remedies=["Record more samples without gaps."],
            more_data=True,
        )
    longest = Lags(n, m, max(lags.p for lags in allowed), max(lags.q for lags in allowed))
    rows = longest.rows(data)
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    changes = data.next_states[rows] - data.states[rows]
    known, short = longest.regressors(data, rows), Lags(n, m, 2, 2)
    extra = curved(short, short.regressors(data, rows))[:, : len(rows) // _ROWS_A_REGRESSOR]
    table = np.hstack([known, extra, changes])
    table = table - table.mean(axis=0)
    table /= np.linalg.norm(table, axis=0) + 1e-300
    gram = table.T @ table

    def criterion(lags: Lags) -> float:
        inputs = n * longest.p + np.arange(m * lags.q)
        used = np.r_[: n * lags.p, inputs, longest.order : len(gram) - n]
        shared = gram[used, -n:]
        fitted = np.linalg.solve(gram[np.ix_(used, used)] + 1e-10 * np.eye(len(used)), shared)
        unexplained = (1 - (shared * fitted).sum(axis=0)).clip(1e-9)
        price = lags.order * np.log(len(rows)) / len(rows) + _WORTHWHILE * (lags.p + lags.q)
        return float(np.log(unexplained).mean() + price)

    return min(allowed, key=criterion)
