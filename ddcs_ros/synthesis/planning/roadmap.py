"""Points about the regions, joined by straight lines, and the shortest ways along those."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.region import Box

_SIDES, _BULGE = 16, 1.025
"""Of the polygon about a circle, and its corners' distance from the centre in radii."""
_OFF_BOX = 1e-3  # deviations of the target
_ON_PATH, _SCATTERED = 20, 150
_NEIGHBOURS = (20, 300)
"""To which each point is joined. The second is for when the first leaves no way."""
_MOST_AXES = 3
_NARROW = 0.3  # radii


def crosses(regions: Sequence[Region], starts: Array, ends: Array) -> NDArray[np.bool_]:
    """Whether each straight line, over all states, passes through any region."""
    crossed = np.zeros(len(starts), dtype=bool)
    for region in regions:
        crossed |= region.is_crossed(starts[:, region.states], ends[:, region.states])
    return crossed


def lengths(problem: SizedProblem, points: Array) -> Array:
    """From each point to the next: over the regions' states, in deviations of the target."""
    return np.asarray(np.linalg.norm(np.diff(points * _metric(problem), axis=0), axis=1) + 1e-9)


class Roadmap:
    """For one leg of a path, from its first sample to its last."""

    def __init__(self, problem: SizedProblem, leg: Array) -> None:
        self._problem, self._leg, self._metric = problem, leg, _metric(problem)
        self._limits = limits = Box(problem.limits.state_min, problem.limits.state_max)
        along = leg[np.unique(np.linspace(0, len(leg) - 1, _ON_PATH).astype(int))[1:-1]]
        about = np.vstack([*map(self._about, problem.keep_out), *self._gaps()])
        span = Box.around(leg, about).within(limits)
        random = np.random.default_rng(0).random((_SCATTERED, leg.shape[1]))
        others = np.vstack([along, about, span.low + random * span.width])
        allowed = ~limits.excess(others)[:, self._metric > 0].any(axis=1)
        self._points = np.vstack([leg[[0, -1]], others[allowed]])

    def ways(self) -> Iterator[Array]:
        """The shortest through each point, shortest first, with as many samples as the leg."""
        from scipy.sparse.csgraph import dijkstra  # slow to import, and needed only for regions

        for neighbours in _NEIGHBOURS:
            distances, previous = dijkstra(self._edges(neighbours), False, [0, 1], True)
            if distances[0, 1] < np.inf:
                break
        else:
            return
        totals, seen = distances.sum(axis=0), set()
        for via in np.argsort(totals, kind="stable"):
            if totals[via] == np.inf:
                return
            # A way that goes to its point only to come back is no other way.
            if via in seen or previous[0, via] == previous[1, via]:
                continue
            halves = [_traced(each, via) for each in previous]
            seen.update(nodes := halves[0][::-1] + halves[1][1:])
            yield self._paced(self._points[nodes])

    def _about(self, region: Region) -> Array:
        """Points just outside it."""
        own, states = self._leg[:, region.states], region.states
        if region.radius:
            axes = _axes(own[-1] - own[0])[:_MOST_AXES]
            angles = 2 * np.pi * np.arange(_SIDES)[:, None] / _SIDES
            rings = [np.cos(angles) * a + np.sin(angles) * b for a, b in combinations(axes, 2)]
            offsets = _BULGE * region.radius * np.vstack(rings or [axes, -axes])
            return self._completed(region, region.center + offsets)
        box = region.core.widened(_OFF_BOX / self._metric[states])
        narrowest = np.eye(len(states))[np.argsort(box.width * self._metric[states])[:_MOST_AXES]]
        signs = (np.array(list(np.ndindex(*[3] * len(narrowest)))) - 1) @ narrowest
        points = np.select([signs < 0, signs > 0], [box.low, box.high], box.clip(own.mean(axis=0)))
        return self._completed(region, points[signs.any(axis=1)])

    def _gaps(self) -> Iterator[Array]:
        """Points that lead through the middle of each narrow gap beside a ball."""
        for ball, distance, normal in self._beside_balls():
            if 1 < distance / ball.radius < 1 + _NARROW and len(normal) > 1:
                travel = (self._leg[-1] - self._leg[0])[ball.states]
                through = _axes(normal, travel)[1] * np.array([[-1], [-0.5], [0], [0.5], [1]])
                middle = ball.center - normal * (distance + ball.radius) / 2
                yield self._completed(ball, middle + ball.radius * through)

    def _beside_balls(self) -> Iterator[tuple[Region, Array, Array]]:
        """A ball; and from a limit or a near region, the distance and direction to its centre."""
        regions = self._problem.keep_out
        for ball in (region for region in regions if region.radius):
            for axis, state, middle in zip(
                np.eye(len(ball.states)), ball.states, ball.center, strict=True
            ):
                yield ball, middle - self._limits.low[state], axis
                yield ball, self._limits.high[state] - middle, -axis
        for ball, other in permutations(regions, 2):
            if ball.radius and np.array_equal(ball.states, other.states):
                beyond = np.abs(other.bounds.excess(ball.center)).max()
                if beyond < (1 + _NARROW) * ball.radius:
                    yield ball, *other.separation(ball.center)

    def _completed(self, region: Region, own: Array) -> Array:
        """In the states that are not the region's, points are like the leg's nearest sample."""
        nearest = region.separation(self._leg[:, region.states])[0].argmin()
        points = np.tile(self._leg[nearest], (len(own), 1))
        points[:, region.states] = own
        return points

    def _edges(self, neighbours: int) -> sparse.csr_matrix:
        """From each point to its nearest ones and to both ends, unless a region is in the way."""
        from scipy.spatial import cKDTree  # slow to import, and needed only for regions

        count, scaled = len(self._points), self._points * self._metric
        nearest = cKDTree(scaled).query(scaled, min(neighbours, count))[1]
        partners = np.column_stack([nearest, np.zeros(count, int), np.ones(count, int)])
        pairs = np.unique(np.arange(count)[:, None] * count + partners)
        starts, ends = np.divmod(pairs, count)
        clear = ~crosses(self._problem.keep_out, self._points[starts], self._points[ends])
        starts, ends = starts[clear], ends[clear]
        distances = np.linalg.norm(scaled[starts] - scaled[ends], axis=1) + 1e-9
        return sparse.csr_matrix((distances, (starts, ends)), shape=(count, count))

    def _paced(self, corners: Array) -> Array:
        """The samples of a way that covers its length as the leg covers its own.

        If they would cut through a region, the nearest sample moves onto each corner.
        """
        pace, places = self._progress(self._leg), self._progress(corners)
        way, order = self._sampled(pace, places, corners), np.arange(len(corners))
        spare = len(pace) - len(corners)
        if spare < 0 or not crosses(self._problem.keep_out, way[:-1], way[1:]).any():
            return way
        steps = np.interp(places, pace, np.arange(len(pace))).round().astype(int)
        steps = np.maximum.accumulate(steps - order).clip(0, spare) + order
        return self._sampled(pace, pace[steps], corners)

    def _sampled(self, pace: Array, places: Array, corners: Array) -> Array:
        way = self._leg.copy()
        for state in np.flatnonzero(self._metric):
            way[:, state] = np.interp(pace, places, corners[:, state])
        return way

    def _progress(self, points: Array) -> Array:
        covered = np.cumsum(lengths(self._problem, points))
        return np.concatenate([[0], covered / covered[-1]])


def _metric(problem: SizedProblem) -> Array:
    metric, spread = np.zeros_like(problem.target_mean), deviations(problem.target_covariance)
    for region in problem.keep_out:
        metric[region.states] = 1 / spread[region.states]
    return metric


def _axes(*first: Array) -> Array:
    """An orthonormal basis, as rows, that begins with these directions as far as it can."""
    return np.asarray(np.linalg.qr(np.column_stack([*first, np.eye(len(first[0]))]))[0].T)


def _traced(previous: NDArray[np.int32], node: int) -> list[int]:
    """From `node` back to where the search began."""
    nodes = [int(node)]
    while previous[nodes[-1]] >= 0:
        nodes.append(int(previous[nodes[-1]]))
    return nodes
