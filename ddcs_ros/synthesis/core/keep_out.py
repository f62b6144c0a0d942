"""Regions that the plant must stay out of."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.synthesis.core.arrays import Array, Indices, as_text
from ddcs_ros.synthesis.core.region import Box


@dataclass(frozen=True, eq=False)
class Region:
    """The points within `radius` of the box `core`: a box if that is 0, a ball if this is a point.

    Its methods take one point or rows of them, with a coordinate for each of `states`.

    Attributes:
        name: where it was written, such as keep_out[0].
        states: the indices of the states that it is about. The others may have any value.
    """

    name: str
    states: Indices
    core: Box
    radius: float

    def __str__(self) -> str:
        low, high = as_text(self.core.low), as_text(self.core.high)
        if self.radius:
            return f"{self.name} (the ball of radius {self.radius:.4g} about {low})"
        return f"{self.name} (the box from {low} to {high})"

    @property
    def center(self) -> Array:
        """Its middle."""
        return (self.core.low + self.core.high) / 2

    @property
    def bounds(self) -> Box:
        """The smallest box that holds it."""
        return self.core.widened(self.radius)

    def separation(self, points: Array) -> tuple[Array, Array]:
        """The distance from its surface, negative inside, and the direction in which that grows."""
        below, above = self.core.low - points, points - self.core.high
        beyond = np.maximum(below, above)
        outside, deepest = beyond.clip(0), beyond.max(axis=-1, keepdims=True)
        nearest_face = np.arange(len(self.states)) == beyond.argmax(axis=-1)[..., None]
        lengths = np.linalg.norm(outside, axis=-1, keepdims=True)
        normals = np.where(lengths > 0, outside / lengths.clip(1e-300), nearest_face)
        distances = lengths + np.minimum(deepest, 0) - self.radius
        return distances[..., 0], np.where(below > above, -normals, normals)

    def outermost(self, normals: Array) -> Array:
        """Its point that lies furthest along each of these directions."""
        units = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
        corners = np.where(normals < 0, self.core.low, self.core.high)
        return np.asarray(corners + self.radius * units)

    def is_crossed(self, starts: Array, ends: Array) -> NDArray[np.bool_]:
        """Whether the straight line from each start to its end passes through the inside."""
        ways = ends - starts
        if self.radius:
            along = ((self.center - starts) * ways).sum(-1) / (ways**2).sum(-1).clip(1e-300)
            nearest = starts + along.clip(0, 1)[..., None] * ways
            return np.asarray(((nearest - self.center) ** 2).sum(-1) < self.radius**2)
        with np.errstate(all="ignore"):
            first, second = (self.core.low - starts) / ways, (self.core.high - starts) / ways
        enters, leaves = np.minimum(first, second).max(-1), np.maximum(first, second).min(-1)
        return np.asarray(np.maximum(enters, 0) < np.minimum(leaves, 1))

    def halved(self) -> Region:
        """Half as wide, about the same centre."""
        return replace(self, core=self.core.widened(-self.core.width / 4), radius=self.radius / 2)

    def grown(self, margins: Array) -> Region:
        """Larger by at least this much along each of its states."""
        if self.radius:
            return replace(self, radius=self.radius + float(np.max(margins)))
        return replace(self, core=self.core.widened(margins))
