"""How far each state may move from where the experiment begins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem


@dataclass(frozen=True, eq=False)
class Room:
    """A box about the start, inside the state limits and outside every region to keep out of.

    Its methods take states less the start, one or rows of them.

    Attributes:
        below, above: the distances to its sides. They may be infinite.
    """

    below: Array
    above: Array

    @classmethod
    def about(cls, start: Array, problem: SizedProblem, unit: Array) -> Room:
        """In these units. A region gives way to the half-space that touches its nearest point."""
        below, above = start - problem.limits.state_min, problem.limits.state_max - start
        for region in problem.keep_out:
            distance, away = region.separation(start[region.states])
            # A start inside a region is for the guards to judge: there is no side to stay on.
            if distance > 0:
                side = distance / np.abs(away).sum()
                for room, facing in ((below, away > 0), (above, away < 0)):
                    states = region.states[facing]
                    room[states] = np.minimum(room[states], side)
        return cls(below / unit, above / unit)

    def used(self, states: Array) -> Array:
        """The share of the way to the side that each is heading for. It is negative below."""
        return np.asarray(states / np.where(states < 0, self.below, self.above))

    def nearest(self, state: Array | float = 0.0) -> Array:
        """The distance to the nearer side."""
        return np.asarray(np.minimum(self.below + state, self.above - state))

    def centre(self, clearance: Array) -> Array:
        """The point nearest to the start with that much room on both sides, or else the middle."""
        clearance = np.minimum(clearance, (self.below + self.above) / 2)
        return np.asarray(np.clip(0.0, clearance - self.below, self.above - clearance))
