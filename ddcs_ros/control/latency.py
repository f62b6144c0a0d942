"""How much later than usual a state has come. Times are in seconds."""

from collections import deque
from statistics import median_low

_WINDOW = 7  # messages
_FALL = 0.1  # share of the way that the usual age goes towards a much lower one, at each message
_DRIFT = 1e-3  # how fast two real clocks may drift apart
_SIMULATOR_DRIFT = 0.05  # the same for a clock that may be a simulator's, while it is on time


class LatencyMonitor:
    """Compares the age of each state with the usual one, so the two clocks need not agree.

    The usual age is learned until the run begins. From then on it rises only as fast as clocks
    drift, so a new delay stays late however long it lasts. Within the tolerance it falls no faster,
    which keeps it at the median: following the lowest ages would make all jitter late.

    Args:
        tolerance: the lateness up to which a state is on time.
        stepped_clock: whether our clock moves in steps, as /clock does. Lateness within one step
            cannot be seen.
    """

    def __init__(self, tolerance: float, *, stepped_clock: bool) -> None:
        self._tolerance, self._stepped = tolerance, stepped_clock
        self._ages: deque[float] = deque(maxlen=_WINDOW)
        self._steps: deque[float] = deque(maxlen=_WINDOW)
        self._usual = self._clock = 0.0
        self.foreign_clock = False
        """Set this if the stamps are far from the ROS time."""

    def restart(self) -> None:
        """Forget the usual age, as when the stamps have leapt."""
        self._ages.clear()

    def lateness(self, stamp: float, clock: float, *, learning: bool) -> float:
        """For the state with this stamp, which arrives at `clock`."""
        age, elapsed, self._clock = clock - stamp, clock - self._clock, clock
        if self._stepped and self._ages and elapsed > 0:
            self._steps.append(elapsed)
        if learning or len(self._ages) < _WINDOW:
            self._ages.append(age)
            self._usual = median_low(self._ages)
        elif (excess := age - self._usual) < -self._tolerance:
            self._usual += _FALL * excess
        else:
            follows = self.foreign_clock and excess <= self._tolerance
            step = (_SIMULATOR_DRIFT if follows else _DRIFT) * max(elapsed, 0)
            self._usual += min(max(excess, -step), step)
        unseen = median_low(self._steps) if self._steps else 0.0
        return max(age - self._usual - unseen, 0.0)
