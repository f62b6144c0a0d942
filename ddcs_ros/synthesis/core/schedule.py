"""The result of a synthesis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array, vector
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    """The control law u_k = K_k (x_k - mu_k) + v_k, and what it is predicted to do.

    Attributes:
        gains: K, of shape (N, m, n).
        feedforward: v, of shape (N, m).
        means: mu, of shape (N+1, n).
        covariances: of the state, of shape (N+1, n, n), from propagating the gains through `model`.
        mean_cost, covariance_cost: the two parts of the expected cost, from that propagation.
        confidence: the estimated probability that the real plant meets the target, or None where
            the method states none.
        warnings: sentences on why the data may not support the schedule.
        method, solver: which ones answered.
        duality_gap: how far the covariance cost can be above its optimum, where the solver knows.
        model: the dynamics that the schedule was checked on.
        problem: what was asked.
    """

    gains: Array
    feedforward: Array
    means: Array
    covariances: Array
    mean_cost: float
    covariance_cost: float
    confidence: float | None = None
    warnings: tuple[str, ...] = ()
    method: str
    solver: str
    duality_gap: float | None = None
    model: Model
    problem: SizedProblem

    def __post_init__(self) -> None:
        for array in (self.gains, self.feedforward, self.means, self.covariances):
            array.setflags(write=False)

    @property
    def horizon(self) -> int:
        """The number of steps, N."""
        return len(self.gains)

    def input(self, k: int, x: ArrayLike) -> Array:
        """The input for the measured state `x` at step `k`, which runs from 0 to N-1."""
        if isinstance(k, bool) or not isinstance(k, int | np.integer) or not 0 <= k < self.horizon:
            raise InputError(f"k must be a step from 0 to {self.horizon - 1}; got {k!r}.")
        deviation = vector(x, self.model.n_states, "x") - self.means[k]
        return np.asarray(self.gains[k] @ deviation + self.feedforward[k])
