"""Watch the timing of the state topic. Stamps are in nanoseconds, `now` in steady seconds."""

from collections import deque
from statistics import median_low

from ddcs_ros.control.latency import LatencyMonitor
from ddcs_ros.control.links import PlantLink
from ddcs_ros.control.settings import RunSettings
from ddcs_ros.errors import DdcsError

ON_TIME = 0.25
"""Of a sample time: after this, the previous input has ruled too much of the step."""

_SLOWEST = 1.1  # sensor period, in sample times
_FIRST_MESSAGES = 5
_SAME_CLOCK = 60 * 10**9  # within this, the stamps are taken to come from a clock like ours


class SensorMonitor:
    """Tells new states from repeated ones, and knows the sensor's rate, lateness and silence.

    Attributes:
        period: the usual time between two stamps, once that is known.
        fresh_at: when the last new state came that was not stale.
    """

    def __init__(self, settings: RunSettings, link: PlantLink, timeout: float) -> None:
        self._settings, self._link, self._timeout = settings, link, timeout
        self._topic, self._sample_time = link.state_topic, settings.sample_time
        self._latency = LatencyMonitor(ON_TIME * self._sample_time, stepped_clock=settings.sim_time)
        self._intervals: deque[int] = deque(maxlen=31)
        self._messages = self._repeats = self._ros_time = 0
        self._heard_at: float | None = None
        self._advanced_at = self.fresh_at = self._lateness = 0.0
        self._others: dict[str, None] = {}
        self.period: int | None = None
        self.restart()

    def restart(self) -> None:
        """Forget the stamps so far, as when a simulator is reset."""
        self._stamp: int | None = None
        self._behind: int | None = None
        self._latency.restart()

    def lateness(self, stamp: int, now: float, *, begun: bool) -> float | None:
        """Note a message. Returns how much later than usual it is, or None if it is not new.

        Raises:
            DdcsError: if its clock jumped. The stamps are then taken up afresh.
        """
        if not self._advances(stamp, now):
            return None
        settings, latency = self._settings, self._latency
        if not begun:
            latency.foreign_clock = abs(stamp - self._link.ros_time()) > _SAME_CLOCK
        clock = self._link.ros_time() / 1e9 if settings.sim_time else now
        # Our own simulator's time stands still while it waits.
        late = latency.lateness(stamp / 1e9, clock, learning=settings.simulated or not begun)
        self._lateness = 0.0 if settings.lock_step else late
        if not self.is_stale(self._lateness):
            self.fresh_at = now
        return self._lateness

    def is_stale(self, lateness: float) -> bool:
        """Whether a state that late must not be acted on, as the next is already due."""
        return lateness > self._sample_time and not self._settings.simulated

    def clock_fault(self) -> str | None:
        """Whether the ROS clock has jumped back since the last call."""
        before, self._ros_time = self._ros_time, self._link.ros_time()
        if self._ros_time >= before:
            return None
        return f"The ROS clock jumped back by {(before - self._ros_time) / 1e9:.3g} s."

    def saw_other(self, names: list[str]) -> None:
        """Note what a message offered that lacked a configured name."""
        if len(self._others) < 100:
            self._others.update(dict.fromkeys(names))

    def expect(self, now: float) -> None:
        """Count silence from now on: the plant had no reason to move before."""
        self._advanced_at = self.fresh_at = now

    def silence(self, now: float) -> str | None:
        """Why there has been no new state for too long, if so."""
        if now - self.fresh_at <= self._timeout:
            return None
        if self._advanced_at > self.fresh_at:
            advice = " If the plant is a simulation, set use_sim_time."
            return (
                f"The states on {self._topic} come {self._lateness:.3g} s later than they did, "
                "which is too late to act on. Check the link and the load on both computers."
                + advice
                * (self._latency.foreign_clock and not self._settings.sim_time)
            )
        if self._heard_at is not None and self._heard_at > self._advanced_at + self._timeout / 2:
            return (
                f"The stamps on {self._topic} stopped advancing: the sensor repeats itself, "
                "or its clock stands still or jumped back."
            )
        return f"{self._topic} went silent for longer than safety.timeout."

    def doubt(self, now: float) -> str | None:
        """Why a run cannot begin on this sensor yet, if so."""
        wanted = self._settings.states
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
            if self._repeats > self._messages / 3 and self._settings.sim_time:
                return (
                    f"The time of {self._topic} advances at only {1e9 / self.period:.3g} Hz, and "
                    f"sample_time needs {1 / self._sample_time:.3g} Hz. Publish /clock faster."
                )
            return (
                f"{self._topic} is too slow: it comes at {1e9 / self.period:.3g} Hz, and "
                f"sample_time needs {1 / self._sample_time:.3g} Hz. Raise sample_time."
            )
        if now - self._heard_at > self._timeout:
            return f"{self._topic} is silent, or too slow for safety.timeout."
        timed = self.period is not None or self._settings.lock_step
        measured = timed and self._messages >= _FIRST_MESSAGES
        return self.silence(now) or (None if measured else f"Measuring the rate of {self._topic}.")

    def _advances(self, stamp: int, now: float) -> bool:
        self._messages += 1
        self._heard_at = now
        last = self._stamp
        if last is not None:
            if stamp <= last:
                self._note_old(stamp, last)
                return False
            # After a stall of ours the queue has lost its oldest, so the stamps leap as far.
            if stamp - last > 1e9 * (self._timeout + self._sample_time + now - self._advanced_at):
                raise self._jump("forward", stamp - last)
            self._intervals.append(stamp - last)
            if self._messages < 64 or self._messages % 16 == 0 or self.period is None:
                self.period = median_low(self._intervals)
        self._stamp, self._behind, self._advanced_at = stamp, None, now
        return True

    def _note_old(self, stamp: int, last: int) -> None:
        """One old message is a repeat. Two that advance among themselves are a new clock."""
        if stamp == last:
            self._repeats += 1
            return
        if self._behind is not None and stamp > self._behind:
            raise self._jump("back", last - self._behind)
        self._behind = stamp

    def _jump(self, direction: str, size: int) -> DdcsError:
        self.restart()
        return DdcsError(f"The clock of {self._topic} jumped {direction} by {size / 1e9:.3g} s.")
