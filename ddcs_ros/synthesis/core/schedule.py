"""The result of a synthesis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import Array, vector
from ddcs_ros.synthesis.core.controller import ControlLaw, Controller
from ddcs_ros.synthesis.core.hold import Hold, LocalHold
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.labels import in_order
from ddcs_ros.synthesis.core.measured_law import law_on_measured_state
from ddcs_ros.synthesis.core.memory import Memory
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem


@suggests_keywords
@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    """The control law u_k = K_k (x_k - mu_k) + v_k, and what it is predicted to do.

    With `memory`, the law acts on an estimated state z instead of x, about `memory.means`. The
    `means` and `covariances` here are those of the measured signals either way.

    Attributes:
        gains: K, of shape (N, m, n); with memory, (N, m, size of z).
        feedforward: v, of shape (N, m).
        means: mu, of shape (N+1, n).
        covariances: of the state, of shape (N+1, n, n), from propagating the gains through `model`.
        mean_cost: the part of the expected cost that the means cause.
        covariance_cost: the part that the covariances cause.
        confidence: the estimated probability that the real plant meets the target, or None where
            the method states none.
        evidence: what `confidence` rests on: "model" or "trials".
        warnings: sentences on why the data may not support the schedule.
        method: the method that gave the schedule.
        solver: the solver that answered.
        duality_gap: how far the covariance cost can be above its optimum, where the solver knows.
        model: the dynamics that the schedule was checked on.
        problem: what was asked.
        memory: the estimator and what goes with it; None if the measurement is the whole state.
        learns_loads: whether a law without memory cancels a load that it finds on the way. It does
            not if the model lacks a lag or states no noise, as those would be mistaken for loads.
    """

    gains: Array
    feedforward: Array
    means: Array
    covariances: Array
    mean_cost: float
    covariance_cost: float
    confidence: float | None = None
    evidence: str = "model"
    warnings: tuple[str, ...] = ()
    method: str
    solver: str
    duality_gap: float | None = None
    model: Model
    problem: SizedProblem
    memory: Memory | None = None
    learns_loads: bool = True

    def __post_init__(self) -> None:
        for array in (self.gains, self.feedforward, self.means, self.covariances):
            array.setflags(write=False)

    @property
    def horizon(self) -> int:
        """The number of steps, N."""
        return len(self.gains)

    def controller(self) -> Controller:
        """A new controller for one episode, at step 0: `step(y)` gives the input for each sample.

        It runs schedules with and without memory. Whatever is not measured is taken to be at rest.
        """
        return Controller(self.law, self.model.state_names)

    @cached_property
    def law(self) -> ControlLaw:
        """All that a `Controller` needs. Without memory, the hold is designed on first use."""
        memory, problem = self.memory, self.problem
        if memory is None:
            return law_on_measured_state(
                self.model,
                problem,
                self.gains,
                self.means,
                self.feedforward,
                learns_loads=self.learns_loads,
            )
        parts = (memory.estimator, problem, memory.hold_gain)
        ends = (memory.means[-1], self.feedforward[-1])
        hold = LocalHold(*parts, *ends) if self.model.linearized else Hold(*parts)
        return ControlLaw(
            memory.estimator, self.gains, memory.means, self.feedforward, hold, problem
        )

    def output_feedback(self) -> OutputFeedback:
        """The N steps of the law as a linear system from measurements to inputs.

        Without memory, that leaves out the cancelling of a load, which a `LoadTest` switches on.
        """
        if self.memory is None:
            return OutputFeedback.static(self.gains, self.means, self.feedforward)
        return self.law.output_feedback(self.horizon)

    @suggests_keywords
    def input(self, k: int, x: ArrayLike) -> Array:
        """The control law alone, u = K_k (x - mu_k) + v_k. It is not clamped to the limits.

        Args:
            k: The step, from 0 to N - 1.
            x: The n measured states. A Series is matched to their names by its labels.

        Returns:
            The m inputs.

        Raises:
            InputError: If `k` or `x` is wrong, or the schedule has memory and needs `controller()`.
        """
        if self.memory is not None:
            raise InputError(
                "This schedule has memory: its input depends on the past samples too. Run it "
                "with schedule.controller(), whose step(y) takes each measurement in turn."
            )
        if isinstance(k, bool) or not isinstance(k, int | np.integer) or not 0 <= k < self.horizon:
            raise InputError(f"k must be a step from 0 to {self.horizon - 1}; got {k!r}.")
        x = in_order(x, self.model.state_names, "x")
        deviation = vector(x, self.model.n_states, "x") - self.means[k]
        return np.asarray(self.gains[k] @ deviation + self.feedforward[k])
