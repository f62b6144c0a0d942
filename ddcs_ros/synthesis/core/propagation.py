"""What a control law does to the distribution of the state.

The functions on plain arrays serve one plant or many: a matrix may have a leading axis with one
entry a plant, after the axis of the steps if it has one. Means are then columns, (plants, n, 1).
"""

from typing import Any

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import cholesky, stacked, symmetrized, transposed
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule


def propagate(
    model: Model,
    problem: SizedProblem,
    gains: Array,
    feedforward: Array,
    *,
    method: str,
    solver: str,
    means: Array | None = None,
    duality_gap: float | None = None,
) -> Schedule:
    """The schedule with these gains and this feedforward, not yet checked.

    Give `means` where they are known: an unstable plant amplifies the rounding of the feedforward
    when they are found from it. The check verifies them either way.
    """
    with np.errstate(all="ignore"):
        if means is None:
            pushes = model.step(np.zeros(model.n_states), feedforward)
            means = propagate_mean(stacked(model.A, len(gains)), problem.initial_mean, pushes)
        covariances = state_covariances(model, problem, gains)
        of_inputs = _input_covariances(model, gains, covariances)
        costs = expected_costs(problem, means, feedforward, covariances, of_inputs)
    return Schedule(
        gains=np.array(gains),
        feedforward=np.array(feedforward),
        means=np.array(means),
        covariances=covariances,
        mean_cost=costs[0],
        covariance_cost=costs[1],
        method=method,
        solver=solver,
        duality_gap=duality_gap,
        model=model,
        problem=problem,
    )


def expected_costs(
    problem: SizedProblem, means: Array, feedforward: Array, of_states: Array, of_inputs: Array
) -> tuple[float, float]:
    """The cost of these means of the states and inputs, and that of these covariances."""
    mean_cost = _quadratic(problem.state_weight, means[:-1] - problem.state_reference)
    mean_cost += _quadratic(problem.input_weight, feedforward - problem.input_reference)
    covariance_cost = (problem.state_weight * of_states[:-1]).sum()
    return mean_cost, float(covariance_cost + (problem.input_weight * of_inputs).sum())


def state_covariances(model: Model, problem: SizedProblem, gains: Array) -> Array:
    """The covariance of the true state at each step, of shape (N+1, n, n)."""
    closed_loop = model.A + model.B @ gains
    return propagate_covariance(closed_loop, problem.initial_covariance, step_noise(model, gains))


def input_covariances(schedule: Schedule) -> Array:
    """The covariance of the input at each step, of shape (N, m, m), sensor noise included."""
    if schedule.memory is not None:
        return schedule.memory.input_covariances
    return _input_covariances(schedule.model, schedule.gains, schedule.covariances)


def step_noise(model: Model, gains: Array) -> Array | None:
    """W + B K_k V K_k' B': the process noise, and the sensor noise that the gains feed back.

    None stands for no noise at all.
    """
    if not (model.process_covariance.any() or model.sensor_covariance.any()):
        return None
    return next_covariance(model.B @ gains, model.sensor_covariance, model.process_covariance)


def next_mean(transition: Array, mean: Array, push: Array) -> Array:
    """The mean of `transition` x + `push`, where x has this `mean`."""
    # On one small matrix, `dot` takes half the time of `@`.
    return (transition.dot(mean) if transition.ndim == 2 else transition @ mean) + push


def next_covariance(transition: Array, covariance: Array, noise: Array) -> Array:
    """The covariance of `transition` x + w, where x has this `covariance` and w has `noise`."""
    if transition.ndim == 2:
        return transition.dot(covariance).dot(transition.T) + noise
    return transition @ (covariance @ transposed(transition)) + noise


def propagate_mean(transitions: Array, start: Array, pushes: Array) -> Array:
    """x_0 = start and x_{k+1} = transitions[k] x_k + pushes[k], for vectors or matrices x."""
    path = [start]
    for transition, push in zip(transitions, pushes, strict=True):
        path.append(next_mean(transition, path[-1], push))
    return _joined(path)


def propagate_covariance(transitions: Array, start: Array, noise: Array | None) -> Array:
    """S_0 = start, one matrix, and S_{k+1} = transitions[k] S_k transitions[k]' + noise[k].

    With no noise, S_k can be all but singular, so its root is carried: that keeps twice the digits.
    """
    if noise is None:
        times: Any = np.ndarray.dot if transitions.ndim == 3 else np.matmul
        path = [cholesky(start)]
        for transition in transitions:
            path.append(times(transition, path[-1]))
        roots = _joined(path)
        return symmetrized(roots @ transposed(roots))
    path = [start]
    for transition, added in zip(transitions, noise, strict=True):
        path.append(next_covariance(transition, path[-1], added))
    return symmetrized(_joined(path))


def transitions_to_end(transitions: Array) -> Array:
    """Phi_k, which takes the state from step k to step N, for k from 0 to N."""
    products = [np.eye(transitions.shape[1])]
    for transition in transitions[::-1]:
        products.append(products[-1].dot(transition))
    return np.array(products[::-1])


def _joined(path: list[Array]) -> Array:
    """The steps as one array, in which all plants have the start that they share."""
    if path[0].shape != path[-1].shape:
        path[0] = np.broadcast_to(path[0], path[-1].shape)
    return np.array(path)


def _input_covariances(model: Model, gains: Array, covariances: Array) -> Array:
    return gains @ (covariances[:-1] + model.sensor_covariance) @ transposed(gains)


def _quadratic(weights: Array, vectors: Array) -> float:
    return float(np.vdot(vectors, weights @ vectors[:, :, None]))
