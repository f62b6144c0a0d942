"""What the nodes share that may command the plant: reading its states, and the safe input."""

from typing import Any, NamedTuple

from ddcs_ros.control.fields import OdometryFields, stamp_and_frame, state_fields
from ddcs_ros.control.guards import Guards
from ddcs_ros.control.heartbeat import DONE, Heartbeat
from ddcs_ros.control.links import PlantLink
from ddcs_ros.control.output import CommandOutput
from ddcs_ros.control.roles.base import Role
from ddcs_ros.control.sampler import STEP_TOLERANCE
from ddcs_ros.control.settings import RunSettings


class Reading(NamedTuple):
    """What a state message says. `fault` is why the plant must not be driven from it, if so."""

    values: list[float]
    stamp: int
    frame: str
    fault: str | None


class PlantRole(Role):
    """A role with a way out to the plant."""

    def __init__(self, name: str, settings: RunSettings, link: PlantLink) -> None:
        super().__init__(name, settings, link)
        self._guards = Guards(settings.limits, settings.states, settings.keep_out)
        self.output = CommandOutput(settings, link, self._guards)
        self.fields = state_fields(settings.state_type, settings.states)
        self._aligned = False
        self._last_reading: Reading | None = None
        self._longest_step = 1e9 * (1 + STEP_TOLERANCE) * settings.sample_time

    def note(self, peer: Heartbeat) -> None:
        """Learn what would hold the plant, and count whole turns as the collector does."""
        if peer.safe_input and (peer.over or (peer.commanding and not self.beat.commanding)):
            self.output.suggest(peer.safe_input, self._link.steady_time(), final=peer.over)
        if peer.first_state and not self._aligned:
            self._aligned = True
            if isinstance(self.fields, OdometryFields):
                self.fields.align(peer.first_state)
                self._last_reading = None

    def end(self, phase: str = DONE, reason: str = "", exit_status: int = 0) -> None:
        """A node that was given up may have slept through the end of the run."""
        if self._given_up(now := self._link.steady_time()):
            self.output.wake(now)
        super().end(phase, reason, exit_status)

    def read(self, message: Any) -> Reading | None:
        """None if the message lacks a state. One with no stamp is stamped as it arrives."""
        if (values := self.fields.read(message)) is None:
            return None
        stamp, frame = stamp_and_frame(message)
        stamp = stamp or self._link.ros_time()
        fault = self._guards.fault(values, self._state_just_before(stamp, frame))
        self._last_reading = reading = Reading(values, stamp, frame, fault)
        return reading

    def _state_just_before(self, stamp: int, frame: str) -> list[float] | None:
        """None after a gap or a reset, when the plant may have come by any way."""
        last = self._last_reading
        if last is None or last.fault or last.frame != frame:
            return None
        return last.values if 0 < stamp - last.stamp <= self._longest_step else None
