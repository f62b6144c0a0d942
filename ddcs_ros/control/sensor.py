"""Watch the timing of the state topic. Stamps are in nanoseconds, `now` in steady seconds."""

from collections import deque
from statistics import median_low

from ddcs_ros.errors import DdcsError

_SLOWEST = 1.1  # sensor period, in sample times
_STEADY = 0.25  # spread of the last ages, in sample times, within which they show no backlog
_FIRST_MESSAGES = 5


class SensorWatch:
    """Tells new states from repeated ones, and knows the sensor's rate, delay and silence.

    With `waits`, the plant is in lock-step: its stamps advance only when it is commanded.
    """

    def __init__(
        self, topic: str, sample_time: float, timeout: float, *, waits: bool = False
    ) -> None:
        self._waits = waits
        self._topic = topic
        self._sample_time = sample_time
        self._timeout = timeout
        self._intervals: deque[int] = deque(maxlen=31)
        self._messages = 0
        self._heard_at: float | None = None
        self._advanced_at = 0.0
        self._others: dict[str, None] = {}
        self._usual_age = float("inf")
        self._ages: deque[float] = deque(maxlen=3)
        self.period: int | None = None
        self.restart()

    def restart(self) -> None:
        """Forget the stamps so far, as when a simulator is reset."""
        self._stamp: int | None = None
        self._behind: int | None = None

    def advances(self, stamp: int, now: float) -> bool:
        """Note a message, and say whether it is newer than all before it.

        Raises:
            DdcsError: if its clock jumped. The stamps are then taken up afresh.
        """
        self._messages += 1
        self._heard_at = now
        last = self._stamp
        if last is not None:
            if stamp <= last:
                self._note_old(stamp, last)
                return False
            if stamp - last > 1e9 * (self._timeout + self._sample_time + now - self._advanced_at):
                raise self._jump("forward", stamp - last)
            self._intervals.append(stamp - last)
            if self._messages < 64 or self._messages % 16 == 0 or self.period is None:
                self.period = median_low(self._intervals)
        self._stamp, self._behind, self._advanced_at = stamp, None, now
        return True

    def delay(self, stamp: int, clock: int) -> float:
        """Seconds by which this sample is older, at `clock`, than samples usually are.

        Only changes count, so the sensor's clock need not agree with ours: an age that stays the
        same is an offset between the clocks, whereas that of a backlog falls as it is worked off.
        """
        age, ages = (clock - stamp) / 1e9, self._ages
        ages.append(age)
        steady = len(ages) == ages.maxlen and max(ages) - min(ages) < _STEADY * self._sample_time
        self._usual_age = min(ages) if steady else min(self._usual_age, age)
        return age - self._usual_age

    def saw_other(self, names: list[str]) -> None:
        """Note what a message offered that lacked a configured name."""
        if len(self._others) < 100:
            self._others.update(dict.fromkeys(names))

    def expect(self, now: float) -> None:
        """Count silence from now on: the plant had no reason to move before."""
        self._advanced_at = now

    def silence(self, now: float) -> str | None:
        """Why there has been no new state for too long, if so."""
        if now - self._advanced_at <= self._timeout:
            return None
        if self._heard_at is not None and self._heard_at > self._advanced_at + self._timeout / 2:
            return (
                f"The stamps on {self._topic} stopped advancing: the sensor repeats itself, "
                "or its clock stands still or jumped back."
            )
        return f"{self._topic} went silent for longer than safety.timeout."

    def doubt(self, now: float, wanted: tuple[str, ...]) -> str | None:
        """Why a run cannot begin on this sensor yet, if so."""
        if self._heard_at is None:
            if not self._others:
                return f"{self._topic} is silent; check plant.state_topic and plant.state_type."
            lacking = [name for name in wanted if name not in self._others]
            return (
                f"No message on {self._topic} has {', '.join(lacking or wanted)}"
                f"{'' if lacking else ' together'}. Seen: {', '.join(self._others)}. "
                "Check plant.states."
            )
        if self.period is not None and self.period > _SLOWEST * 1e9 * self._sample_time:
            return (
                f"{self._topic} is too slow: it comes at {1e9 / self.period:.3g} Hz, and "
                f"sample_time needs {1 / self._sample_time:.3g} Hz. Raise sample_time."
            )
        if now - self._heard_at > self._timeout:
            return f"{self._topic} is silent, or too slow for safety.timeout."
        measured = self._messages >= _FIRST_MESSAGES and (self.period is not None or self._waits)
        return self.silence(now) or (None if measured else f"Measuring the rate of {self._topic}.")

    def _note_old(self, stamp: int, last: int) -> None:
        """One old message is a repeat. Two that advance among themselves are a new clock."""
        if stamp == last:
            return
        if self._behind is not None and stamp > self._behind:
            raise self._jump("back", last - self._behind)
        self._behind = stamp

    def _jump(self, direction: str, size: int) -> DdcsError:
        self.restart()
        return DdcsError(f"The clock of {self._topic} jumped {direction} by {size / 1e9:.3g} s.")
