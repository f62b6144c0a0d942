"""The watchdog opens and closes a run, and gives the safe input when no other node can."""

import uuid
from contextlib import suppress
from math import inf
from typing import Any

from ddcs_ros.control.heartbeat import (
    ABORTED,
    COLLECTING,
    COLLECTOR,
    CONTROLLER,
    HOLDING,
    SOLVING,
    STEERING,
    WAITING,
    WATCHDOG,
    Heartbeat,
)
from ddcs_ros.control.links import PlantLink
from ddcs_ros.control.output import describe_safe_input
from ddcs_ros.control.roles.plant import PlantRole
from ddcs_ros.control.sensor import SensorMonitor
from ddcs_ros.control.settings import RunSettings
from ddcs_ros.errors import DdcsError

_QUIET_WAIT = 2.0  # seconds before what the run waits for is worth a line in the terminal


class WatchdogRole(PlantRole):
    """Names the run, lets it begin, and keeps the user informed.

    Args:
        namespace: that of the nodes, for the advice on how to start the run.
        logs_progress: whether to log the count once a second. A progress bar makes that needless.
    """

    def __init__(
        self,
        settings: RunSettings,
        link: PlantLink,
        folder: str,
        *,
        namespace: str = "/",
        logs_progress: bool = True,
    ) -> None:
        super().__init__(WATCHDOG, settings, link)
        self._plant_link, self._logs_progress = link, logs_progress
        option = "" if namespace == "/" else f" --namespace {namespace}"
        self._awaiting_start = f"Ready; call the start service. To do so, run: ddcs start{option}"
        self._sensor = SensorMonitor(settings, link, self.timeout)
        self.beat.run_id, self.beat.folder = uuid.uuid4().hex, folder
        link.log(f"Recording in {folder}")
        link.log(describe_safe_input(settings))
        self._may_start_until = inf if settings.autostart else -inf
        self._stuck_since = self._published_at = self._logged_at = link.steady_time()
        self._published: Heartbeat | None = None
        self._logged: tuple[str, str] | None = None
        self._safe_input_due: float | None = None

    def start(self) -> tuple[bool, str]:
        """Let the run begin. Returns whether it can, and a sentence for the user."""
        if self.beat.begun or self.beat.over:
            return False, "This run has begun or is over. Start the nodes anew for another."
        # A request that lasted for ever could move the plant long after the user has gone.
        patience = self.settings.connect_timeout
        self._may_start_until = max(self._may_start_until, self._link.steady_time() + patience)
        if self.beat.reason == self._awaiting_start:
            return True, "Starting."
        return True, f"Starting if all is ready within {patience:g} s. {self.beat.reason}"

    def on_state(self, message: Any) -> None:
        """Keep up with the plant's clock and position, which its safe input may need.

        A state that is repeated or late does not say where the plant is now.
        """
        if (reading := self.read(message)) is None:
            return
        now, sensor, fresh = self._link.steady_time(), self._sensor, False
        if self.output.holds:
            with suppress(DdcsError):  # a jump of the clock is the commanding node's business
                lateness = sensor.lateness(reading.stamp, now, begun=self.beat.begun)
                fresh = lateness is not None and not sensor.is_stale(lateness)
        sound = reading.values if fresh and reading.fault is None else None
        self.output.observe(reading.stamp, sound, now)

    def tick(self, now: float) -> None:
        """Begin when all is ready, and keep the user informed."""
        if not self.beat.begun:
            self._try_to_begin(now)
        self._inform(now)

    def heard(self, peer: Heartbeat) -> None:
        """Miss no phase, however short."""
        self._inform(self._link.steady_time())

    def wind_down(self, now: float) -> None:
        """After an abort, send the safe input once the commanding node has let go or is silent.

        Any sooner, and one of that node's commands could overtake it.
        """
        beat = self.beat
        if beat.begun and beat.phase == ABORTED:
            if self._safe_input_due is None:
                self._safe_input_due, beat.commanding = now + self.timeout, True
            if now >= self._safe_input_due or not self.peers.plant_is_taken(now):
                beat.safe_input, beat.commanding = self.output.send_safe(now), False
        for peer in self.peers.latest.values():
            if peer.exit_status and not beat.exit_status:  # found while it closed its files
                beat.reason, beat.exit_status = peer.reason, peer.exit_status
        self._publish(beat, now)

    def _try_to_begin(self, now: float) -> None:
        absent = self.peers.absent(now)
        unready = [peer for peer in self.peers.latest.values() if not peer.ready]
        doubts = dict.fromkeys(peer.reason for peer in unready)
        obstacle = " ".join(doubts).strip() or self._plant_link.command_doubt() or ""
        if absent:
            obstacle = f"Not running yet: {', '.join(absent)}."
        if absent or not obstacle:
            self._stuck_since = now  # only the plant is given a deadline
        elif now - self._stuck_since > self.settings.connect_timeout:
            raise DdcsError(f"Gave up after safety.connect_timeout. {obstacle}")
        ready, allowed = not (obstacle or unready), now < self._may_start_until
        self.beat.begun = ready and allowed and self.peers.all_awake(now)
        self.beat.reason = self._awaiting_start if ready and not allowed else obstacle

    def _inform(self, now: float) -> None:
        leader = self.beat
        if self.beat.begun:
            working = [self.peers.latest.get(role) for role in (CONTROLLER, COLLECTOR)]
            leader = next((peer for peer in working if peer and peer.phase != WAITING), leader)
            remarks = (peer.reason for peer in working if peer and peer.begun)
            leader = leader.copy()
            leader.reason = " ".join(filter(None, remarks))
        self._publish(leader, now)
        self._log(leader, now)

    def _publish(self, beat: Heartbeat, now: float) -> None:
        last = self._published
        news = last is None or (last.phase, last.reason) != (beat.phase, beat.reason)
        progress = last is not None and last.done != beat.done
        if news or now - self._published_at > (0.1 if progress else 1.0):
            self.publish_status(beat)
            self._published, self._published_at = beat.copy(), now

    def _log(self, beat: Heartbeat, now: float) -> None:
        news, quiet_for = (beat.phase, beat.reason) != self._logged, now - self._logged_at
        if beat.phase == WAITING:
            due = news and bool(beat.reason) and quiet_for > _QUIET_WAIT
        else:
            counting = self._logs_progress and beat.phase in (COLLECTING, STEERING)
            due = news or (counting and quiet_for > 1.0)
        if due:
            counted = beat.phase not in (WAITING, SOLVING, HOLDING)
            progress = f" {beat.done}/{beat.total}" if counted else ""
            self._link.log(f"{beat.phase}{progress}{': ' * bool(beat.reason)}{beat.reason}")
            self._logged, self._logged_at = (beat.phase, beat.reason), now
