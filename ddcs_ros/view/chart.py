"""Which states the picture shows, and where their values lie in the viewer's plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddcs_ros.control.inputs import quantity
from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.route import Waypoint

TIME = -1
"""In place of a state's index: the seconds since the plan began."""

_GROUND = (("position/x", "position/y"), ("x/position", "y/position"), ("x", "y"))
_IN_METRES = ("position/x", "position/y", "position/z")  # of an Odometry
# In metres, to suit the camera of config/ddcs.rviz:
_SMALLEST, _FURTHEST = 10.0, 14.0  # the least size and the most reach of an unscaled picture
_SCALED = 20.0  # the size of a scaled one
_MARGIN = 0.1  # of the content's size, on each side
_THINNEST = 0.2  # the window's shorter side over its longer, where both have one scale
_EMPTIEST = 0.4  # the share of each side that the content must fill, for a window to be kept


def shown_states(
    names: Sequence[str], goal: RunningPlan, chosen: Sequence[str] | None
) -> tuple[int, int]:
    """The indices of the states along x and y. A single state is drawn over `TIME`.

    Unless they are `chosen`, these are the x and y of a base; else those of the regions and the
    waypoints; else the first two.
    """
    if chosen:
        indices = [names.index(name) for name in chosen]
    else:
        parts: list[Region | Waypoint] = [*goal.keep_out, *goal.waypoints]
        routed = sorted((part.states.tolist() for part in parts), key=lambda each: len(each) < 2)
        ground = [[names.index(name) for name in pair] for pair in _GROUND if {*pair} <= {*names}]
        preferred = (index for group in (*ground, *routed, range(len(names))) for index in group)
        indices = list(dict.fromkeys(preferred))
    return (indices[0], indices[1]) if len(indices) > 1 else (TIME, indices[0])


@dataclass(frozen=True, eq=False)
class Chart:
    """A window on two states. A value is drawn at `factors * (value - origin)` metres.

    Attributes:
        low, high: the window's corners, in the units of the states.
    """

    low: Array
    high: Array
    factors: Array
    origin: Array

    @classmethod
    def fitting(cls, points: Array, names: Sequence[str], scale: float | None) -> Chart:
        """A window with round corners about these points, which have a column for each name.

        `scale` fixes both factors. Without it, a base is drawn where it is, and so are two states
        whose values make a picture of a handy size. Others are scaled, and moved to the origin.
        """
        low, high = points.min(axis=0), points.max(axis=0)
        middle = (low + high) / 2
        spans = (1 + 2 * _MARGIN) * np.maximum(high - low, 1e-9 * np.abs(middle))
        spans[spans == 0] = 1.0
        handy = _SMALLEST <= spans.max() <= spans.min() / _THINNEST
        as_it_is = scale is not None or (handy and np.abs(points).max() <= _FURTHEST)
        fixed = np.array([as_it_is or name in _IN_METRES for name in names])
        kinds = set(map(quantity, names))
        alike = (len(kinds) == 1 and None not in kinds) or tuple(sorted(names)) in _GROUND
        if alike or fixed.all():
            spans = np.maximum(spans, _THINNEST * spans.max())
        ticks = 10.0 ** np.floor(np.log10(spans / 4))
        low = ticks * np.floor((middle - spans / 2) / ticks)
        high = ticks * np.ceil((middle + spans / 2) / ticks)
        sides = np.full(2, (high - low).max()) if alike else high - low
        wanted = sides[fixed].max() if fixed.any() else _SCALED
        factors = np.where(fixed, scale or 1.0, wanted / sides)
        return cls(low, high, factors, np.where(fixed, 0.0, (low + high) / 2))

    @property
    def size(self) -> float:
        """The longer side of the window, in metres."""
        return float((self.factors * (self.high - self.low)).max())

    def suits(self, points: Array) -> bool:
        """Whether the points are all in the window, and are not lost in it."""
        low, high = points.min(axis=0), points.max(axis=0)
        fills = (high - low >= _EMPTIEST * (self.high - self.low)).all()
        return bool(fills and (self.low <= low).all() and (high <= self.high).all())

    def metres(self, points: Array) -> Array:
        """Where these points are drawn."""
        return np.asarray(self.factors * (points - self.origin))
