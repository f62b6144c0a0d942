"""What every node of a run does: share the configuration, beat, watch, and end together."""

import hashlib
import uuid
from dataclasses import replace
from time import monotonic
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ddcs_ros import msg
from ddcs_ros.control.crew import ABORTED, DONE, PATIENCE, WATCHDOG, Beat, Crew
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config import Config
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.lineup import roles
from ddcs_ros.nodes.parameters import declare_config

_SHARED = ("plant.", "problem.", "limits.", "safety.")
_SLOW_BEAT = 0.2  # seconds, for a node whose silence endangers nothing
_FAREWELL = (0.2, 3.0)  # the least and the most seconds that a node stays once the run is over


class Member(Node):
    """A node of a run. Subclasses change `beat`, and fill in the hooks `tick` to `close`.

    Raising `DdcsError` from any callback aborts the run with that reason.
    """

    def __init__(self, role: str) -> None:
        super().__init__(role, automatically_declare_parameters_from_overrides=True)
        self.config = config = declare_config(self)
        self.sample_time = float(config.sample_time or 0)
        self.lock_step = config.simulator is not None and not config.simulator.real_time
        timeout = max(config.safety.timeout or 0, PATIENCE if self.lock_step else 0)
        tick = min(timeout / 3, max(self.sample_time, timeout / 20), 0.05)
        # Silence is noticed up to a tick late; what that exceeds a sample time comes off here.
        self.timeout = timeout - max(tick - self.sample_time, 0)
        self.beat = Beat(role, uuid.uuid4().hex, _fingerprint(config))
        self.crew = Crew(self.beat, roles(config), self.timeout)
        self.may_leave = False
        self._tick_period = tick
        self._said = replace(self.beat)
        self._said_at = self._ticked_at = monotonic()
        self._catching_up = False
        self._ended_at = 0.0
        self._beats = self.create_publisher(msg.Heartbeat, "heartbeat", messages.STREAM)
        self._status = self.create_publisher(msg.Status, "status", messages.LATEST)
        self.create_subscription(msg.Heartbeat, "heartbeat", self._on_heartbeat, messages.STREAM)
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(tick, self._on_tick, clock=self.steady_clock)

    def tick(self, now: float) -> None:
        """Hook: periodic work while the run is not over. `now` is in steady seconds."""

    def heard(self, peer: Beat) -> None:
        """Hook: a node of this run spoke, while the run is not over."""

    def wind_down(self, now: float) -> None:
        """Hook: called as the run ends, and at each tick from then on."""

    def close(self) -> None:
        """Hook: the process is about to exit."""

    def stamp(self) -> Any:
        """The ROS time, for a message."""
        return self.get_clock().now().to_msg()

    def topic(self, name: str) -> str:
        """A plant's topic. In simulation none is absolute, so none can be a real robot's."""
        return name if self.config.simulator is None else name.lstrip("/")

    def say(self) -> None:
        """Beat now."""
        self.require_awake()  # or this beat would hide the hang
        self._beats.publish(messages.heartbeat_message(self.beat, self.stamp()))
        self._said, self._said_at = replace(self.beat), monotonic()

    def publish_status(self, beat: Beat) -> None:
        """Tell the user, unless the topic now speaks of another run, whose plant may be live."""
        if not self.crew.gave_way:
            self._status.publish(messages.status_message(beat, self.stamp()))

    def abort(self, reason: str, exit_status: int = 1) -> None:
        """End the run for all nodes. Only the first reason counts."""
        if not self.beat.over:
            self.end(ABORTED, reason, exit_status)
            if self.beat.node != WATCHDOG and self.beat.run_id:
                self.publish_status(self.beat)
            if not (self.beat.folder and self.crew.has_closer(monotonic())):
                self.get_logger().error(reason)  # else the run's summary will say it

    def end(self, phase: str = DONE, reason: str = "", exit_status: int = 0) -> None:
        """End the run for all nodes."""
        self.beat.phase, self.beat.reason, self.beat.exit_status = phase, reason, exit_status
        self._ended_at = monotonic()
        self.wind_down(self._ended_at)
        self.say()

    def require_awake(self) -> None:
        """Abort if this node was held up for so long that the others have given it up."""
        overdue = monotonic() - self._said_at > self.timeout
        if overdue and self.beat.begun and not self.beat.over and self.beat.vital:
            raise DdcsError(_silence(self.beat.node))

    def leave(self) -> int:
        """Finish the run folder if that falls to this node, and give the exit status."""
        self.close()
        beat = self.beat
        if not self.crew.closes_folder():
            return beat.exit_status
        from ddcs_ros.files.closing import close_run  # brings Matplotlib, so not before now

        problems = close_run(RunFolder(beat.folder), beat.phase, beat.reason, beat.exit_status)
        for problem in problems:
            self.get_logger().error(problem)
        return beat.exit_status or int(bool(problems))

    def _on_heartbeat(self, message: msg.Heartbeat) -> None:
        peer = messages.read_heartbeat(message)
        try:
            ours = self.crew.hear(peer, monotonic())
        except DdcsError as error:
            self.abort(str(error), error.exit_status)
            return
        if not ours or self.beat.over:
            return
        if peer.over:
            self.end(peer.phase, peer.reason, peer.exit_status)
            return
        self.heard(peer)
        if self.beat != self._said:
            self.say()

    def _on_tick(self) -> None:
        now = monotonic()
        if self.beat.over:
            self.wind_down(now)
            self.say()
            stayed = now - self._ended_at
            settled = stayed > _FAREWELL[0] and self.crew.all_know(now)
            self.may_leave = not self.beat.commanding and (settled or stayed > _FAREWELL[1])
            return
        self.require_awake()
        # After a hiccup of our own, the news that seems to be missing is still in the queues.
        self._catching_up = now - self._ticked_at > 2 * self._tick_period and not self._catching_up
        self._ticked_at = now
        if not self._catching_up:
            if lost := self.crew.lost(now):
                raise DdcsError(_silence(lost))
            self.tick(now)
        period = min(self.timeout / 3, _SLOW_BEAT) if self.beat.vital else _SLOW_BEAT
        if self.beat != self._said or now - self._said_at + self._tick_period > 1.1 * period:
            self.say()


def _silence(role: str) -> str:
    return (
        f"The {role} went silent: it died, hung, or lost its connection. "
        "If the computer was only busy, raise safety.timeout."
    )


def _fingerprint(config: Config) -> str:
    shared = [v for key, v in config.flat().items() if key.startswith(_SHARED)]
    summary = repr((config.sample_time, shared, roles(config)))
    return hashlib.sha256(summary.encode()).hexdigest()[:16]
