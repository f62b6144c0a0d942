"""A plan, its tube, its target and its route, projected on the two states that are shown.

Points are in the units of those states. Lines are pairs of points, and areas are triples.
"""

from collections.abc import Sequence

import numpy as np

from ddcs_ros.control.running_plan import RunningPlan, tube_steps
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import square_root
from ddcs_ros.view.chart import TIME, Chart

_ELLIPSE_CORNERS = 24
_BALL_CORNERS = 180  # A ball may be far larger than the window, and the plan may graze it.
_MOST_POINTS = 1001  # of the mean path
_NOTHING = np.empty((0, 2))


class Scene:
    """The parts of the picture that change only with the plan.

    Attributes:
        path: the planned means, in order.
        tube, target, waypoints: lines, at `plan.sigmas` standard deviations about their means.
        extent: the points that a window must hold. A region may be far larger than the route, so
            it adds only its point that is nearest to the target, and none if that is further from
            the route than the route is long.
    """

    def __init__(self, plan: RunningPlan, axes: tuple[int, int], sample_time: float) -> None:
        self.plan, self._axes, self._sample_time = plan, axes, sample_time
        means = self._projected(plan.means, np.arange(len(plan.means), dtype=float))
        kept = np.linspace(0, len(means) - 1, min(len(means), _MOST_POINTS)).round().astype(int)
        self.path = means[kept]
        every = range(len(plan.target_mean))
        centres = means[tube_steps(len(means))]
        roots = [self._root(covariance, every) for covariance in plan.covariances]
        sections = [_ellipse(*each) for each in zip(centres, roots, strict=True)]
        self.tube = _joined([*sections, *_walls(centres, roots)])
        goal = self._projected(plan.target_mean[None], np.array([plan.horizon]))[0]
        self.target = _ellipse(goal, self._root(plan.target_covariance, every))
        passings = []
        for waypoint in plan.waypoints:
            if np.isin(axes, waypoint.states).any():
                state = (plan.means[waypoint.step] if len(means) else plan.target_mean).copy()
                state[waypoint.states] = waypoint.mean
                centre = self._projected(state[None], np.array([waypoint.step]))[0]
                root = self._root(waypoint.covariance, waypoint.states.tolist())
                passings.append(_ellipse(centre, root))
        self.waypoints = _joined(passings)
        self._regions = [each for each in plan.keep_out if np.isin(axes, each.states).any()]
        route = _joined([self.path, self.tube, self.target, self.waypoints])
        reach = np.ptp(route, axis=0).max() if len(means) else np.inf
        nearest = (goal.clip(*self._bounds(region)) for region in self._regions)
        near = [each[None] for each in nearest if np.abs(route - each).max(axis=1).min() <= reach]
        self.extent = _joined([route, *near])

    def position(self, state: Array, stamp: int) -> Array:
        """Where the plant is drawn. Over time, it stays at the plan's end while that is held."""
        return self._projected(state[None], np.array([self.step_at(stamp)]))[0]

    def step_at(self, stamp: int) -> float:
        """How far the plan has come by this stamp, in nanoseconds: from 0 to its horizon."""
        if not len(self.plan.means):
            return 0.0
        steps = (stamp - self.plan.began_at) / 1e9 / self._sample_time
        return min(max(steps, 0.0), self.plan.horizon)

    def regions(self, chart: Chart) -> tuple[Array, Array]:
        """The areas that the plant must not enter, and the outlines of all regions.

        One that also depends on a state that is not shown has an outline alone, since the plant
        may pass over it. One that leaves a shown state free is a band across the window.
        """
        areas, outlines, room = [], [], chart.high - chart.low
        for region in self._regions:
            low, high = self._bounds(region)
            if region.radius and np.isin(self._axes, region.states).all():
                corners = (low + high) / 2 + region.radius * _circle(_BALL_CORNERS)
            else:
                low = np.where(np.isinf(low), chart.low, np.maximum(low, chart.low - room))
                high = np.where(np.isinf(high), chart.high, np.minimum(high, chart.high + room))
                corners = rectangle(low, high)
            outlines.append(outline(corners))
            if np.isin(region.states, self._axes).all():
                fan = [np.broadcast_to(corners[0], corners[2:].shape), corners[1:-1], corners[2:]]
                areas.append(np.stack(fan, axis=1).reshape(-1, 2))
        return _joined(areas), _joined(outlines)

    def _projected(self, states: Array, steps: Array) -> Array:
        columns = [self._sample_time * steps if i == TIME else states[:, i] for i in self._axes]
        return np.column_stack(columns)

    def _root(self, covariance: Array, states: Sequence[int]) -> Array:
        """What maps the unit circle to the ellipse. Along an axis not in `states` that is flat."""
        picks = np.equal.outer(self._axes, states).astype(float)
        shown = picks @ covariance @ picks.T
        deviations = np.sqrt(shown.diagonal().clip(0))
        units = np.where(deviations > 0, deviations, 1.0)  # the two may differ by many orders
        root = deviations[:, None] * square_root(shown / np.outer(units, units))
        return np.asarray(self.plan.sigmas * root)

    def _bounds(self, region: Region) -> tuple[Array, Array]:
        low, high, box = np.full(2, -np.inf), np.full(2, np.inf), region.bounds
        for axis, own in np.argwhere(np.equal.outer(self._axes, region.states)):
            low[axis], high[axis] = box.low[own], box.high[own]
        return low, high


def rectangle(low: Array, high: Array) -> Array:
    """Its corners, anticlockwise."""
    return np.array([low, [high[0], low[1]], high, [low[0], high[1]]])


def outline(corners: Array) -> Array:
    """The lines about a polygon."""
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1).reshape(-1, 2)


def _circle(corners: int) -> Array:
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _ellipse(centre: Array, root: Array) -> Array:
    if not root.any(axis=1).all():  # flat, so one line
        reach = np.linalg.norm(root, axis=1)
        return np.array([centre - reach, centre + reach])
    return outline(centre + _circle(_ELLIPSE_CORNERS) @ root.T)


def _walls(centres: Array, roots: Sequence[Array]) -> list[Array]:
    """The two lines that join each ellipse to the next, from where it reaches furthest sideways."""
    walls = []
    for k, (dx, dy) in enumerate(np.diff(centres, axis=0)):
        directions = [root.T @ [-dy, dx] for root in roots[k : k + 2]]
        if all(each.any() for each in directions):
            pairs = zip(roots[k : k + 2], directions, strict=True)
            reach = np.array([root @ each / np.linalg.norm(each) for root, each in pairs])
            walls += [centres[k : k + 2] + reach, centres[k : k + 2] - reach]
    return walls


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([_NOTHING, *parts])
