"""Ways round the regions that differ in which side they take. They know nothing of the dynamics.

A roadmap joins points about each region by straight lines. The shortest way through each point is a
candidate. Two are alike if the straight lines between their samples miss every region's middle.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array, listed
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.region import Box

_WAYS = 3
"""The most for each margin."""
_LONGEST = 2.0
"""The multiple of the shortest way's length up to which another is worth trying."""
_CANDIDATES = 60
_SIDES, _BULGE = 16, 1.025
"""Of the polygon about a circle, and its corners' distance from the centre in radii."""
_ON_PATH, _SCATTERED, _NEIGHBOURS = 20, 150, 20
_MOST_AXES = 3
_NARROW = 0.3  # radii
_COMPARED = 60  # samples of two ways


def detours(problem: SizedProblem, path: Array, margins: Array) -> list[Array]:
    """Paths like `path` that cross no region; none if there is no way within the state limits.

    They share its ends, its pace, and its samples at the waypoints. It comes first if it is clear
    itself, and then the others by length. Some keep `margins`, one for each state, and some need
    narrow gaps.
    """
    if not (regions := problem.keep_out):
        return [path]
    metric = _metric(problem)
    own = [] if crosses(regions, path[:-1], path[1:]).any() else [path]
    found, cores = list(own), [region.halved() for region in regions]
    for share in (1.0, 0.0):
        grown = tuple(_grown(region, share * margins, problem, path) for region in regions)
        most = len(found) + _WAYS
        for way in _whole_ways(replace(problem, keep_out=grown), path):
            if not any(_alike(way, other, cores) for other in found):
                found.append(way)
            if len(found) == most:
                break
    return own + sorted(found[len(own) :], key=lambda way: _lengths(way * metric).sum())


def direct_way(problem: SizedProblem, times: Array) -> Array:
    """Straight lines from the start through the waypoints to the target, at these steps."""
    way = np.empty((len(times), len(problem.target_mean)))
    for state, ends in enumerate(zip(problem.initial_mean, problem.target_mean, strict=True)):
        knots = {0: ends[0], problem.horizon: ends[1]}
        for waypoint in problem.waypoints:
            if state in waypoint.states:
                knots[waypoint.step] = waypoint.mean[waypoint.states == state][0]
        way[:, state] = np.interp(times, sorted(knots), [knots[step] for step in sorted(knots)])
    return way


def no_way_through(problem: SizedProblem, path: Array) -> InfeasibleError:
    """The refusal for a `path` that has no `detours`."""
    blocking = [each for each in problem.keep_out if crosses([each], path[:-1], path[1:]).any()]
    limited = np.isfinite([problem.limits.state_min, problem.limits.state_max]).any()
    return InfeasibleError(
        f"No way was found past {listed(blocking or problem.keep_out)}"
        + (", within the state limits." if limited else "."),
        remedies=["Shrink or move a region, or show a way through with waypoints."],
        certain=True,
    )


def crosses(regions: Sequence[Region], starts: Array, ends: Array) -> NDArray[np.bool_]:
    """Whether each straight line, over all states, passes through any region."""
    crossed = np.zeros(len(starts), dtype=bool)
    for region in regions:
        crossed |= region.is_crossed(starts[:, region.states], ends[:, region.states])
    return crossed


def _fixed_steps(problem: SizedProblem) -> list[int]:
    return sorted({0, problem.horizon, *(waypoint.step for waypoint in problem.waypoints)})


def _grown(region: Region, margins: Array, problem: SizedProblem, path: Array) -> Region:
    """By `margins`, or by less if that would come near a point that every way must pass."""
    fixed = path[_fixed_steps(problem)][:, region.states]
    for share in (1, 1 / 3, 1 / 10, 1 / 30):
        if (region.grown(2 * share * margins[region.states]).separation(fixed)[0] > 0).all():
            return region.grown(share * margins[region.states])
    return region


def _alike(way: Array, other: Array, regions: Sequence[Region]) -> bool:
    some = np.unique(np.linspace(0, len(way) - 1, _COMPARED).astype(int))
    ours, theirs = (
        np.concatenate([some, some[1:], some[:-1]]),
        np.concatenate([some, some[:-1], some[1:]]),
    )
    return not crosses(regions, way[ours], other[theirs]).any()


def _metric(problem: SizedProblem) -> Array:
    """Lengths are over the regions' states in the target's deviations; 1 is the widest region."""
    metric, spread = np.zeros_like(problem.target_mean), deviations(problem.target_covariance)
    for region in problem.keep_out:
        metric[region.states] = 1 / spread[region.states]
    return metric / max(
        (each.bounds.width * metric[each.states]).max() for each in problem.keep_out
    )


def _lengths(points: Array) -> Array:
    return np.asarray(np.linalg.norm(np.diff(points, axis=0), axis=1))


def _whole_ways(problem: SizedProblem, path: Array) -> Iterator[Array]:
    """The shortest way on each leg between waypoints; then the same with one leg changed."""
    legs = list(pairwise(_fixed_steps(problem)))
    ways = [_Roadmap(problem, path[first : last + 1]).ways() for first, last in legs]
    shortest = path.copy()
    for (first, last), each in zip(legs, ways, strict=True):
        if (way := next(each, None)) is None:
            return
        shortest[first : last + 1] = way
    yield shortest
    for _ in range(_CANDIDATES):
        for (first, last), each in zip(legs, ways, strict=True):
            if (way := next(each, None)) is not None:
                yield np.vstack([shortest[:first], way, shortest[last + 1 :]])


