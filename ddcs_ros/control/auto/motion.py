"""What the states have been seen to do, with no model."""

from __future__ import annotations

import numpy as np

from ddcs_ros.control.auto.room import Room
from ddcs_ros.synthesis.core.arrays import Array

_HIGHEST_PEAK = 0.7  # share of the room
_STIRRING = 1.7  # times the jitter of earlier stretches
_RETAINED = 0.9  # of a peak, a swing or the mean, from one stretch to the next
_FINEST = 1e-4  # target deviations: the least noise, for a sensor that has none


class ObservedMotion:
    """Takes in the states a stretch at a time, less the start and in the target's deviations.

    Attributes:
        mean: of each state, over the last ten stretches or so.
        spread: its standard deviation in the last stretch.
        extent: its greatest distance from the start.
        alarmed: whether it came close to a limit in the last stretch, and closer than before.
        stirs: whether any state jittered clearly more in the last stretch than before.
    """

    def __init__(self, room: Room) -> None:
        self._room, n = room, len(room.below)
        self.mean, self.spread, self.extent = np.zeros(n), np.zeros(n), np.zeros(n)
        self.alarmed, self.stirs = np.zeros(n, bool), False
        self._peak, self._last_peak, self._swing = np.zeros(n), np.zeros(n), np.zeros(n)
        self._count, self._jitter = np.full(n, np.inf), np.full(n, np.inf)

    @property
    def least_noise(self) -> Array:
        """That of rounding to the smallest change seen. An encoder at rest shows no other."""
        return np.where(np.isinf(self._count), 0.0, self._count / np.sqrt(12)) + _FINEST

    @property
    def headroom(self) -> Array:
        """For each state, the factor by which its recent swings could safely grow."""
        return np.asarray(1 + (_HIGHEST_PEAK - self._peak).clip(0) / self._swing.clip(1e-9))

    def take_in(self, states: Array) -> None:
        """The next stretch, with a row for each sample."""
        changes = np.abs(np.diff(states, axis=0))
        self._count = np.minimum(self._count, np.where(changes > _FINEST, changes, np.inf).min(0))
        jitter = changes.std(axis=0) + _FINEST
        self.stirs = bool((jitter > _STIRRING * self._jitter).any())
        self._jitter = np.where(np.isinf(self._jitter), jitter, (3 * self._jitter + jitter) / 4)

        used = self._room.used(states)
        peak = np.abs(used).max(axis=0)
        self.alarmed = (peak > _HIGHEST_PEAK) & (peak > self._last_peak)
        self._last_peak, self._peak = peak, np.maximum(peak, _RETAINED * self._peak)
        self._swing = np.maximum(np.ptp(used, axis=0), _RETAINED * self._swing)

        self.spread = states.std(axis=0)
        self.extent = np.maximum(self.extent, np.abs(states).max(axis=0))
        self.mean += (1 - _RETAINED) * (states.mean(axis=0) - self.mean)
