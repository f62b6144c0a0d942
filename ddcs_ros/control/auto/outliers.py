"""Keeps a single wild reading from being taken for the sensor's noise."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array

_LEAP = 5.0  # times the greatest change so far
_LEAST_LEAP = 1.0  # target deviations: the first count of an encoder at rest is no leap
_FEWEST_CHANGES = 4  # before any is judged


class OutlierGate:
    """Doubts a reading that leaps, but never two in a row: the plant may truly have moved.

    States are in units of the target's standard deviations.

    Attributes:
        trusted: the latest reading that was not doubted.
    """

    def __init__(self, n: int) -> None:
        self.trusted, self._greatest = np.zeros(n), np.zeros(n)
        self._changes, self._doubted = 0, False

    def doubts(self, reading: Array, *, follows: bool) -> bool:
        """Take in a reading. Only one that `follows` the last by one sample time is judged."""
        change = np.abs(reading - self.trusted)
        leaps = bool((change > np.maximum(_LEAP * self._greatest, _LEAST_LEAP)).any())
        self._doubted = leaps and follows and not self._doubted and self._changes >= _FEWEST_CHANGES
        if not self._doubted:
            self.trusted = reading
            if follows:
                self._greatest = np.maximum(self._greatest, change)
                self._changes += 1
        return self._doubted