class _Roadmap:
    """For one leg of a path."""

    def __init__(self, problem: SizedProblem, leg: Array) -> None:
        self._leg, self._regions, self._metric = leg, problem.keep_out, _metric(problem)
        along = leg[np.unique(np.linspace(0, len(leg) - 1, _ON_PATH).astype(int))[1:-1]]
        about = np.vstack([*map(self._about, self._regions), *self._gaps()])
        limits = Box(problem.limits.state_min, problem.limits.state_max)
        span = Box.around(leg, about).within(limits)
        random = np.random.default_rng(0).random((_SCATTERED, leg.shape[1]))
        others = np.vstack([along, about, span.low + random * span.width])
        allowed = ~limits.excess(others)[:, self._metric > 0].any(axis=1)
        self._points = np.vstack([leg[[0, -1]], others[allowed]])

    def ways(self) -> Iterator[Array]:
        """The shortest first, each with as many samples as the leg."""
        lengths, previous = dijkstra(self._edges(), False, [0, 1], return_predecessors=True)
        totals, seen = lengths.sum(axis=0), set()
        for via in np.argsort(totals, kind="stable"):
            if not totals[via] <= _LONGEST * totals.min() + 2 < np.inf:
                return
            # A way that goes to its point only to come back is no other way.
            if via in seen or previous[0, via] == previous[1, via]:
                continue
            halves = [_traced(each, via) for each in previous]
            seen.update(nodes := halves[0][::-1] + halves[1][1:])
            yield self._paced(self._points[nodes])

    def _about(self, region: Region) -> Array:
        """Points just outside it."""
        own, size = self._leg[:, region.states], len(region.states)
        if region.radius:
            axes = _axes(own[-1] - own[0])[:_MOST_AXES]
            angles = 2 * np.pi * np.arange(_SIDES)[:, None] / _SIDES
            rings = [np.cos(angles) * a + np.sin(angles) * b for a, b in combinations(axes, 2)]
            offsets = _BULGE * region.radius * np.vstack(rings or [axes, -axes])
        else:
            narrowest = np.eye(size)[np.argsort(region.core.width)[:_MOST_AXES]]
            signs = np.array(list(np.ndindex(*[3] * len(narrowest)))) - 1
            reach = region.core.width / 2 * (1 + 1e-6)
            offsets = signs[signs.any(axis=1)] @ narrowest * reach
        return self._completed(region, region.center + offsets)

    def _gaps(self) -> Iterator[Array]:
        """Points that lead through the middle of each narrow gap beside a ball."""
        for first, second in combinations(self._regions, 2):
            ball, other = (first, second) if first.radius else (second, first)
            if not ball.radius or not np.array_equal(ball.states, other.states):
                continue
            if np.abs(other.bounds.excess(ball.center)).max() > (1 + _NARROW) * ball.radius:
                continue
            distance, normal = other.separation(ball.center)
            if 1 < distance / ball.radius < 1 + _NARROW and len(normal) > 1:
                travel = (self._leg[-1] - self._leg[0])[ball.states]
                through = _axes(normal, travel)[1] * np.array([[-1], [-0.5], [0], [0.5], [1]])
                middle = ball.center - normal * (distance + ball.radius) / 2
                yield self._completed(ball, middle + ball.radius * through)

    def _completed(self, region: Region, own: Array) -> Array:
        """In the states that are not the region's, points are like the leg's nearest sample."""
        nearest = region.separation(self._leg[:, region.states])[0].argmin()
        points = np.tile(self._leg[nearest], (len(own), 1))
        points[:, region.states] = own
        return points

    def _edges(self) -> sparse.csr_matrix:
        """From each point to its nearest ones and to both ends, unless a region is in the way."""
        count, scaled = len(self._points), self._points * self._metric
        nearest = cKDTree(scaled).query(scaled, min(_NEIGHBOURS, count))[1]
        partners = np.column_stack([nearest, np.zeros(count, int), np.ones(count, int)])
        pairs = np.unique(np.arange(count)[:, None] * count + partners)
        starts, ends = np.divmod(pairs, count)
        clear = ~crosses(self._regions, self._points[starts], self._points[ends])
        starts, ends = starts[clear], ends[clear]
        lengths = np.linalg.norm(scaled[starts] - scaled[ends], axis=1) + 1e-9
        return sparse.csr_matrix((lengths, (starts, ends)), shape=(count, count))

    def _paced(self, corners: Array) -> Array:
        """The samples of a way that covers its length as the leg covers its own."""
        leg, way = self._leg.copy(), self._progress(corners)
        pace = self._progress(leg)
        for state in np.flatnonzero(self._metric):
            leg[:, state] = np.interp(pace, way, corners[:, state])
        return leg

    def _progress(self, points: Array) -> Array:
        steps = _lengths(points * self._metric) + 1e-9
        return np.concatenate([[0], np.cumsum(steps)]) / steps.sum()


def _axes(*first: Array) -> Array:
    """An orthonormal basis, as rows, that begins with these directions as far as it can."""
    return np.asarray(np.linalg.qr(np.column_stack([*first, np.eye(len(first[0]))]))[0].T)


def _traced(previous: NDArray[np.int32], node: int) -> list[int]:
    """From `node` back to where the search began."""
    nodes = [int(node)]
    while previous[nodes[-1]] >= 0:
        nodes.append(int(previous[nodes[-1]]))
    return nodes
