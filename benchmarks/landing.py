"""Where a control law really ends on a known plant, computed apart from the package."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh

from ddcs_ros.synthesis import Model, Problem, Schedule
from ddcs_ros.synthesis.core.problem import SizedProblem


class Landing(NamedTuple):
    """`moment` is E[(x_N - target_mean)(x_N - target_mean)'], and `miss` its share off target."""

    moment: np.ndarray
    miss: float
    covariance_cost: float


class PartlyMeasured(NamedTuple):
    """x+ = A x + B u + offset + w, measured as C x + e; `process` and `sensor` are covariances.

    The problem is about C x. A plant that starts with C x = y starts in the state `rest` y.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    process: np.ndarray
    sensor: np.ndarray
    rest: np.ndarray
    offset: np.ndarray | float = 0.0


def land(plant: Model, problem: Problem, law: Schedule | np.ndarray) -> Landing:
    """Run a schedule on the plant; or gains alone, with the mean taken to arrive.

    It carries a root of the covariance in extended precision, to be more accurate than what it
    judges.
    """
    asked = problem.sized(plant.n_states, plant.n_inputs)
    mean, root = asked.initial_mean.astype(np.longdouble), _root(asked.initial_covariance)
    process, sensor = _root(plant.process_covariance), _root(plant.sensor_covariance)
    gains, cost = law.gains if isinstance(law, Schedule) else law, 0.0
    for k, gain in enumerate(gains.astype(np.longdouble)):
        if isinstance(law, Schedule):
            mean = plant.step(mean, gain @ (mean - law.means[k]) + law.feedforward[k])
        input_root = gain @ np.hstack([root, sensor])
        cost += np.sum(root * (asked.state_weight[k] @ root))
        cost += np.sum(input_root * (asked.input_weight[k] @ input_root))
        root = np.hstack([plant.A @ np.hstack([root, 0 * sensor]) + plant.B @ input_root, process])
        if root.shape[1] > 200:  # Each step's noise widens it.
            root = np.linalg.qr(root.T.astype(float))[1].T.astype(np.longdouble)
    error = mean - asked.target_mean if isinstance(law, Schedule) else 0 * mean
    with np.errstate(over="ignore"):
        moment = np.array(root @ root.T + np.outer(error, error), dtype=float)
    return _judged(moment, cost, asked)


def land_partly_measured(plant: PartlyMeasured, problem: Problem, schedule: Schedule) -> Landing:
    """Run a schedule, with its Kalman filter if it has memory, on the plant."""
    asked = problem.sized(len(plant.C), plant.B.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        mean, covariance, cost = _propagate(plant, asked, schedule)
        error = mean - asked.target_mean
        return _judged(covariance + np.outer(error, error), cost, asked)


def controller_disagreement(plant: PartlyMeasured, problem: Problem, schedule: Schedule) -> float:
    """How far `schedule.controller()` ends, without noise, from the mean that is judged here.

    It is in the target's standard deviations, and zero if both run the same law.
    """
    asked = problem.sized(len(plant.C), plant.B.shape[1])
    controller, state = schedule.controller(), plant.rest @ asked.initial_mean
    for _ in range(asked.horizon):
        state = plant.A @ state + plant.B @ controller.step(plant.C @ state) + plant.offset
    gap = plant.C @ state - _propagate(plant, asked, schedule)[0]
    return float(np.sqrt(gap @ np.linalg.solve(asked.target_covariance, gap)))


def _propagate(
    plant: PartlyMeasured, asked: SizedProblem, schedule: Schedule
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean and covariance of C x at step N, and the covariance cost.

    The joint state is x and the filter's prediction. Each step appends the sensor noise to it, so
    that the estimate, the input and the next joint state are all linear in one vector.
    """
    (p, n), memory = plant.C.shape, schedule.memory
    if memory is None:  # The estimate is the measurement, and nothing is predicted.
        a, b, c, offset = np.zeros((p, p)), np.zeros((p, plant.B.shape[1])), np.eye(p), 0.0
        at_zero = np.zeros(p)
        start, means, corrections = np.zeros(p), schedule.means, [np.eye(p)] * asked.horizon
    else:
        estimator, model = memory.estimator, memory.estimator.model
        a, b, c, offset = model.A, model.B, model.C, model.offset
        at_zero = model.output_offset
        start, means, corrections = estimator.start_mean, memory.means, _kalman_gains(estimator)
    nz, cost = len(a), 0.0
    state, prediction, noise = np.split(np.eye(n + nz + p), [n, n + nz])
    output, zeros = plant.C @ state, np.zeros((nz, nz))
    mean = np.concatenate([plant.rest @ asked.initial_mean, start])
    covariance = block_diag(plant.rest @ asked.initial_covariance @ plant.rest.T, zeros)
    process = block_diag(plant.process, zeros)
    for k, correction in zip(range(asked.horizon), corrections, strict=False):
        covariance = block_diag(covariance, plant.sensor)
        estimate = prediction + correction @ (output + noise - c @ prediction)
        feedback = schedule.gains[k] @ estimate
        shift = -correction @ at_zero
        constant = schedule.feedforward[k] + schedule.gains[k] @ (shift - means[k])
        cost += np.trace(asked.state_weight[k] @ output @ covariance @ output.T)
        cost += np.trace(asked.input_weight[k] @ feedback @ covariance @ feedback.T)
        closed = np.vstack([plant.A @ state + plant.B @ feedback, a @ estimate + b @ feedback])
        push = np.concatenate(
            [plant.B @ constant + plant.offset, a @ shift + b @ constant + offset]
        )
        mean, covariance = closed[:, :-p] @ mean + push, closed @ covariance @ closed.T + process
    return plant.C @ mean[:n], plant.C @ covariance[:n, :n] @ plant.C.T, cost


def _kalman_gains(estimator: Any) -> Iterator[np.ndarray]:
    model, covariance = estimator.model, estimator.start_covariance
    while True:
        innovation = model.C @ covariance @ model.C.T + model.sensor_covariance
        gain = covariance @ model.C.T @ np.linalg.pinv(innovation, hermitian=True)
        yield gain
        kept = np.eye(len(gain)) - gain @ model.C
        covariance = kept @ covariance @ kept.T + gain @ model.sensor_covariance @ gain.T
        covariance = model.A @ covariance @ model.A.T + model.process_covariance


def _judged(moment: np.ndarray, cost: float, asked: SizedProblem) -> Landing:
    if not np.abs(moment).max() < 1e100:
        return Landing(moment, np.inf, np.inf)
    excess = eigh(moment, asked.target_covariance, eigvals_only=True) - 1
    miss = np.abs(excess).max() if asked.terminal == "exact" else max(excess[-1], 0.0)
    return Landing(moment, float(miss), float(cost))


def _root(covariance: np.ndarray) -> np.ndarray:
    """Of a covariance that is positive definite, or zero."""
    root = np.linalg.cholesky(covariance) if covariance.any() else covariance[:, :0]
    return root.astype(np.longdouble)
