"""The chance constraints of a problem as rows of numbers, one for each bound and step."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import zip_longest

import numpy as np
from scipy import sparse

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.clearance import Planes, tangent_planes
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.margins import (
    Limit,
    finite_limits,
    measured_covariances,
    quantile,
    signals,
)
from ddcs_ros.synthesis.core.problem import SizedProblem, WeightedProblem
from ddcs_ros.synthesis.core.propagation import input_covariances
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.normalization import mean_problem, normalize
from ddcs_ros.synthesis.solvers.mean_qp import MeanProgram, MeanResponse

_LARGEST_REGION = 20.0
"""A region's size is its depth behind a plane, from 1 to this many unconstrained tubes."""
_MOST_DENSE_ROWS = 1000


class ChanceConstraints:
    """`by_mean` y + `z` std <= `room`, where y are the unknowns of `mean`, the mean's program.

    A limit has a row for each step. State limits start at step 1, as nothing can change step 0. A
    region has two: both ends of the step stay beyond one of its tangent planes. Those come from a
    path, so with regions there are no rows before `along` has been called.

    Each row is divided by the size of its bound, so that no tolerance depends on units.

    Attributes:
        bounds: the finite limits and the regions.
        sizes: for each limit, the range that its signal works in.
        owner: for each row, the index of its bound.
        of_regions: the indices of the rows that belong to a region.
        step, directions: each row bounds its direction times [x; u] at its step.
        distinct, twin: the rows that differ in variance, and for each row its index among them.
            The upper and the lower limit of a signal share one.
        size: for each row, the size of its bound, or on the final state its room if less.
    """

    def __init__(self, unconstrained: Schedule, sizes: Array | None = None) -> None:
        self.model, self.problem = model, problem = unconstrained.model, unconstrained.problem
        self._limits = finite_limits(model, problem.limits)
        self.bounds: list[Limit | Region] = [*self._limits, *problem.keep_out]
        self.z = quantile(problem.limits.risk)
        self.mean = MeanProgram(normalize(model, problem), mean_problem(model, problem))
        self.sizes = self._sizes(unconstrained) if sizes is None else sizes
        self._tubes = self.z * deviations(measured_covariances(unconstrained)).max(axis=0)
        self._planes: list[Planes] = []
        self._build()

    @cached_property
    def response(self) -> MeanResponse | None:
        """Of the mean to prices on the rows. None if they are too many, or there is a route."""
        if self.problem.has_route or len(self.room) > _MOST_DENSE_ROWS:
            return None
        return self.mean.response(self.by_mean)

    def along(self, means: Array, covariances: Array) -> ChanceConstraints:
        """With the tangent planes that suit a path of these measured moments."""
        if not self.problem.keep_out:
            return self
        rows = copy(self)
        pairs = zip_longest(self.problem.keep_out, self._planes)
        rows._planes = [tangent_planes(region, means, covariances, old) for region, old in pairs]
        rows._build()
        return rows

    def about(self, schedule: Schedule) -> ChanceConstraints:
        """`along` the path of a schedule."""
        return self.along(schedule.means, measured_covariances(schedule))

    def deviations(self, schedule: Schedule) -> Array:
        """The std of each row."""
        return np.sqrt(self.variances(measured_covariances(schedule), input_covariances(schedule)))

    def variances(self, of_states: Array, of_inputs: Array) -> Array:
        """That of each row, for these covariances at every step."""
        return np.abs(self._by_covariance @ np.concatenate([of_inputs.ravel(), of_states.ravel()]))

    def weighted(self, weights: Array, on_waypoints: Sequence[Array]) -> SizedProblem:
        """The problem whose cost also counts `weights` times the variance of each row.

        `on_waypoints` are weights on their covariances, in units where those should be I.
        """
        problem, (n, m) = self.problem, self.model.B.shape[-2:]
        flat = np.split(self._by_covariance.T @ weights, [problem.horizon * m * m])
        on_inputs, on_states = flat[0].reshape(-1, m, m), flat[1].reshape(-1, n, n)
        for waypoint, weight in zip(problem.waypoints, on_waypoints, strict=True):
            white = waypoint.whitening(n)
            on_states[waypoint.step] += white.T @ weight @ white
        totals = {
            "input_weight": problem.input_weight + on_inputs,
            "state_weight": problem.state_weight + on_states[:-1],
        }
        return WeightedProblem(**vars(problem) | totals, final_weight=on_states[-1])

    def _build(self) -> None:
        steps, (n, m) = self.problem.horizon, self.model.B.shape[-2:]
        count = len(self._limits) + 2 * len(self._planes)
        directions, values = np.zeros((count, steps, n + m)), np.zeros((count, steps))
        first, owner, size = np.zeros(count, int), np.arange(count), np.empty((count, steps))
        for i, limit in enumerate(self._limits):
            first[i] = limit.kind == "state"
            directions[i, :, limit.index + n * (1 - first[i])] = limit.sign
            values[i], size[i] = limit.sign * limit.value, self.sizes[i]
        for j, (region, planes) in enumerate(
            zip(self.problem.keep_out, self._planes, strict=False)
        ):
            tube = np.linalg.norm(planes.normals * self._tubes[region.states], axis=1)
            depth = planes.offsets - planes.normals @ region.center
            for end in (0, 1):
                i = len(self._limits) + 2 * j + end
                first[i], owner[i], values[i] = end, len(self._limits) + j, -planes.offsets
                directions[i][:, region.states] = -planes.normals
                size[i] = depth.clip(tube, _LARGEST_REGION * tube)
        # The final mean is given, and may leave little room.
        left = np.abs(values[:, -1] - directions[:, -1, :n] @ self.problem.target_mean)
        size[:, -1] = np.where(first, left.clip(1e-6 * size[:, -1], size[:, -1]), size[:, -1])

        self.owner, self.size = np.repeat(owner, steps), size.ravel()
        self.of_regions = np.flatnonzero(self.owner >= len(self._limits))
        self.step = (first[:, None] + np.arange(steps)).ravel()
        self.directions = directions.reshape(-1, n + m) / self.size[:, None]
        signal = [(each.kind, each.index) for each in self._limits]
        same = np.array([*map(signal.index, signal), *range(len(signal), count)], dtype=int)
        rows = (steps * same[:, None] + np.arange(steps)).ravel()
        self.distinct, self.twin = np.unique(rows, return_inverse=True)
        by_signal, self._by_covariance = self._readouts()
        self.by_mean = by_signal @ self.mean.signals
        self.room = values.ravel() / self.size - by_signal @ self.mean.origin

    def _readouts(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """To the rows: from the inputs, flat, then the states; and from their covariances."""
        steps, (n, m) = self.problem.horizon, self.model.B.shape[-2:]
        count, entries = len(self.step), sparse.csr_matrix(self.directions)
        row, column = entries.nonzero()
        step, is_input = self.step[row], column >= n
        place = np.where(is_input, step * m + column - n, steps * m + step * n + column)
        by_signal = sparse.csr_matrix(
            (entries.data, (row, place)), shape=(count, steps * m + (steps + 1) * n)
        )
        # Every pair of entries of one row.
        in_row = sparse.csr_matrix(
            (np.ones(len(row)), (np.arange(len(row)), row)), (len(row), count)
        )
        a, b = (in_row @ in_row.T).nonzero()
        start = np.where(is_input, place * m - n, steps * m * m + (step * n + column) * n)
        by_covariance = sparse.csr_matrix(
            (entries.data[a] * entries.data[b], (row[a], start[a] + column[b])),
            shape=(count, steps * m * m + (steps + 1) * n * n),
        )
        return by_signal, by_covariance

    def _sizes(self, unconstrained: Schedule) -> Array:
        """How far a signal gets from each limit, or half the way to the opposite one if less."""
        moments, bounds = signals(unconstrained), self.problem.limits
        widths = {
            "input": bounds.input_max - bounds.input_min,
            "state": bounds.state_max - bounds.state_min,
        }
        sizes = []
        for limit in self._limits:
            mean, std = (moment[:, limit.index] for moment in moments[limit.kind])
            farthest = (np.abs(mean - limit.value) + self.z * std).max()
            sizes.append(min(farthest, widths[limit.kind][limit.index] / 2) or 1.0)
        return np.array(sizes)
