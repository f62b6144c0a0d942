"""The rival: N4SID from the library sippy_unipi, then LQG with integral action.

One rule serves every task. The order and block size are those that best predict held-back data ten
steps ahead. The Kalman filter assumes extra noise at the input. Outputs are weighed by the target
covariance, and the input weight is the least that keeps the loop robust and the input quiet on the
model. The model follows a minimum-jerk reference, and feedback keeps the plant with the model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, null_space, solve_discrete_are
from subspace import StateSpace, n4sid, validated

from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config import load_config
from ddcs_ros.learning import Plant
from ddcs_ros.learning.experiment import Experiment
from ddcs_ros.learning.plants import adapt
from ddcs_ros.synthesis import Problem
from ddcs_ros.synthesis.core.problem import SizedProblem

INPUT_NOISE = 0.5  # of the experiment's standard deviation
MOST_SENSITIVITY = 3.0
MOST_INPUT_JITTER = 0.3  # of the experiment's standard deviation
MOVING_SHARE = 0.6  # of the horizon; the rest is for settling
MOVING_WEIGHT = 0.1  # of Q, on the way
INTEGRAL_SHARE = 0.07  # of the horizon, as the integral time
INPUT_WEIGHTS = np.logspace(-2, 6, 17)


@dataclass(frozen=True)
class Lqg:
    """A design on a model without offsets, about the input `center` and the output `level`."""

    model: StateSpace
    center: np.ndarray
    rest: np.ndarray
    """From an output to the state and the input of the nearest equilibrium."""
    integrated: np.ndarray
    """The directions of the output, one for each input, that have an integrator."""
    correction: np.ndarray
    """The Kalman gain."""
    weights: tuple[np.ndarray, np.ndarray]
    """Q and R."""
    feedback: np.ndarray
    """The gain on the estimated state and the integrals."""
    problem: SizedProblem

    def controller(self) -> "LqgController":
        return LqgController(self)


class LqgController:
    """One episode."""

    def __init__(self, design: Lqg) -> None:
        self._design, self._steps = design, 0
        self._integrals = np.zeros(len(design.integrated))

    def step(self, measured: np.ndarray) -> np.ndarray:
        design, model, problem = self._design, self._design.model, self._design.problem
        y, n = measured - model.level, len(model.A)
        if not self._steps:
            self._estimate = self._nominal = (design.rest @ y)[:n]
            self._tracking = _tracking(design, y)
        gain, feedforward = self._tracking[min(self._steps, len(self._tracking) - 1)]
        self._steps += 1
        low, high = problem.limits.input_min, problem.limits.input_max
        planned = feedforward - gain @ self._nominal
        planned = np.clip(planned, low - design.center, high - design.center)

        estimate = self._estimate + design.correction @ (y - model.C @ self._estimate)
        deviation = np.concatenate([estimate - self._nominal, self._integrals])
        wanted = design.center + planned - design.feedback @ deviation
        applied = np.clip(wanted, low, high)
        if (applied == wanted).all():
            self._integrals += design.integrated @ (y - model.C @ self._nominal)
        self._estimate = model.A @ estimate + model.B @ (applied - design.center)
        self._nominal = model.A @ self._nominal + model.B @ planned
        return applied


def _tracking(lqg: Lqg, start: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """K and v, step by step, with which u = v - K x takes the model along the reference.

    This is LQ tracking with preview. The last pair holds the target.
    """
    (a, b), (q, r), n = lqg.model[:2], lqg.weights, len(lqg.model.A)
    s = np.linspace(0, 1, round(MOVING_SHARE * lqg.problem.horizon) + 1)
    way = lqg.problem.target_mean - lqg.model.level - start
    references = (start + np.outer(s**3 * (10 - 15 * s + 6 * s**2), way)) @ lqg.rest.T
    cost, slope, following, laws = solve_discrete_are(a, b, q, r), np.zeros(n), references[-1], []
    for reference in references[::-1]:
        slope = slope + cost @ (reference - following)[:n]
        response = np.linalg.solve(r + b.T @ cost @ b, b.T)
        gain = response @ cost @ a
        laws.append((gain, reference[n:] + gain @ reference[:n] - response @ slope))
        closed, following = a - b @ gain, reference
        cost = MOVING_WEIGHT * q + gain.T @ r @ gain + closed.T @ cost @ closed
        slope = closed.T @ slope
    return laws[::-1]


def learn(plant: Plant, config: dict[str, Any]) -> Lqg:
    """Design on the very data that `ddcs_ros.learning.learn` records."""
    settings = load_config(config)
    data = Experiment(adapt(plant, settings), settings).collect()
    structure = validated(data.states, data.inputs, [10])[0]
    model = n4sid(data.states, data.inputs)[structure]
    try:
        return design(model, data.inputs, settings.to_problem())
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DdcsError(f"The identified model has no LQG design: {error}") from None


def design(model: StateSpace, inputs: np.ndarray, asked: Problem) -> Lqg:
    (n, m), (a, b, c), scale = model.B.shape, model[:3], inputs.std(axis=0)
    problem = asked.sized(len(c), m)
    whiten = np.linalg.inv(np.linalg.cholesky(problem.target_covariance))
    equilibria = null_space(np.hstack([a - np.eye(n), b]))
    reachable = whiten @ c @ equilibria[:n]
    rest = equilibria @ np.linalg.pinv(reachable) @ whiten
    integrated = np.linalg.qr(reachable)[0].T @ whiten / (INTEGRAL_SHARE * problem.horizon)

    process = model.noise[:n, :n] + INPUT_NOISE**2 * (b * scale) @ (b * scale).T
    covariance = solve_discrete_are(a.T, c.T, process, model.noise[n:, n:])
    correction = np.linalg.solve(c @ covariance @ c.T + model.noise[n:, n:], c @ covariance).T

    weight = (whiten @ c).T @ (whiten @ c)
    weight = (weight + weight.T) / 2
    with_integrals = np.block([[a, np.zeros((n, m))], [integrated @ c, np.eye(m)]])
    candidates = []
    for price in INPUT_WEIGHTS:
        effort = np.diag(price / scale**2)
        feedback = _lqr(
            with_integrals, np.vstack([b, np.zeros((m, m))]), block_diag(weight, np.eye(m)), effort
        )
        center = inputs.mean(axis=0)
        lqg = Lqg(model, center, rest, integrated, correction, (weight, effort), feedback, problem)
        candidates.append((_strain(lqg, scale), lqg))
        if candidates[-1][0] <= 1:
            break
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _lqr(a: np.ndarray, b: np.ndarray, q: np.ndarray, r: np.ndarray) -> np.ndarray:
    cost = solve_discrete_are(a, b, q, r)
    return np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)


def _strain(lqg: Lqg, scale: np.ndarray) -> float:
    """The larger of the input's peak sensitivity and its jitter, each over what is allowed."""
    (n, m), (a, b, c) = lqg.model.B.shape, lqg.model[:3]
    frequencies = np.geomspace(1e-3, np.pi, 200)
    z = np.exp(1j * frequencies)[:, None, None]
    corrected = block_diag(np.eye(n) - lqg.correction @ c, np.eye(m))
    measured = np.vstack([lqg.correction, np.zeros((m, len(c)))])
    closed = block_diag(a, np.eye(m)) - np.vstack([b, np.zeros((m, m))]) @ lqg.feedback
    drive = closed @ measured + np.vstack([np.zeros((n, len(c))), lqg.integrated])
    state = np.linalg.inv(z * np.eye(n + m) - closed @ corrected) @ drive
    controller = lqg.feedback @ (corrected @ state + measured) / scale[:, None]
    plant = c @ np.linalg.inv(z * np.eye(n) - a) @ (b * scale)
    sensitivity = np.linalg.inv(np.eye(m) + controller @ plant)
    noise = sensitivity @ controller @ np.linalg.cholesky(lqg.model.noise[n:, n:])
    variances = np.gradient(frequencies) @ np.sum(np.abs(noise) ** 2, axis=2) / np.pi
    peak = np.linalg.norm(sensitivity, 2, axis=(1, 2)).max()
    return float(max(peak / MOST_SENSITIVITY, np.sqrt(variances.max()) / MOST_INPUT_JITTER))
