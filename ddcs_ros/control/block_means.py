"""The means of some signals over the latest blocks of samples, at a constant cost a sample."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array

BLOCKS = 4
_CLEAR = 4.0  # standard deviations of a block's mean, by which a change stands clear of the noise


@dataclass(frozen=True, eq=False)
class Window:
    """Block means by signal, oldest first, and the change in them that noise could explain."""

    samples: int
    seconds: float
    means: Array
    noise: Array


class BlockMeans:
    """Keeps running sums of the signals, and of their squared changes."""

    def __init__(self, signals: int, sample_time: float) -> None:
        self._sample_time = sample_time
        self._sums = deque([(np.zeros(signals), np.zeros(signals))], maxlen=1)
        self._last: Array | None = None

    def keep(self, block: int) -> None:
        """From now on, remember enough for blocks of that many samples."""
        if (length := BLOCKS * block + 1) > (self._sums.maxlen or 0):
            self._sums = deque(self._sums, maxlen=length)

    def add(self, signals: Array) -> None:
        """Take in one sample."""
        change = signals - (signals if self._last is None else self._last)
        total, squares = self._sums[-1]
        self._sums.append((total + signals, squares + change * change))
        self._last = signals

    def window(self, block: int) -> Window | None:
        """The latest `BLOCKS` blocks of that many samples; None if there are not so many."""
        length = BLOCKS * block
        if len(self._sums) <= length:
            return None
        edges = [self._sums[-1 - block * i] for i in range(BLOCKS, -1, -1)]
        means = np.diff([total for total, _ in edges], axis=0) / block
        variance = np.maximum(edges[-1][1] - edges[0][1], 0) / (2 * length)
        return Window(length, length * self._sample_time, means, _CLEAR * np.sqrt(variance / block))
