"""The mean plan on a nonlinear model, by iterative LQR.

It has smooth inputs, and makes no needless detour. The limits, the region to stay in and the
distance from the target are penalties. The weight of the last is raised until the plan arrives.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.region import Box
from ddcs_ros.synthesis.identification.nonlinear.lags import Lags
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.planning.nonlinear.rest import resting_input
from ddcs_ros.synthesis.solvers.riccati.sweep import riccati_sweep

ARRIVED = 0.3
"""A plan has arrived within this many deviations of the target."""

_CLOSE = 0.05
_EARLY = 0.8
"""A plan that ends at rest arrives after this part of the horizon, which leaves time to settle."""
_STEP_SIZES = np.array([1.0, 0.6, 0.3, 0.1, 0.03])
_ITERATIONS, _ROUNDS, _STALLED = 12, 9, 0.01
_LIMIT_WEIGHT, _REGION_WEIGHT = 1e5, 1e2
_ROUGH_GUESSES = 3
_DETOUR = 3000.0
"""Over the square of the horizon: the weight on the distance from the direct way, in widths."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """z at steps 0 to N, the N inputs, and the distance from the target in its deviations."""

    states: Array
    inputs: Array
    miss: float


def input_change_dynamics(lags: Lags, jacobians: Array) -> tuple[Array, Array]:
    """A and B of z, where the control is the change of the input since the last step."""
    A, B = lags.dynamics(jacobians)
    A = A.copy()
    A[..., lags.last_input] += B
    return A, B


class TrajectoryOptimizer:
    """Plans from rest at the problem's initial mean to its target.

    Args:
        rests: whether the plant is to come to rest at the target, or only to pass it at step N.
        outputs, inputs: the limits for the plan.
        region: where the plan stays, unless it cannot arrive otherwise.
    """

    def __init__(
        self,
        model: NonlinearModel,
        problem: SizedProblem,
        *,
        rests: bool,
        outputs: Box,
        inputs: Box,
        region: Box,
    ) -> None:
        self._model, self._problem, lags = model, problem, model.lags
        horizon = problem.horizon
        self._steps = horizon + (lags.reach + 2 if rests else 0)
        self._arrival = max(ceil(_EARLY * horizon), min(lags.q + lags.n + 2, horizon))
        self._arrival = self._arrival if rests else horizon
        self._first_input = inputs.clip(resting_input(model, problem.initial_mean))
        self._start = lags.at_rest(problem.initial_mean, self._first_input)
        self._white = inverse_root(problem.target_covariance)
        self._share = np.minimum(np.arange(self._steps + 1) / self._arrival, 1)[:, None]
        self._smooth = smooth = self._share**2 * (3 - 2 * self._share)
        self._direct = problem.initial_mean + smooth * (problem.target_mean - problem.initial_mean)
        self._last_input = inputs.clip(resting_input(model, problem.target_mean))
        # An input that must take up a large weight is not for that reason to be spared.
        self._scale = np.maximum(
            model.input_scale, np.abs(self._last_input - self._first_input) / 2
        )
        self._width = region.width
        self._walls = (
            (slice(lags.n), outputs, _LIMIT_WEIGHT / region.width**2),
            (slice(lags.n), region, _REGION_WEIGHT / region.width**2),
            (
                slice(lags.n),
                Box(self._direct, self._direct),
                _DETOUR / (horizon * region.width) ** 2,
            ),
            (lags.last_input, inputs, _REGION_WEIGHT / model.input_scale**2),
        )

    def solve(self, earlier: Trajectory | None = None) -> Trajectory | None:
        """The first plan that arrives, or else the nearest. None if every guess ran away.

        An `earlier` plan is tried first, as the data lie along it.
        """
        best = None
        for outputs, inputs in self._guesses(earlier):
            try:
                with np.errstate(all="ignore"):
                    found = self._optimized(outputs, inputs)
            except np.linalg.LinAlgError:
                continue
            if np.isfinite(found.miss) and (best is None or found.miss < best.miss):
                best = found
            if best is not None and best.miss < ARRIVED:
                break
        return best

    def _guesses(self, earlier: Trajectory | None) -> Iterator[tuple[Array, Array]]:
        """Outputs and inputs to begin with. A base at rest cannot move sideways, so some weave."""
        problem, model, share, smooth = self._problem, self._model, self._share, self._smooth
        if earlier is not None and len(earlier.inputs) == problem.horizon:
            held = np.minimum(np.arange(self._steps + 1), problem.horizon)
            outputs = earlier.states[held, : model.lags.n]
            outputs = outputs + (1 - smooth) * (problem.initial_mean - outputs[0])
            inputs = earlier.inputs[np.minimum(held[:-1], problem.horizon - 1)]
            yield outputs + smooth * (problem.target_mean - outputs[-1]), inputs
        outputs = self._direct
        inputs = self._first_input + smooth[:-1] * (self._last_input - self._first_input)
        yield outputs, inputs
        random = np.random.default_rng(0)
        for cycles in range(1, _ROUGH_GUESSES + 1):
            phases = 2 * np.pi * (cycles * share[:-1] + random.random(model.lags.m))
            yield outputs, inputs + model.input_scale * np.sin(phases) * np.sin(np.pi * share[:-1])

    def _optimized(self, outputs: Array, inputs: Array) -> Trajectory:
        lags, horizon = self._model.lags, self._problem.horizon
        states = [self._start]
        for output, applied in zip(outputs[1:], inputs, strict=True):
            states.append(lags.shifted(output, states[-1], applied))
        path = np.array(states)
        far = np.linalg.norm(self._white * self._width, axis=0).max()
        weight, damping, miss = 10 / far**2, 1e-2, np.inf
        # The guess is no path of the model. Feedback about it gives one, even if that is unstable.
        path = self._rollouts(path, *self._policy(path, weight, 1.0), _STEP_SIZES[:1])[0]
        for _ in range(_ROUNDS):
            path, damping = self._descend(path, weight, damping)
            before, miss = miss, self._miss(path)
            if not miss > _CLOSE or (miss > 0.9 * before and weight * far**2 > 1e4):
                break
            weight *= 10
        return Trajectory(path[: horizon + 1], path[1 : horizon + 1, lags.last_input], miss)

    def _descend(self, path: Array, weight: float, damping: float) -> tuple[Array, float]:
        """Levenberg-Marquardt steps, each with a search along its line."""
        cost = self._costs(path[None], weight)[0]
        for _ in range(_ITERATIONS):
            tried = self._rollouts(path, *self._policy(path, weight, damping), _STEP_SIZES)
            costs = np.nan_to_num(self._costs(tried, weight), nan=np.inf)
            best = int(costs.argmin())
            damping *= 0.1 if best == 0 and costs[0] < cost else 10 if best > 2 else 1
            if costs[best] >= cost:
                damping = max(damping, 1e-2) * 10
                continue
            path, before, cost = tried[best], cost, costs[best]
            if cost > (1 - _STALLED) * before:
                break
        return path, min(damping, 1.0)

    def _miss(self, path: Array) -> float:
        errors = path[self._problem.horizon :, : self._model.lags.n] - self._problem.target_mean
        return float(np.linalg.norm(errors @ self._white.T, axis=1).max())

    def _costs(self, paths: Array, weight: float) -> Array:
        lags = self._model.lags
        changes = np.diff(paths[..., lags.last_input], axis=1) / self._scale
        errors = (paths[:, self._arrival :, : lags.n] - self._problem.target_mean) @ self._white.T
        costs = (changes**2).sum(axis=(1, 2)) + weight * (errors**2).sum(axis=(1, 2))
        for part, box, stiffness in self._walls:
            costs += (box.excess(paths[..., part]) ** 2 @ stiffness).sum(axis=1)
        return np.asarray(costs)

    def _policy(self, path: Array, weight: float, damping: float) -> tuple[Array, Array]:
        """The LQR policy about `path`: the step in each input, and the gain on z."""
        model, lags, (n, order) = self._model, self._model.lags, (self._model.lags.n, len(path[0]))
        states, inputs = path[:-1], path[1:, lags.last_input]
        changes = inputs - states[:, lags.last_input]
        A, B = input_change_dynamics(lags, model.jacobians(states, inputs, friction=True))
        gaps = lags.shifted(model.predict(states, inputs), states, inputs) - path[1:]

        # The state is (z - path, 1), and the control is the whole change of the input.
        affine = np.zeros((len(A), order + 1, order + 1))
        affine[:, :order, :order], affine[:, order, order] = A, 1
        affine[:, :order, order] = gaps - (B @ changes[..., None])[..., 0]
        diagonal, slopes = np.zeros(path.shape), np.zeros(path.shape)
        diagonal[:, :n] = damping / self._width**2
        diagonal[:, lags.last_input] = 0.01 * damping / self._scale**2
        for part, box, stiffness in self._walls:
            excess = box.excess(path[:, part])
            diagonal[:, part] += stiffness * (excess != 0)
            slopes[:, part] += stiffness * excess
        Q = np.zeros((len(path), order + 1, order + 1))
        Q[:, :order, :order] = diagonal[:, None] * np.eye(order)
        on_error = weight * self._white.T @ self._white
        Q[self._arrival :, :n, :n] += on_error
        slopes[self._arrival :, :n] += (
            path[self._arrival :, :n] - self._problem.target_mean
        ) @ on_error
        Q[:, :order, order] = Q[:, order, :order] = slopes
        R = np.diag(self._scale**-2.0)
        gains = riccati_sweep(affine, np.pad(B, [(0, 0), (0, 1), (0, 0)]), Q[:-1], R, Q[-1]).gains
        gains[:, :, lags.last_input] += np.eye(lags.m)
        return gains[:, :, order] - changes, gains[:, :, :order]

    def _rollouts(self, path: Array, steps: Array, gains: Array, sizes: Array) -> Array:
        """The model's paths under the policy, one for each size of its step."""
        model, lags = self._model, self._model.lags
        paths = np.empty((len(sizes), *path.shape))
        paths[:, 0] = states = np.tile(self._start, (len(sizes), 1))
        for k, (step, gain) in enumerate(zip(steps, gains, strict=True)):
            inputs = path[k + 1, lags.last_input] + sizes[:, None] * step
            inputs += (states - path[k]) @ gain.T
            paths[:, k + 1] = states = lags.shifted(model.predict(states, inputs), states, inputs)
        return paths
