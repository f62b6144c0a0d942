"""Keep-out regions as penalties on a nonlinear plan, and the room that they leave it."""

from collections.abc import Iterator

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.clearance import Planes, tangent_planes
from ddcs_ros.synthesis.core.linalg import deviations, stacked
from ddcs_ros.synthesis.core.margins import quantile
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.planning.detours import detours, direct_way, no_way_through

_WANTED = 0.15
"""The share of the width of the plan's box that it keeps from a region, where there is room."""
_ENDS = (slice(None, -1), slice(1, None))
_SOFT, _STIFF = 1e3, 1e5
_INTRUSION = 10.0
"""The miss, in deviations of the target, that a plan counts for if it touches a region."""


class RegionPenalty:
    """Two margins beyond each region's tangent planes: one that is needed, and one that is wanted.

    The wanted one gives way, so a plan takes the middle of a gap that is narrower.

    Attributes:
        wanted: for each state.
    """

    def __init__(self, problem: SizedProblem, widths: Array) -> None:
        self._regions, self._widths = problem.keep_out, widths
        self._needed = quantile(problem.limits.risk) * deviations(problem.target_covariance)
        self.wanted = _wanted_margins(problem, widths)
        self._planes: list[Planes] = []

    def begin(self, outputs: Array) -> None:
        """Take the sides that this path takes."""
        shape = stacked(np.diag(self.wanted**2), len(outputs))
        self._planes = [tangent_planes(region, outputs, shape) for region in self._regions]

    def follow(self, outputs: Array) -> None:
        """Move the planes to suit this path."""
        shape = stacked(np.diag(self.wanted**2), len(outputs))
        pairs = zip(self._regions, self._planes, strict=True)
        self._planes = [tangent_planes(region, outputs, shape, planes) for region, planes in pairs]

    def costs(self, paths: Array) -> Array:
        """Of each of several paths of outputs."""
        costs = np.zeros(len(paths))
        for normals, offsets, weights in self._walls():
            for steps in _ENDS:
                costs += (offsets - (paths[:, steps] * normals).sum(axis=-1)).clip(0) ** 2 @ weights
        return costs

    def add_expansion(self, outputs: Array, curvatures: Array, slopes: Array) -> None:
        """Add half the first and second derivatives of the cost, at each step of this path."""
        for normals, offsets, weights in self._walls():
            for steps in _ENDS:
                depths = (offsets - (outputs[steps] * normals).sum(axis=-1)).clip(0)
                slopes[steps] -= (weights * depths)[:, None] * normals
                pressed = (weights * (depths > 0))[:, None] * normals
                curvatures[steps] += pressed[:, :, None] * normals[:, None]

    def intrusion(self, outputs: Array) -> float:
        """Zero if the path keeps half of the needed margin, and more the nearer it comes."""
        shape = stacked(np.diag(self._needed**2), len(outputs))
        planes = (tangent_planes(region, outputs, shape) for region in self._regions)
        nearest = min((float(each.distances.min()) for each in planes), default=1.0)
        return _INTRUSION * max(1 - 2 * nearest, 0)

    def _walls(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each region and margin: at each step a normal over all states, offset and weight."""
        for region, planes in zip(self._regions, self._planes, strict=True):
            normals = planes.normals @ np.eye(len(self._widths))[region.states]
            widths = np.linalg.norm(normals * self._widths, axis=1)
            for margins, weight in ((self._needed, _STIFF), (self.wanted, _SOFT)):
                offsets = planes.offsets + np.linalg.norm(normals * margins, axis=1)
                yield normals, offsets, weight / widths**2


def shortest_way(problem: SizedProblem, widths: Array) -> Array:
    """From the start through the waypoints to the target, round the regions: a row for each step.

    Raises:
        InfeasibleError: if there is none.
    """
    direct = direct_way(problem, np.arange(problem.horizon + 1.0))
    if not (ways := detours(problem, direct, _wanted_margins(problem, widths))):
        raise no_way_through(problem, direct)
    return ways[0]


def room_to_regions(problem: SizedProblem, outputs: Array) -> Array:
    """For each sample and state, how far all states may stray at once and enter no region."""
    room, scales = np.full(outputs.shape, np.inf), deviations(problem.target_covariance)
    for region in problem.keep_out:
        states = region.states
        distances, normals = region.separation(outputs[:, states])
        shares = distances.clip(1e-12 * scales[states].min()) / (np.abs(normals) @ scales[states])
        room[:, states] = np.minimum(room[:, states], shares[:, None] * scales[states])
    return room


def _wanted_margins(problem: SizedProblem, widths: Array) -> Array:
    spread = np.maximum(
        deviations(problem.initial_covariance), deviations(problem.target_covariance)
    )
    return np.maximum(2 * quantile(problem.limits.risk) * spread, _WANTED * widths)
