"""The chance constraints of a problem as rows of numbers, one for each limit and step."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.margins import finite_limits, quantile, signals
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.normalization import mean_problem, normalize
from ddcs_ros.synthesis.solvers.mean_qp import MeanProgram


class ChanceConstraints:
    """`by_mean` y + `z` std <= `room`, where y are the unknowns of `mean`, the mean's program.

    Each row is divided by the size of its limit, so that no tolerance depends on units. State
    limits start at step 1, as nothing can change step 0.

    Attributes:
        limits, sizes: the finite limits, and for each the range that its signal works in.
        owner: for each row, the index of its limit.
        signal: for each row, the index of its signal among the inputs, flat, then the states.
        size: for each row, the size of its limit, or on the final state its room if less.
    """

    def __init__(self, unconstrained: Schedule, sizes: Array | None = None) -> None:
        self.model, self.problem = unconstrained.model, unconstrained.problem
        self.limits = finite_limits(self.model, self.problem.limits)
        self.z = quantile(self.problem.limits.risk)
        self.mean = MeanProgram(
            normalize(self.model, self.problem), mean_problem(self.model, self.problem)
        )

        steps, m, n = unconstrained.gains.shape
        places = {
            "input": np.arange(steps * m).reshape(steps, m),
            "state": steps * m + n + np.arange(steps * n).reshape(steps, n),
        }
        self.signal = np.concatenate([places[each.kind][:, each.index] for each in self.limits])
        self.owner = np.repeat(np.arange(len(self.limits)), steps)
        self.sizes = self._sizes(unconstrained) if sizes is None else sizes
        self.size = self.sizes[self.owner]
        for i, limit in enumerate(self.limits):
            if limit.kind == "state":  # The final mean is given, and may leave little room.
                room = abs(limit.value - self.problem.target_mean[limit.index])
                self.size[(i + 1) * steps - 1] = np.clip(room, 1e-6 * self.sizes[i], self.sizes[i])

        sign, value = np.array([(each.sign, each.value) for each in self.limits])[self.owner].T
        self.by_mean = sparse.diags(sign / self.size) @ self.mean.signals[self.signal]
        self.room = sign * (value - self.mean.origin[self.signal]) / self.size

    def deviations(self, schedule: Schedule) -> Array:
        """The std of each row."""
        flat = np.concatenate([std.ravel() for _, std in signals(schedule).values()])
        return np.asarray(flat[self.signal] / self.size)

    def weighted(self, weights: Array) -> SizedProblem:
        """The problem whose cost also counts `weights` times the variance of each row.

        A problem has no weight on the final state, so the rows of step N are left out.
        """
        problem, (n, m) = self.problem, self.model.B.shape[-2:]
        flat = np.bincount(self.signal, weights / self.size**2, len(self.mean.origin))
        on_inputs, on_states = np.split(flat, [problem.horizon * m])
        return replace(
            problem,
            input_weight=problem.input_weight + on_inputs.reshape(-1, m, 1) * np.eye(m),
            state_weight=problem.state_weight + on_states[:-n].reshape(-1, n, 1) * np.eye(n),
        )

    def _sizes(self, unconstrained: Schedule) -> Array:
        """How far a signal gets from each limit, or half the way to the opposite one if less."""
        moments, bounds = signals(unconstrained), self.problem.limits
        widths = {
            "input": bounds.input_max - bounds.input_min,
            "state": bounds.state_max - bounds.state_min,
        }
        sizes = []
        for limit in self.limits:
            mean, std = (moment[:, limit.index] for moment in moments[limit.kind])
            farthest = (np.abs(mean - limit.value) + self.z * std).max()
            sizes.append(min(farthest, widths[limit.kind][limit.index] / 2) or 1.0)
        return np.array(sizes)
