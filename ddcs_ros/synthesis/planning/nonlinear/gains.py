"""Feedback along a plan: time-varying LQR gains, chosen by how they land on many plants."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import inverse_root, transposed
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import WAYPOINT_SPAN
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.planning.nonlinear.local_plants import FOR_DESIGN, LocalPlants
from ddcs_ros.synthesis.planning.nonlinear.obstacles import room_to_regions
from ddcs_ros.synthesis.planning.nonlinear.trajectory import Trajectory, input_change_dynamics
from ddcs_ros.synthesis.solvers.riccati.sweep import riccati_sweep

_WEIGHTS = np.geomspace(1e-4, 1e1, 6)
"""On the error. At 1, a change of the input costs what it moves in its first few steps."""
_FINER = np.array([0.4, 1.0, 2.5])
_RATES = np.array([0.01, 0.04, 0.12, 0.3])
_AMPLE, _STRAY = 0.05, 0.15
"""A miss below which little is gained; and the share of a width from which straying counts."""
_SIGMAS_TO_REGION = 2.0
_LEAST_EFFECT = 0.01  # of the strongest input's
_FIRST_SHARE, _FULL_FROM = 0.01, 0.4
"""The weight begins at this share, and is whole from this part of the horizon on."""


@dataclass(frozen=True, eq=False)
class LocalFeedback:
    """Gains on (z, loads) for the N steps and then the hold, and how fast loads are learned."""

    gains: Array
    rate: float


class FeedbackDesigner:
    """For one plan. The cost is on the change of the input, so a steady load is cancelled.

    Args:
        held: the steps of the hold to judge.
        widths: for each state, the scale against which straying from the plan counts.
    """

    def __init__(
        self,
        model: NonlinearModel,
        problem: SizedProblem,
        plan: Trajectory,
        held: int,
        widths: Array,
    ) -> None:
        self._problem, self._lags = problem, model.lags
        lags, horizon, (n, order) = model.lags, problem.horizon, (model.lags.n, model.lags.order)
        # The hold's gain is that of another horizon at the target.
        steps = np.minimum(np.arange(2 * horizon), horizon - 1)
        A, B = input_change_dynamics(lags, model.jacobians(plan.states[:-1], plan.inputs))
        self._white = inverse_root(problem.target_covariance)
        self._R = _input_weights(A, B, self._white, model.input_scale, lags.q + 2)[steps]
        self._A = np.tile(np.eye(order + n), (len(steps), 1, 1))
        self._A[:, :order, :order], self._A[:, :n, order:] = A[steps], np.eye(n)
        self._B = np.pad(B[steps], [(0, 0), (0, n), (0, 0)])
        shares = _FIRST_SHARE ** (1 - np.arange(len(steps)) / (_FULL_FROM * horizon)).clip(0)
        self._Q = shares[:, None, None] * np.pad(self._white.T @ self._white, (0, order))
        for waypoint in problem.waypoints:
            white = waypoint.whitening(n)
            self._Q[waypoint.step, :n, :n] += WAYPOINT_SPAN * horizon * white.T @ white
        room = room_to_regions(problem, plan.states[:, :n])
        self._room = np.minimum(_STRAY * widths, room / _SIGMAS_TO_REGION)
        self._plants = LocalPlants(model, problem, plan, FOR_DESIGN, held=held, seed=0)

    def best(self) -> tuple[float, float]:
        """The weight on the error, and the rate of learning loads, that land and stay best."""
        weight, _ = self._best_of(_WEIGHTS, _RATES[1::2])
        return self._best_of(weight * _FINER, _RATES)

    def _best_of(self, weights: Array, rates: Array) -> tuple[float, float]:
        free = np.ones((self._problem.horizon, self._lags.m))
        gains = np.repeat([self.gains(weight, free) for weight in weights], len(rates), axis=0)
        outputs = self._plants.run(gains, np.tile(rates, len(weights)))
        squares = ((outputs[self._problem.horizon :, :, :, 0] @ self._white.T) ** 2).sum(axis=-1)
        for waypoint in self._problem.waypoints:
            errors = outputs[waypoint.step, :, :, 0] @ waypoint.whitening(self._lags.n).T
            squares[0] += (errors**2).sum(axis=-1)
        room = self._room[np.minimum(np.arange(len(outputs)), self._problem.horizon), None, None]
        strays = np.abs(outputs[:, :, :, 0] / room).max(axis=(0, 3))
        # The landing counts as much as all the hold. Logarithms keep wild plants from deciding.
        costs = np.log(_AMPLE + squares[0] + squares.mean(axis=0)) + 3 * np.log1p(strays**2)
        row, column = divmod(
            int(np.nan_to_num(costs, nan=np.inf).mean(axis=1).argmin()), len(rates)
        )
        return float(weights[row]), float(rates[column])

    def gains(self, weight: float, restraint: Array) -> Array:
        """On (z, loads), with each input at each step weighed as `restraint` times itself."""
        R, horizon = self._R.copy(), self._problem.horizon
        R[:horizon] *= restraint[:, :, None] * restraint[:, None, :]
        Q = weight * self._Q
        gains = riccati_sweep(self._A, self._B, Q, R, Q[-1]).gains[: horizon + 1]
        gains[:, :, self._lags.last_input] += np.eye(self._lags.m)
        return gains


def _input_weights(A: Array, B: Array, white: Array, scale: Array, steps: int) -> Array:
    """At each step, the square of how far a step in the inputs soon moves the outputs.

    That gives every joint of an arm about the same bandwidth, whatever its inertia. An input
    with next to no effect is not for that reason free.
    """
    moved, weights = B, np.zeros((len(B), B.shape[2], B.shape[2]))
    for _ in range(steps):
        seen = white @ moved[:, : len(white)]
        weights += transposed(seen) @ seen / steps
        moved = A @ moved
    usual = weights.diagonal(axis1=1, axis2=2).mean(axis=0)
    least = _LEAST_EFFECT**2 * (usual * scale**2).max() / scale**2
    return weights + np.diag(0.01 * usual + least + 1e-300)
