"""The mean plan of a schedule with memory: smooth, within the limits, and at rest when it ends.

It is an LQR problem on the state (x, the last input, 1) whose input is the change of u. From the
step of arrival on, the output's distance from the target has a weight, which is raised until the
plan arrives. An equality instead would ask for huge inputs to still a mode that they barely move.
The distance from each waypoint has such a weight too.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.estimator import Loads
from ddcs_ros.synthesis.core.linalg import deviations, unit_rows
from ddcs_ros.synthesis.core.propagation import propagate_mean
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.planning.detours import detours, no_way_through
from ddcs_ros.synthesis.planning.memory.obstacles import Obstacles, past_obstacles
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting
from ddcs_ros.synthesis.solvers.least_distance import least_distance
from ddcs_ros.synthesis.solvers.riccati.sweep import LqrPolicy, riccati_sweep

_EARLY = 0.7
"""A cautious plan arrives after this part of the horizon, which leaves time to learn the load."""
_ARRIVED, _HEAVY, _STALLED = 0.05, 1e4, 0.7
"""The distance to aim for; and a weight from which a tenfold rise must cut it to this share."""
_MOST_RAISES, _HEAVIEST = 4, 1e12
_FIRST_CHANGE = 0.2
"""The first change of the input counts less, as what was applied before it is only a guess."""
_SMOOTHING = 1 / 30
"""Of the horizon: the time over which a plan for the user's cost rounds off its inputs."""
_OFF_WAYPOINT = 0.1
"""The deviations by which limits and regions may draw the plan away from a waypoint."""
MOST_LIMITED_INPUTS = 4000


def longest_within_limits(n_inputs: int) -> int:
    """The longest horizon for which a plan is sought where the limits bind."""
    return MOST_LIMITED_INPUTS // n_inputs


@dataclass(frozen=True, eq=False)
class MeanPlan:
    """The states of the design's plant at steps 0 to N, and the N inputs."""

    states: Array
    inputs: Array


@dataclass(frozen=True, eq=False)
class Corridor:
    """Bounds on the planned inputs at steps 0 to N-1, beside those on the outputs a step later."""

    low: Array
    high: Array
    obstacles: Obstacles


class _Passing:
    """The `distance` from a waypoint, as a map from the planner's state, and the weight on it."""

    def __init__(self, setting: DesignSetting, waypoint: Waypoint) -> None:
        plant, self.step, self.weight = setting.plant, waypoint.step, 1.0
        x, _, one = unit_rows(plant.order, plant.n_inputs, 1)
        white = waypoint.whitening(plant.n_states)
        beside = plant.output(setting.rest_state)[waypoint.states] - waypoint.mean
        self.distance = white @ plant.C @ x + (white[:, waypoint.states] @ beside)[:, None] * one

    def raised(self, path: Array) -> bool:
        """Raise the weight if `path` misses, and say whether it did."""
        misses = np.linalg.norm(self.distance @ path[self.step]) > _ARRIVED
        if raised := bool(misses and self.weight < _HEAVIEST):
            self.weight *= 30
        return raised


