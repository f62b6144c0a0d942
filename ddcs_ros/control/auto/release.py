"""A brake that lets go, or a drive that engages, while an input is at its greatest amplitude."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.synthesis.core.arrays import Array

_ABRUPT = 3.0  # times the greatest distance from the start until `lag` samples ago
_LEAST_DISTANCE = 2.0  # target deviations: the first count of an encoder is no release
_REVERSED = 2  # samples: about those that act before a plant with little delay is seen to move


class ReleaseGuard:
    """Notices a state that takes off from a standstill, and takes back the push that it got.

    Dry friction gives way soon after an input has grown. A state that first moves when the input
    has long been at its greatest was more likely braked, and that input is far too large for it.
    The guard trips only once: if it was friction after all, the second search gets past it.

    States are taken from the start, and in units of the target's standard deviations.

    Args:
        lag: the samples within which a state must take off. One that creeps away does not.

    Attributes:
        released: the index of the state at which it tripped, or None.
    """

    def __init__(self, n: int, lag: int) -> None:
        self.released: int | None = None
        self._distances: deque[Array] = deque(maxlen=lag)
        self._extent, self._stands = np.zeros(n), np.ones(n, bool)
        self._sent: deque[Array] = deque(maxlen=_REVERSED)
        self._reversal: list[Array] = []

    def trips(self, states: Array, in_vain: NDArray[np.bool_]) -> bool:
        """Take in a sample. `in_vain` is that of `Levels`: only those inputs are reversed."""
        distance = np.abs(states)
        self._distances.append(distance)
        is_full = len(self._distances) == self._distances.maxlen
        self._extent = np.maximum(self._extent, self._distances[0] if is_full else distance)
        takes_off = self._stands & (distance > np.maximum(_ABRUPT * self._extent, _LEAST_DISTANCE))
        self._stands &= ~takes_off
        if self.released is not None or not (takes_off.any() and in_vain.any()):
            return False
        self.released = int(takes_off.argmax())
        self._reversal = [-signal * in_vain for signal in self._sent]
        return True

    def to_send(self, signal: Array) -> Array:
        """That signal; or, just after a trip, the reverse of the last ones that were not zero."""
        if self._reversal:
            return self._reversal.pop(0)
        if signal.any():
            self._sent.append(signal)
        return signal
