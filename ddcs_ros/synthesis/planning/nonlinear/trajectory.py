"""The mean plan on a nonlinear model, by iterative LQR.

It has smooth inputs, and makes no needless detour. The limits, the box to stay in, the regions to
keep out of, and the distances from the target and the waypoints are penalties. The weight of those
distances is raised until the plan arrives.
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
from ddcs_ros.synthesis.planning.detours import detours, direct_way, no_way_through
from ddcs_ros.synthesis.planning.nonlinear.obstacles import RegionPenalty
from ddcs_ros.synthesis.planning.nonlinear.rest import resting_input
from ddcs_ros.synthesis.planning.roadmap import crosses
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
    """z at steps 0 to N, the N inputs, and its distance from the target or a waypoint at worst."""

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

    Raises:
        InfeasibleError: if the regions to keep out of leave no way.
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
        last = max((waypoint.step for waypoint in problem.waypoints), default=0)
        self._arrival = max(
            last + ceil(_EARLY * (horizon - last)), min(lags.q + lags.n + 2, horizon)
        )
        self._arrival = self._arrival if rests else horizon
        self._first_input = inputs.clip(resting_input(model, problem.initial_mean))
        self._start = lags.at_rest(problem.initial_mean, self._first_input)
        self._white = inverse_root(problem.target_covariance)
        self._aims = [(slice(self._arrival, None), self._white, self._white @ problem.target_mean)]
        for waypoint in problem.waypoints:
            white, step = waypoint.whitening(lags.n), waypoint.step
            self._aims.append(
                (slice(step, step + 1), white, white[:, waypoint.states] @ waypoint.mean)
            )
        self._share = np.minimum(np.arange(self._steps + 1) / self._arrival, 1)[:, None]
        self._smooth = self._share**2 * (3 - 2 * self._share)
        self._obstacles = RegionPenalty(problem, region.width)
        # The last leg starts and ends gently, and ends on arrival.
        times = np.minimum(np.arange(self._steps + 1.0), last)
        on_last_leg = ((np.arange(self._steps + 1) - last) / (self._arrival - last)).clip(0, 1)
        times += (horizon - last) * on_last_leg**2 * (3 - 2 * on_last_leg)
        direct = direct_way(problem, times)
        ways = detours(problem, direct[: horizon + 1], self._obstacles.wanted)
        if not ways:
            raise no_way_through(problem, direct)
        self._ways = [np.vstack([way, direct[horizon + 1 :]]) for way in ways]
        self._last_input = inputs.clip(resting_input(model, problem.target_mean))
        # An input that must take up a large weight is not for that reason to be spared.
        self._scale = np.maximum(
            model.input_scale, np.abs(self._last_input - self._first_input) / 2
        )
        self._width = region.width
        self._fixed_walls = (
            (slice(lags.n), outputs, _LIMIT_WEIGHT / region.width**2),
            (slice(lags.n), region, _REGION_WEIGHT / region.width**2),
            (lags.last_input, inputs, _REGION_WEIGHT / model.input_scale**2),
        )

    def solve(self, earlier: Trajectory | None = None) -> Trajectory | None:
        """The first plan that arrives, or else the nearest. None if every guess ran away.

        An `earlier` plan is tried first, as the data lie along it.
        """
        best = None
        for way, outputs, inputs in self._guesses(earlier):
            pull = _DETOUR / (self._problem.horizon * self._width) ** 2
            self._walls = (*self._fixed_walls, (slice(len(pull)), Box(way, way), pull))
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

    def _guesses(self, earlier: Trajectory | None) -> Iterator[tuple[Array, Array, Array]]:
        """A way to keep near, with outputs and inputs to begin with.

        A base at rest cannot move sideways, so some weave.
        """
        problem, model, share, smooth = self._problem, self._model, self._share, self._smooth
        if earlier is not None and len(earlier.inputs) == problem.horizon:
            held = np.minimum(np.arange(self._steps + 1), problem.horizon)
            outputs = earlier.states[held, : model.lags.n]
            outputs = outputs + (1 - smooth) * (problem.initial_mean - outputs[0])
            inputs = earlier.inputs[np.minimum(held[:-1], problem.horizon - 1)]
            outputs = outputs + smooth * (problem.target_mean - outputs[-1])
            if not crosses(problem.keep_out, outputs[:-1], outputs[1:]).any():
                strays = [np.abs((way - outputs) / self._width).sum() for way in self._ways]
                yield self._ways[int(np.argmin(strays))], outputs, inputs
        inputs = self._first_input + smooth[:-1] * (self._last_input - self._first_input)
        for way in self._ways:
            yield way, way, inputs
        random = np.random.default_rng(0)
        for cycles in range(1, _ROUGH_GUESSES + 1):
            phases = 2 * np.pi * (cycles * share[:-1] + random.random(model.lags.m))
            weaving = inputs + model.input_scale * np.sin(phases) * np.sin(np.pi * share[:-1])
            for way in self._ways[:2]:
                yield way, way, weaving

    def _optimized(self, outputs: Array, inputs: Array) -> Trajectory:
        lags, horizon = self._model.lags, self._problem.horizon
        states = [self._start]
        for output, applied in zip(outputs[1:], inputs, strict=True):
            states.append(lags.shifted(output, states[-1], applied))
        path = np.array(states)
        self._obstacles.begin(outputs)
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
        for _ in range(_ITERATIONS):
            self._obstacles.follow(path[:, : self._model.lags.n])
            cost = self._costs(path[None], weight)[0]
            tried = self._rollouts(path, *self._policy(path, weight, damping), _STEP_SIZES)
            costs = np.nan_to_num(self._costs(tried, weight), nan=np.inf)
            best = int(costs.argmin())
            damping *= 0.1 if best == 0 and costs[0] < cost else 10 if best > 2 else 1
            if costs[best] >= cost:
                damping = max(damping, 1e-2) * 10
                continue
            path = tried[best]
            if costs[best] > (1 - _STALLED) * cost:
                break
        return path, min(damping, 1.0)

    def _miss(self, path: Array) -> float:
        """A plan that comes too near a region counts as one that has not arrived."""
        outputs = path[:, : self._model.lags.n]
        landing, *passing = (np.linalg.norm(errors, axis=1) for errors in self._errors(outputs))
        landing = landing[self._problem.horizon - self._arrival :]
        return float(np.max([*landing, *np.ravel(passing), self._obstacles.intrusion(outputs)]))

    def _errors(self, outputs: Array) -> list[Array]:
        """From the target and from each waypoint, at their steps and in their deviations."""
        return [outputs[..., steps, :] @ white.T - aim for steps, white, aim in self._aims]

    def _costs(self, paths: Array, weight: float) -> Array:
        lags = self._model.lags
        changes = np.diff(paths[..., lags.last_input], axis=1) / self._scale
        costs = (changes**2).sum(axis=(1, 2)) + self._obstacles.costs(paths[..., : lags.n])
        for errors in self._errors(paths[..., : lags.n]):
            costs += weight * (errors**2).sum(axis=(1, 2))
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
        for (steps, white, _), errors in zip(self._aims, self._errors(path[:, :n]), strict=True):
            Q[steps, :n, :n] += weight * white.T @ white
            slopes[steps, :n] += weight * errors @ white
        self._obstacles.add_expansion(path[:, :n], Q[:, :n, :n], slopes[:, :n])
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
