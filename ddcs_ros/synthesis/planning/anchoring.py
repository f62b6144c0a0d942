"""How the mean plan moves with its starting point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import ControlLaw
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.margins import measured_covariances, quantile
from ddcs_ros.synthesis.core.memory import Memory
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import expected_costs, input_covariances
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.core.tolerances import TOLERANCE
from ddcs_ros.synthesis.planning.check import mean_square_ratio
from ddcs_ros.synthesis.planning.normalization import normalize
from ddcs_ros.synthesis.solvers.mean import steer_to_zero
from ddcs_ros.synthesis.solvers.riccati.sweep import Sweep, steady_sweep

Pin = tuple[int, Array]
"""A step, and rows that weigh the states there, in units of a standard deviation."""

_OUT_OF_REACH = 1e-9
_CLOSE = 3.0  # standard deviations beyond what the risk asks for, within which a region is skirted
_AS_CLOSE = 0.5  # the same, beyond the closest approach


class Anchoring:
    """Moves a schedule's mean plan, which is affine in its start. The gains do not depend on it.

    Making one is slow. Moving is quick, and so is `controller()` of the moved schedule.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._law = schedule, schedule.law
        self._on_inputs, self._on_means = (
            start_sensitivity(schedule.model, schedule.problem, _contacts(schedule))
            if schedule.memory is None
            else estimate_sensitivity(schedule.memory)
        )
        self._of_inputs = input_covariances(schedule)
        self._white = inverse_root(schedule.problem.target_covariance)

    def moved(self, measured: Array, estimate: Array | None = None) -> Schedule:
        """The schedule from `measured`, limits aside.

        With memory it starts at the `estimate` of z, loads included; or, without one, at rest.
        """
        schedule, law, memory = self._schedule, self._law, self._schedule.memory
        problem, model = replace(schedule.problem, initial_mean=measured), law.estimator.model
        if memory is None:
            shift = measured - schedule.problem.initial_mean
            means = schedule.means + self._on_means @ shift
            planned = np.hstack([means, np.zeros_like(means)])
        else:
            shift = (model.at_rest(measured) if estimate is None else estimate) - memory.means[0]
            planned = memory.means + self._on_means @ shift
            means = model.output(planned)
        inputs = schedule.feedforward + self._on_inputs @ shift
        estimator = law.estimator.starting_at(planned[0])
        moved = replace(
            schedule,
            feedforward=inputs,
            means=means,
            mean_cost=expected_costs(problem, means, inputs, schedule.covariances, self._of_inputs)[
                0
            ],
            problem=problem,
            memory=memory and replace(memory, estimator=estimator, means=planned),
        )
        return with_law(
            moved,
            replace(law, estimator=estimator, means=planned, feedforward=inputs, problem=problem),
        )

    def arrives(self, moved: Schedule) -> bool:
        """Whether `moved` still meets the target. A plan with memory ends only near its mean."""
        return moved.memory is None or mean_square_ratio(moved, self._white) <= 1 + TOLERANCE


def with_law(schedule: Schedule, law: ControlLaw) -> Schedule:
    """Give a schedule fresh from `replace` its `law`, which is slow to build again."""
    vars(schedule)["law"] = law
    return schedule


def estimate_sensitivity(memory: Memory) -> tuple[Array, Array]:
    """The derivatives of the feedforward and of `memory.means` by z_0, limits aside."""
    model = memory.estimator.model
    states, inputs = [np.eye(model.order)], [np.zeros((model.n_inputs, model.order))]
    for gain in () if memory.anchoring_gains is None else memory.anchoring_gains:
        inputs.append(gain @ np.vstack([states[-1], inputs[-1]]))
        states.append(model.A @ states[-1] + model.B @ inputs[-1])
    return np.array(inputs[1:]), np.array(states)


def start_sensitivity(
    model: Model, problem: SizedProblem, pins: Sequence[Pin] = ()
) -> tuple[Array, Array]:
    """The derivatives of the feedforward and of the means by `initial_mean`, limits aside.

    Their shapes are (N, m, n) and (N+1, n, n). The plan is affine in its start, so they hold for
    a shift of any size. The last of the second is zero, unless part of the state is out of reach.
    So are its rows for the states of each waypoint, at that waypoint's step, and the `pins`.
    """
    task = normalize(model, problem)
    n, m = model.n_states, model.n_inputs
    with np.errstate(all="ignore"):
        sweep = steady_sweep(task)
        nudges = np.zeros((task.horizon, m, n))
        if pins := [*pins, *((each.step, each.whitening(n)) for each in problem.waypoints)]:
            nudges = _pinning(sweep, pins)
        inputs, states = steer_to_zero(sweep, np.eye(n), nudges, np.zeros((n, n)))
    return inputs @ task.whitening, task.coloring @ states @ task.whitening


def _contacts(schedule: Schedule) -> list[Pin]:
    """Where the plan skirts a region, and a step either side, since the lines between count too."""
    pins, problem = [], schedule.problem
    means, spreads = schedule.means[1:-1], measured_covariances(schedule)[1:-1]
    for region in problem.keep_out if len(means) else ():
        distances, normals = region.separation(means[:, region.states])
        picks = np.eye(means.shape[1])[region.states]
        rows = normals @ picks
        deviations = np.sqrt(np.einsum("ki,kij,kj->k", rows, spreads, rows).clip(1e-300))
        if (room := distances / deviations).min() < quantile(problem.limits.risk) + _CLOSE:
            beside = np.convolve(room < room.min() + _AS_CLOSE, np.ones(3))[1:-1]
            pins += [(int(k) + 1, picks / deviations[k]) for k in np.flatnonzero(beside)]
    return pins


def _pinning(sweep: Sweep, pins: Sequence[Pin]) -> Array:
    """The cheapest additions to the sweep's inputs with which z_0 moves no pin, nor the end.

    What the inputs cannot undo in time is left, in the least-squares sense.
    """
    task = sweep.task
    n = len(task.coloring)
    picked = [(step, rows @ task.coloring) for step, rows in pins]
    picked.append((task.horizon, np.eye(n)))
    steps = np.concatenate([[step] * len(rows) for step, rows in picked])
    outputs = np.vstack([rows for _, rows in picked])
    by_state, by_nudge = np.zeros_like(outputs), []
    for k in reversed(range(task.horizon)):
        by_state[steps == k + 1] = outputs[steps == k + 1]
        by_nudge.append(by_state @ task.B[k] @ sweep.unit_inputs[k])
        by_state = by_state @ sweep.closed_loop[k]
    units = np.linalg.lstsq(np.hstack(by_nudge[::-1]), -by_state, rcond=_OUT_OF_REACH)[0]
    return np.asarray(sweep.unit_inputs @ units.reshape(task.horizon, -1, n))