class MeanPlanner:
    """Plans for the user's cost; or if `cautious`, as smoothly as it can and to arrive early.

    Attributes:
        free: the plan, limits aside.
    """

    def __init__(self, setting: DesignSetting, *, cautious: bool) -> None:
        self._setting = setting
        plant, problem = setting.plant, setting.problem
        x, u, one, change = unit_rows(plant.order, plant.n_inputs, 1, plant.n_inputs)
        rounding = plant.step(setting.rest_state, setting.rest_input) - setting.rest_state
        next_x = plant.A @ x + plant.B @ (u + change) + rounding[:, None] * one
        dynamics = np.vstack([next_x, u + change, one])
        self._A, self._B = np.hsplit(dynamics, [-plant.n_inputs])
        # States and inputs are measured from the equilibrium.
        self._to_resting_input = np.linalg.pinv(plant.B) @ (np.eye(plant.order) - plant.A)
        start = plant.at_rest(problem.initial_mean) - setting.rest_state
        self._start = np.concatenate([start, self._to_resting_input @ start, [1.0]])
        self._policy, self._path = self._arriving(cautious)
        self.free = self._plan(self._path)
        self._binding = np.empty(0, dtype=int)  # the rows that bound last, and likely will again
        self._way: Array | None = None  # the last that led past the regions

    def within(self, corridor: Corridor) -> MeanPlan | None:
        """The best plan inside `corridor`, though it may then arrive late; None if there is none.

        Adding `unit_inputs` e to the policy's inputs costs |e|^2, so this is the shortest e.

        Raises:
            InfeasibleError: if the regions leave no way at all.
        """
        plant, policy, (horizon, m) = self._setting.plant, self._policy, self.free.inputs.shape
        planned = np.hstack([self.free.inputs, plant.output(self.free.states[1:])])
        room = np.concatenate([(corridor.high - planned).ravel(), (planned - corridor.low).ravel()])
        if (room >= 0).all() and not corridor.obstacles.regions:
            return self.free
        if horizon > longest_within_limits(m):
            return None
        finite = np.isfinite(room)
        rows = np.vstack([self._responses, -self._responses])[finite]
        if corridor.obstacles.regions:
            nudges = self._clear_of(corridor.obstacles, rows, room[finite])
        else:
            nudges = self._shortest(rows, room[finite])
        if nudges is None:
            return None
        added = (self._B @ policy.unit_inputs[:horizon] @ nudges.reshape(horizon, m, 1))[..., 0]
        return self._plan(propagate_mean(policy.closed_loop[:horizon], self._start, added))

    def _shortest(self, rows: Array, room: Array) -> Array | None:
        """The shortest e with `rows` e <= `room` that leaves the plan on its waypoints."""
        outputs, n = self._output_responses, self._setting.plant.n_states
        for waypoint in self._setting.problem.waypoints:
            moved = waypoint.whitening(n) @ outputs[waypoint.step]
            rows = np.vstack([rows, moved, -moved])
            room = np.append(room, np.full(2 * len(moved), _OFF_WAYPOINT / np.sqrt(len(moved))))
        if (found := least_distance(rows, room, self._binding)) is None:
            return None
        nudges, self._binding = found
        return nudges

    def _clear_of(self, obstacles: Obstacles, rows: Array, room: Array) -> Array | None:
        """The `_shortest` e that clears the regions, on the sides that served last or the best."""
        problem, responses = self._setting.problem, self._output_responses
        free = self._setting.plant.output(self.free.states)
        steered = partial(past_obstacles, obstacles, free, responses)

        def within_limits(more: Array, bounds: Array) -> Array | None:
            return self._shortest(np.vstack([rows, more]), np.concatenate([room, bounds]))

        def unlimited(more: Array, bounds: Array) -> Array | None:
            found = least_distance(more, bounds)
            return None if found is None else found[0]

        def along(way: Array) -> Array | None:
            """A way knows no dynamics, so it is given the plant's own pace before any limit."""
            nudges = steered(way, unlimited)
            return None if nudges is None else steered(free + responses @ nudges, within_limits)

        best = None if self._way is None else steered(self._way, within_limits)
        if best is None:
            tube = obstacles.z * np.median(deviations(obstacles.covariances), axis=0)
            if not (ways := detours(problem, free, tube)):
                raise no_way_through(problem, free)
            found = [nudges for nudges in map(along, ways) if nudges is not None]
            best = min(found, key=lambda nudges: float(nudges @ nudges), default=None)
        if best is not None:
            self._way = free + responses @ best
        return best

    @cached_property
    def _output_responses(self) -> Array:
        """From e to the outputs at steps 0 to N."""
        horizon, m = self.free.inputs.shape
        by_step = self._responses.reshape(horizon, -1, horizon * m)[:, m:]
        return np.pad(by_step, [(1, 0), (0, 0), (0, 0)])

    @cached_property
    def _responses(self) -> Array:
        """From e to the signals that a `Corridor` bounds, flat."""
        plant, policy, (horizon, m) = self._setting.plant, self._policy, self.free.inputs.shape
        moved, rows = np.zeros((len(self._A), horizon * m)), []
        for k in range(horizon):
            moved = policy.closed_loop[k] @ moved
            moved[:, k * m : k * m + m] = self._B @ policy.unit_inputs[k]
            rows += [moved[plant.order : -1], plant.C @ moved[: plant.order]]
        return np.vstack(rows)

    def anchoring_gains(self, loads: Loads) -> Array:
        """The plan's own policy, in the form of `Memory.anchoring_gains`."""
        order, m = self._setting.plant.order, self._setting.plant.n_inputs
        policy = self._policy.gains[: self._setting.problem.horizon]
        on_state, on_input = policy[..., :order].copy(), policy[..., order:-1] + np.eye(m)
        on_state[0] += on_input[0] @ self._to_resting_input
        on_input[0] = 0
        X, U = self._setting.equilibria.by_loads(loads)
        return np.concatenate([on_state, U - on_state @ X - on_input @ U, on_input], axis=2)

    def _arriving(self, cautious: bool) -> tuple[LqrPolicy, Array]:
        """Raise the weight on the distance until the plan arrives, or until that stops helping."""
        setting, horizon = self._setting, self._setting.problem.horizon
        Q, R, distance = self._cost(cautious)
        last = max((waypoint.step for waypoint in setting.problem.waypoints), default=0)
        early = last + int(np.ceil(_EARLY * (horizon - last)))
        first = early if cautious and setting.comes_to_rest else horizon
        first = min(max(first, setting.dead_time + setting.model.n_states + 1), horizon)
        unit, on_distance = setting.weight_unit(R[-1]), np.zeros_like(Q)
        on_distance[first:] = unit * distance.T @ distance
        before, passing = np.inf, [_Passing(setting, each) for each in setting.problem.waypoints]
        for weight in 10.0 ** np.arange(-2, 14):
            weights = Q + weight * on_distance
            for _ in range(_MOST_RAISES):
                total = weights.copy()
                for each in passing:
                    total[each.step] += unit * each.weight * each.distance.T @ each.distance
                policy = riccati_sweep(self._A, self._B, total[:-1], R, total[-1])
                path = propagate_mean(policy.closed_loop, self._start, np.zeros((len(R), 1)))
                if not sum(each.raised(path) for each in passing):
                    break
            miss = np.linalg.norm(path[(first + horizon) // 2 :] @ distance.T, axis=1).max()
            if miss < _ARRIVED or (weight > _HEAVY and _STALLED * before < miss < 1):
                break
            before = miss
        return policy, path

    def _cost(self, cautious: bool) -> tuple[Array, Array, Array]:
        """Q for steps 0 to the last, R for the steps before it, and the map to the distance."""
        setting, plant, problem = self._setting, self._setting.plant, self._setting.problem
        horizon, steps = problem.horizon, setting.steps
        x, u, one = unit_rows(plant.order, plant.n_inputs, 1)
        Q = np.zeros((steps + 1, len(self._A), len(self._A)))
        if cautious:
            R = np.array([setting.balanced_weight] * steps)
        else:
            resting = plant.output(setting.rest_state) - problem.state_reference
            output = plant.C @ x + resting[:, None] * one
            applied = u + (setting.rest_input - problem.input_reference)[:, None] * one
            Q[:horizon] += output.T @ problem.state_weight @ output
            Q[1 : horizon + 1] += applied.T @ problem.input_weight @ applied
            Q[horizon + 1 :] += u.T @ problem.input_weight[-1] @ u
            R = np.array([(_SMOOTHING * horizon) ** 2 * problem.input_weight[-1]] * steps)
        R[0] *= _FIRST_CHANGE
        beside = 0 if setting.comes_to_rest else setting.offset_at_rest[:, None] * one
        return Q, R, setting.to_target @ x - beside

    def _plan(self, path: Array) -> MeanPlan:
        setting, order = self._setting, self._setting.plant.order
        path = path[: setting.problem.horizon + 1]
        return MeanPlan(
            path[:, :order] + setting.rest_state, path[1:, order:-1] + setting.rest_input
        )
