"""A box of signals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Box:
    """From `low` to `high` in each signal. Either may be infinite."""

    low: Array
    high: Array

    @classmethod
    def around(cls, *points: Array) -> Box:
        """The smallest that holds these points, and these rows of points."""
        rows = np.vstack(points)
        return cls(rows.min(axis=0), rows.max(axis=0))

    @property
    def width(self) -> Array:
        """In each signal."""
        return self.high - self.low

    def widened(self, margin: Array | float) -> Box:
        """By that much on each side. A negative margin narrows it, to its middle at most."""
        margin = np.maximum(margin, -self.width / 2)
        return Box(self.low - margin, self.high + margin)

    def within(self, other: Box) -> Box:
        """The part that is inside `other` too."""
        return Box(other.clip(self.low), other.clip(self.high))

    def clip(self, points: Array) -> Array:
        """The nearest points inside."""
        return np.asarray(np.clip(points, self.low, self.high))

    def excess(self, points: Array) -> Array:
        """How far each signal is above the box; negative below it, and zero inside."""
        return points - self.clip(points)
