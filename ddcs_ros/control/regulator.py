"""Hold the plant at a target without steady-state error."""

import numpy as np
from scipy import linalg

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem

_SETTLED = 0.05  # what is left of an error after one horizon, at speed 1
_SPEEDS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.25, 3.4)
_FASTEST_LEARNING = 0.3


class Regulator:
    """u = u_s + K (x - x_s), where (x_s, u_s) is the equilibrium nearest to `goal`.

    The model is given a constant disturbance, learned from its one-step prediction errors. At rest
    the corrected model is exact, whatever it gets wrong elsewhere, so no error remains. It learns
    from the inputs after clamping, and so cannot wind up.

    Raises:
        InfeasibleError: if no gain stabilises the model.
    """

    def __init__(self, model: Model, problem: SizedProblem) -> None:
        self.goal = problem.target_mean
        self._model = model
        self._nominal_input = problem.input_reference
        self._to_state, self._to_input = _equilibrium_maps(model, problem)
        self._learning = min(1 - _SETTLED ** (1 / problem.horizon), _FASTEST_LEARNING)
        self._disturbance = np.zeros(model.n_states)
        self._gain = _holding_gain(model, problem, self.equilibrium()[1])
        self._bias = self._find_bias()

    def equilibrium(self) -> tuple[Array, Array]:
        """(x_s, u_s), nearest in the metric of the target covariance."""
        drift = self._model.step(self.goal, self._nominal_input) + self._disturbance - self.goal
        return self.goal + self._to_state @ drift, self._nominal_input + self._to_input @ drift

    def aim(self, goal: Array) -> None:
        """Hold near `goal` from now on."""
        self.goal = goal
        self._bias = self._find_bias()

    def input(self, state: Array) -> Array:
        """The input for this state."""
        return self._gain @ state + self._bias

    def learn(self, state: Array, applied: Array, next_state: Array) -> None:
        """Correct the model by one true transition."""
        error = next_state - self._model.step(state, applied)
        self._disturbance += self._learning * (error - self._disturbance)
        self._bias = self._find_bias()

    def _find_bias(self) -> Array:
        state, applied = self.equilibrium()
        return applied - self._gain @ state


def _equilibrium_maps(model: Model, problem: SizedProblem) -> tuple[Array, Array]:
    """Linear maps from a drift r to the (dx, du) with (I - A) dx - B du = r and the least dx."""
    n = model.n_states
    spread = np.linalg.cholesky(problem.target_covariance)
    balance = np.linalg.solve(spread, np.hstack([(np.eye(n) - model.A) @ spread, -model.B]))
    effect = np.linalg.norm(balance[:, n:], axis=0)
    effect[effect == 0] = 1.0
    balance[:, n:] /= effect
    some = np.linalg.pinv(balance, rcond=1e-10) @ np.linalg.inv(spread)
    free = linalg.null_space(balance, rcond=1e-10)
    best = some - free @ np.linalg.pinv(free[:n], rcond=1e-8) @ some[:n]
    return spread @ best[:n], best[n:] / effect[:, None]


def _holding_gain(model: Model, problem: SizedProblem, resting_input: Array) -> Array:
    """The gentlest LQR gain that settles within a horizon and keeps noise inside the target.

    Failing that, the nearest one whose answer to an error of the target's size fits the limits.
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
    if best is None:
        raise InfeasibleError(
            "The plant cannot be held: the inputs do not reach one of its unstable modes. "
            "Use safety.on_finish: safe_input."
        )
    return best[1]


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
