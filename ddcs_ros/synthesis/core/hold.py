"""Hold the plant at a target without steady-state error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.estimator import Estimator, Loads
from ddcs_ros.synthesis.core.linalg import cholesky, inverse_root
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem

_MARGINS = (0.2, 0.05, 0.002)
"""Shares of an input's range that its resting value leaves for feedback, the first that works."""
_PROJECTIONS = 50
_SETTLED = 0.05  # what is left of an error


class Equilibria:
    """The states and inputs at which a constant plant can rest.

    Attributes:
        resting_outputs: columns that span the changes of the output from one of them to another.
    """

    def __init__(self, plant: Model, problem: SizedProblem) -> None:
        self._plant, self._usual_input = plant, problem.input_reference
        order, target = plant.order, problem.target_covariance
        units = _units(plant) if plant.partly_measured else cholesky(target)
        balance = np.linalg.solve(units, np.hstack([(np.eye(order) - plant.A) @ units, -plant.B]))
        effects = np.linalg.norm(balance[:, order:], axis=0)
        effects[effects == 0] = 1.0
        balance[:, order:] /= effects
        some = np.linalg.pinv(balance, rcond=1e-10) @ np.linalg.inv(units)
        free = linalg.null_space(balance, rcond=1e-10)

        white, output = inverse_root(target), plant.C @ units
        self.resting_outputs = output @ free[:order]
        nearest = free @ np.linalg.pinv(white @ self.resting_outputs, rcond=1e-8) @ white
        to_units = linalg.block_diag(units, np.diag(1 / effects))
        self._by_push = to_units @ (some - nearest @ output @ some[:order])
        self._by_error = to_units @ nearest
        self._limits = problem.limits
        spare = to_units @ free @ linalg.null_space(white @ self.resting_outputs, rcond=1e-8)
        self._spare = spare[:, np.abs(spare[order:]).max(axis=0) > 0]

    def nearest(self, goal: Array) -> tuple[Array, Array]:
        """The (x, u) whose output is nearest to `goal`, in the metric of the target covariance.

        Where several inputs give that output, u is one within the limits, if there is any.
        """
        plant, state = self._plant, self._plant.at_rest(goal)
        push = plant.step(state, self._usual_input) - state
        shift = self._by_push @ push + self._by_error @ (goal - plant.output(state))
        shift += self._into_limits(self._usual_input + shift[plant.order :])
        return state + shift[: plant.order], self._usual_input + shift[plant.order :]

    def by_loads(self, loads: Loads) -> tuple[Array, Array]:
        """(X, U): loads d move that x by X d, and that u by U d."""
        shift = self._by_push @ loads.on_state - self._by_error @ loads.on_output
        return shift[: self._plant.order], shift[self._plant.order :]

    def rejecting(self, gains: Array, loads: Loads) -> Array:
        """Gains K on x, one or a stack, as the gains on (x, d) of u = K (x - X d) + U d."""
        X, U = self.by_loads(loads)
        return np.concatenate([gains, U - gains @ X], axis=-1)

    def _into_limits(self, applied: Array) -> Array | float:
        """A shift of (x, u) that keeps the output, by alternating projections onto the limits."""
        low, high = self._limits.input_min, self._limits.input_max
        if not self._spare.size or ((low <= applied) & (applied <= high)).all():
            return 0.0
        widths, moves = np.nan_to_num(high - low, posinf=0), self._spare[self._plant.order :]
        scale = np.where(widths > 0, widths, np.abs(applied).max())
        to_weights = np.linalg.pinv(moves / scale[:, None]) / scale
        for margin in _MARGINS:
            moved = applied
            for _ in range(_PROJECTIONS):
                inside = np.clip(moved, low + margin * scale, high - margin * scale)
                weights = to_weights @ (inside - applied)
                moved = applied + moves @ weights
            if ((low + margin * scale / 2 <= moved) & (moved <= high - margin * scale / 2)).all():
                return self._spare @ weights
        return 0.0


def _units(plant: Model) -> Array:
    """The sizes of the states. A learned one is of about 1; an innovation has the user's units."""
    noise = np.sqrt(plant.process_covariance.diagonal())
    return np.diag(np.where(plant.A.any(axis=1) | (noise == 0), 1.0, noise))


@dataclass(frozen=True, eq=False)
class Hold:
    """u = u_s + `gain` (z - z_s), where (z_s, u_s) is the unloaded equilibrium nearest to a goal.

    The gain cancels the estimated loads. They are learned from the inputs after clamping, and so
    cannot wind up. A `gain` of None says that nothing stabilises the plant.
    """

    estimator: Estimator
    problem: SizedProblem
    gain: Array | None

    @cached_property
    def equilibria(self) -> Equilibria:
        """Of the plant as it is at the last step."""
        return Equilibria(self.estimator.plant.at(self.problem.horizon - 1), self.problem)

    def equilibrium(self, goal: Array) -> tuple[Array, Array]:
        """(z_s, u_s)."""
        state, applied = self.equilibria.nearest(goal)
        return np.concatenate([state, np.zeros(len(goal))]), applied


@dataclass(frozen=True, eq=False)
class LocalHold(Hold):
    """The hold of a linearised model, about the state and the input at which its plan ends.

    A fitted model has exact equilibria only where its errors happen to cancel, which for a mobile
    base may be far from any given place. So here the plant counts as resting wherever the model
    moves it by no more than its noise does.
    """

    last_state: Array
    last_input: Array

    @cached_property
    def settles(self) -> bool:
        """Whether, all along the plan, the plant comes to rest by itself within a horizon."""
        radius = np.abs(np.linalg.eigvals(self.estimator.plant.A)).max()
        return bool(radius < _SETTLED ** (1 / self.problem.horizon))

    @cached_property
    def _by_goal(self) -> tuple[Array, Array]:
        """The shift of (z, u) from the plan's end; and its derivative by the goal."""
        plant, white = self.estimator.plant, inverse_root(self.problem.target_covariance)
        A, B, offset, noise = plant.dynamics(self.problem.horizon)
        state, n = self.last_state[: plant.order], plant.n_states
        balance = np.hstack([np.eye(plant.order) - A, -B])
        # The first n states are the outputs. The others only remember, which they do exactly.
        free = linalg.null_space(balance[n:], rcond=1e-12)
        by_noise = 1 / np.sqrt(noise.diagonal()[:n, None])
        rows = np.vstack([by_noise * balance[:n] @ free, white @ plant.C @ free[: plant.order]])
        sizes = np.linalg.norm(rows, axis=0) + 1e-300
        solution = free / sizes @ np.linalg.pinv(rows / sizes, rcond=1e-9)
        push = (A @ state + B @ self.last_input + offset - state)[:n]
        by_goal = solution[:, n:] @ white
        return solution[:, :n] @ (by_noise[:, 0] * push) - by_goal @ plant.output(state), by_goal

    def equilibrium(self, goal: Array) -> tuple[Array, Array]:
        """(z_s, u_s)."""
        constant, by_goal = self._by_goal
        shift, order = constant + by_goal @ goal, self.estimator.plant.order
        state = self.last_state + np.pad(shift[:order], (0, len(goal)))
        return state, self.last_input + shift[order:]
