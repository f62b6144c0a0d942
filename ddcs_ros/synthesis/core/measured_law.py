"""Complete a schedule without memory: an estimator for its loads, and a gain to hold it by."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import linalg

from ddcs_ros.synthesis.core.arrays import Array, frozen
from ddcs_ros.synthesis.core.controller import ControlLaw, LoadTest
from ddcs_ros.synthesis.core.estimator import Estimator, Loads
from ddcs_ros.synthesis.core.hold import Equilibria, Hold
from ddcs_ros.synthesis.core.hold_noise import headroom, variance_ratio
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem

_SETTLED = 0.05  # what is left of an error after one horizon, at speed 1
_SPEEDS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.25, 3.4)
_ERROR_WEIGHTS = np.geomspace(1e-4, 1e4, 17)  # 1 is an input that costs what it moves in a step
_FASTEST_LEARNING = 0.3
_LEARNING_SHARES = (1.0, 0.5, 0.25, 0.125)
_UNKNOWN_LOAD = 1.0  # its variance before the first sample, in that of a prediction error


def law_on_measured_state(
    model: Model,
    problem: SizedProblem,
    gains: Array,
    means: Array,
    feedforward: Array,
    *,
    learns_loads: bool,
) -> ControlLaw:
    """The law u_k = K_k (x_k - mu_k) + v_k on z = (x, d), with a load d on every state."""
    last = model.at(problem.horizon - 1)
    equilibria = Equilibria(last, problem)
    rate, holding = _holding_design(last, problem, equilibria)
    estimator = _load_estimator(model, problem, rate)
    hold, loads = Hold(estimator, problem, holding), estimator.loads
    vars(hold)["equilibria"] = equilibria  # They are slow to find again.
    on_landing = np.zeros_like(loads.on_state)
    for closed_loop in model.A + model.B @ gains:
        on_landing = closed_loop @ on_landing + loads.on_state
    sensor = last.sensor_covariance
    noise = (last.process_covariance + sensor + last.A @ sensor @ last.A.T).diagonal()
    test = LoadTest(noise, inverse_root(problem.target_covariance) @ on_landing, learns_loads)
    unloaded = np.hstack([means, np.zeros_like(means)])
    rejecting = equilibria.rejecting(gains, loads)
    return ControlLaw(estimator, rejecting, unloaded, feedforward, hold, problem, test)


def _load_estimator(model: Model, problem: SizedProblem, rate: float) -> Estimator:
    """The Kalman filter that believes the measurement, and whose load is its mean prediction error.

    That mean is over all steps at first, and later over about 1 / `rate` steps. The size of the
    noise that the filter is given does not matter, only its ratio to the drift.
    """
    n, noise = model.n_states, problem.target_covariance
    return Estimator(
        Model(model.A, model.B, offset=model.offset, process_covariance=noise),
        Loads(np.eye(n), np.zeros((n, n)), rate**2 / (1 - rate) * noise),
        np.concatenate([problem.initial_mean, np.zeros(n)]),
        linalg.block_diag(noise, _UNKNOWN_LOAD * noise),
    )


def _holding_design(
    model: Model, problem: SizedProblem, equilibria: Equilibria
) -> tuple[float, Array | None]:
    """The rate at which loads are learned, and the hold's gain on z.

    Loads are learned within a horizon. Learning feeds noise back, so it is slowed if only that
    keeps the noise inside the target.
    """
    usual = min(1 - _SETTLED ** (1 / problem.horizon), _FASTEST_LEARNING)
    nearest = None
    for share in _LEARNING_SHARES:
        gain, ratio = _holding_gain(model, problem, equilibria, share * usual)
        if ratio <= 1 or gain is None:
            return share * usual, gain
        nearest = gain if nearest is None else nearest
    return usual, nearest


def _holding_gain(
    model: Model, problem: SizedProblem, equilibria: Equilibria, rate: float
) -> tuple[Array | None, float]:
    """The gentlest LQR gain that settles within a horizon and keeps noise inside the target.

    Failing that, the nearest one whose answer to an error of the target's size fits the limits.

    Returns:
        The gain on z, or None if no gain stabilises the model; and its `variance_ratio`.
    """
    estimator = _load_estimator(model, problem, rate)
    correction = np.vstack([np.eye(model.n_states), rate * np.eye(model.n_states)])
    room = headroom(problem, equilibria.nearest(problem.target_mean)[1])
    best, least = None, np.inf
    for family in (_by_speed, _by_error_weight):
        for gain, settles in family(model, problem):
            effort = np.sqrt(np.diag(gain @ problem.target_covariance @ gain.T))
            if best is not None and (effort > room).any():
                break
            on_z = equilibria.rejecting(gain, estimator.loads)
            ratio = variance_ratio(model, estimator.model, correction, on_z, problem, room)
            if ratio <= max(least, 1.0):
                best, least = on_z, ratio
            if settles and ratio <= 1:
                break
        if best is None or least <= 1:
            break
    return best, least


def _by_speed(model: Model, problem: SizedProblem) -> Iterator[tuple[Array, bool]]:
    """Ever faster gains, each with whether it settles within a horizon."""
    for speed in _SPEEDS:
        with suppress(linalg.LinAlgError, ValueError):
            yield _lqr(model, problem, _SETTLED ** (speed / problem.horizon), 0.0), speed >= 1


def _by_error_weight(model: Model, problem: SizedProblem) -> Iterator[tuple[Array, bool]]:
    """Gains that tend to the least variance, however long the horizon is.

    They settle within a horizon unless the inputs do not reach a slower mode.
    """
    for weight in _ERROR_WEIGHTS:
        for radius in (_SETTLED ** (1 / problem.horizon), 1.0):
            with suppress(linalg.LinAlgError, ValueError):
                yield _lqr(model, problem, radius, weight), True
                break


def _lqr(model: Model, problem: SizedProblem, radius: float, error_weight: float) -> Array:
    """The LQR gain with all poles inside `radius`, for the problem's cost and `error_weight` more.

    It is solved in states and inputs scaled by the target covariance S S' and the weight R = C C'.
    """
    S = np.linalg.cholesky(problem.target_covariance)
    S_inv = np.linalg.inv(S)
    C_inv = np.linalg.inv(np.linalg.cholesky(problem.input_weight[-1])).T
    A, B = S_inv @ model.A @ S, S_inv @ model.B @ C_inv
    n, m = B.shape
    on_error = (1e-9 + error_weight) * np.eye(n) / max(np.square(B).sum(), 1e-100)
    Q = S.T @ problem.state_weight[-1] @ S + on_error
    P = _cost_to_go(np.hstack([A / radius, (Q + Q.T) / 2, B / radius]).tobytes(), n)
    K = -np.linalg.solve(radius**2 * np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    if not np.abs(np.linalg.eigvals(A + B @ K)).max() < 1:
        raise linalg.LinAlgError
    return C_inv @ K @ S_inv


@lru_cache(maxsize=64)
def _cost_to_go(blocks: bytes, n: int) -> Array:
    """Of LQR with R = I, for [A, Q, B]. It is slow, and the same from one target to the next."""
    A, Q, B = np.hsplit(np.frombuffer(blocks).reshape(n, -1), [n, 2 * n])
    return frozen(linalg.solve_discrete_are(A, B, Q, np.eye(B.shape[1])))
