"""Complete a schedule without memory: an estimator for its loads, and a gain to hold it by."""

import numpy as np
from scipy import linalg

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import ControlLaw, LoadTest
from ddcs_ros.synthesis.core.estimator import Estimator, Loads
from ddcs_ros.synthesis.core.hold import Equilibria, Hold
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem

_SETTLED = 0.05  # what is left of an error after one horizon, at speed 1
_SPEEDS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.25, 3.4)
_FASTEST_LEARNING = 0.3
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
    estimator, last = _load_estimator(model, problem), model.at(problem.horizon - 1)
    equilibria, loads = Equilibria(last, problem), estimator.loads
    holding = _holding_gain(last, problem, equilibria.nearest(problem.target_mean)[1])
    hold = Hold(
        estimator, problem, None if holding is None else equilibria.rejecting(holding, loads)
    )
    on_landing = np.zeros_like(loads.on_state)
    for closed_loop in model.A + model.B @ gains:
        on_landing = closed_loop @ on_landing + loads.on_state
    sensor = last.sensor_covariance
    noise = (last.process_covariance + sensor + last.A @ sensor @ last.A.T).diagonal()
    test = LoadTest(noise, inverse_root(problem.target_covariance) @ on_landing, learns_loads)
    unloaded = np.hstack([means, np.zeros_like(means)])
    rejecting = equilibria.rejecting(gains, loads)
    return ControlLaw(estimator, rejecting, unloaded, feedforward, hold, problem, test)


def _load_estimator(model: Model, problem: SizedProblem) -> Estimator:
    """The Kalman filter that believes the measurement, and whose load is its mean prediction error.

    That mean is over all steps at first, and later over about a third of a horizon. The size of
    the noise that the filter is given does not matter, only its ratio to the drift.
    """
    n, noise = model.n_states, problem.target_covariance
    rate = min(1 - _SETTLED ** (1 / problem.horizon), _FASTEST_LEARNING)
    return Estimator(
        Model(model.A, model.B, offset=model.offset, process_covariance=noise),
        Loads(np.eye(n), np.zeros((n, n)), rate**2 / (1 - rate) * noise),
        np.concatenate([problem.initial_mean, np.zeros(n)]),
        linalg.block_diag(noise, _UNKNOWN_LOAD * noise),
    )


def _holding_gain(model: Model, problem: SizedProblem, resting_input: Array) -> Array | None:
    """The gentlest LQR gain that settles within a horizon and keeps noise inside the target.

    Failing that, the nearest one whose answer to an error of the target's size fits the limits.
    None if no gain stabilises the model.
    """
    limits = problem.limits
    headroom = np.minimum(limits.input_max - resting_input, resting_input - limits.input_min)
    best: tuple[float, Array] | None = None
    for speed in _SPEEDS:
        try:
            gain, excess = _lqr(model, problem, _SETTLED ** (speed / problem.horizon))
        except (linalg.LinAlgError, ValueError):
            continue
        effort = np.sqrt(np.diag(gain @ problem.target_covariance @ gain.T))
        if best is not None and (effort > headroom).any():
            break
        if best is None or excess <= max(best[0], 1.0):
            best = (excess, gain)
        if speed >= 1 and excess <= 1:
            break
    return None if best is None else best[1]


def _lqr(model: Model, problem: SizedProblem, radius: float) -> tuple[Array, float]:
    """The LQR gain with all poles inside `radius`, and its stationary covariance over the target.

    It is solved in states and inputs scaled by the target covariance S S' and the weight R = C C'.
    """
    S = np.linalg.cholesky(problem.target_covariance)
    S_inv = np.linalg.inv(S)
    C_inv = np.linalg.inv(np.linalg.cholesky(problem.input_weight[-1])).T
    A, B = S_inv @ model.A @ S, S_inv @ model.B @ C_inv
    n, m = B.shape
    Q = S.T @ problem.state_weight[-1] @ S + 1e-9 * np.eye(n) / max(np.square(B).sum(), 1e-100)
    P = linalg.solve_discrete_are(A / radius, B / radius, (Q + Q.T) / 2, np.eye(m))
    K = -np.linalg.solve(radius**2 * np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    if not np.abs(np.linalg.eigvals(A + B @ K)).max() < 1:
        raise linalg.LinAlgError
    fed_back = B @ K @ S_inv
    noise = S_inv @ model.process_covariance @ S_inv.T
    noise += fed_back @ model.sensor_covariance @ fed_back.T
    stationary = linalg.solve_discrete_lyapunov(A + B @ K, noise)
    return C_inv @ K @ S_inv, float(np.linalg.eigvalsh(stationary).max())
