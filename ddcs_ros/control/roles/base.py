"""What every node of a run does: send heartbeats, watch the others, and end with them."""

import uuid

from ddcs_ros.control.heartbeat import ABORTED, DONE, WATCHDOG, Heartbeat
from ddcs_ros.control.links import Link
from ddcs_ros.control.peers import IDLE_PERIOD, PATIENCE, PeerMonitor
from ddcs_ros.control.settings import RunSettings
from ddcs_ros.errors import DdcsError

_FAREWELL = (0.2, 3.0)  # the least and the most seconds that a node stays once the run is over
_SLOWEST_TICK = 0.05  # seconds
_NEWS_PERIOD = 0.04  # seconds between heartbeats whose news can wait, as each costs all nodes time
_QUICK_AFTER_RELEASE = 1.0  # seconds, so that one lost heartbeat cannot hide a release


class Role:
    """A node's part in a run. Subclasses change `beat`, and fill in the hooks.

    Call `on_tick` every `tick_period` seconds, `on_heartbeat` for each that comes, and
    `on_job_done` as each future of the link ends. Pass whatever such a call raises to `fail`.

    Attributes:
        beat: what this node tells the others.
        timeout: the silence of the plant, or of the node that commands it, that ends the run.
        tick_period: a tick lengthens it once the node has no part in guarding the plant.
        may_leave: whether the run is over and the others know it.
    """

    def __init__(self, name: str, settings: RunSettings, link: Link) -> None:
        self.settings, self._link = settings, link
        sample_time = settings.sample_time
        timeout = max(settings.timeout, PATIENCE if settings.lock_step else 0)
        self.tick_period = min(timeout / 3, max(sample_time, timeout / 10), _SLOWEST_TICK)
        # Silence is noticed up to a tick late; what that exceeds a sample time comes off here.
        self.timeout = timeout - max(self.tick_period - sample_time, 0)
        self.beat = Heartbeat(name, uuid.uuid4().hex, settings.fingerprint)
        self.peers = PeerMonitor(self.beat, settings.roles, self.timeout)
        self.may_leave = False
        self._said = self.beat.copy()
        self._said_at = self._ticked_at = link.steady_time()
        self._catching_up = False
        self._ended_at = self._quick_until = 0.0

    def tick(self, now: float) -> None:
        """Hook: periodic work while the run is not over. `now` is in steady seconds."""

    def take_results(self, now: float) -> None:
        """Hook: a job in the background has ended, and its result should not wait for a tick."""

    def note(self, peer: Heartbeat) -> None:
        """Hook: a node of this run spoke, whether or not the run is over."""

    def heard(self, peer: Heartbeat) -> None:
        """Hook: the same, after `note` and only while the run is not over."""

    def wind_down(self, now: float) -> None:
        """Hook: called as the run ends, and at each tick from then on."""

    def on_heartbeat(self, peer: Heartbeat) -> None:
        """Take in a heartbeat of any run."""
        if not self.peers.hear(peer, self._link.steady_time()):
            return
        self.note(peer)
        if not self.beat.over:
            self._heed(peer)
        if peer.over and not self.beat.safe_input:
            self.beat.safe_input = peer.safe_input  # a node that wakes late hears only the last few

    def _heed(self, peer: Heartbeat) -> None:
        if peer.over:
            self.end(peer.phase, peer.reason, peer.exit_status)
            return
        before = self.beat.copy()
        self.heard(peer)
        if self.beat != before or self.beat.run_id != self._said.run_id:
            self.say()

    def on_job_done(self) -> None:
        """Take in the result of a job that the link started."""
        if not self.beat.over:
            self.require_awake(now := self._link.steady_time())
            self.take_results(now)

    def on_tick(self) -> None:
        """Check on the others, do the periodic work, and send a heartbeat if one is due."""
        now = self._link.steady_time()
        if self.beat.over:
            self.wind_down(now)
            self.say()
            stayed = now - self._ended_at
            settled = stayed > _FAREWELL[0] and self.peers.all_know(now)
            self.may_leave = not self.beat.commanding and (settled or stayed > _FAREWELL[1])
            return
        self.require_awake(now)
        held_up, self._ticked_at = now - self._ticked_at - self.tick_period, now
        if stalled := held_up > self.tick_period / 2:
            self.peers.excuse(held_up, now)
        # After a stall of our own, the news that seems to be missing is still in the queues.
        self._catching_up = stalled and not self._catching_up
        if not self._catching_up:
            if lost := self.peers.lost(now):
                raise DdcsError(self._silence(self.peers.latest[lost]))
            self.tick(now)
        if not self.beat.vital:
            self.tick_period = _SLOWEST_TICK
        if self.beat.commanding:
            self._quick_until = now + _QUICK_AFTER_RELEASE
        period = min(self.timeout / 3, IDLE_PERIOD) if now < self._quick_until else IDLE_PERIOD
        if self.beat != self._said:
            period = min(period, _NEWS_PERIOD)
        if now - self._said_at + self.tick_period > 1.1 * period:
            self.say()

    def say(self) -> None:
        """Send a heartbeat now."""
        now = self._link.steady_time()
        self.require_awake(now)  # or this heartbeat would hide the hang
        self._link.send_heartbeat(self.beat)
        self._said, self._said_at = self.beat.copy(), now

    def publish_status(self, beat: Heartbeat) -> None:
        """Tell the user, unless the topic now speaks of another run, whose plant may be live."""
        if not self.peers.gave_way:
            self._link.send_status(beat)

    def fail(self, error: Exception) -> None:
        """Abort because of an error. Even a bug must end in the safe input."""
        if isinstance(error, DdcsError):
            self.abort(str(error), error.exit_status)
        else:
            self.abort(f"The {self.beat.node} failed: {error!r}.")

    def abort(self, reason: str, exit_status: int = 1) -> None:
        """End the run for all nodes. Only the first reason counts."""
        if not self.beat.over:
            self.end(ABORTED, reason, exit_status)
            if self.beat.node != WATCHDOG and self.beat.run_id:
                self.publish_status(self.beat)
            if not (self.beat.folder and self.peers.has_closer(self._link.steady_time())):
                self._link.log(reason, error=True)  # else the run's summary will say it

    def end(self, phase: str = DONE, reason: str = "", exit_status: int = 0) -> None:
        """End the run for all nodes."""
        self.beat.phase, self.beat.reason, self.beat.exit_status = phase, reason, exit_status
        self._ended_at = self._link.steady_time()
        self.wind_down(self._ended_at)
        self.say()

    def require_awake(self, now: float) -> None:
        """Abort if this node was held up for so long that the others have given it up."""
        if self._given_up(now):
            raise DdcsError(self._silence(self._said))

    def _given_up(self, now: float) -> bool:
        said = self._said
        watched = said.begun and self.beat.vital and not self.beat.over
        return watched and now - self._said_at > self.peers.allowed_silence(said)

    def _silence(self, last: Heartbeat) -> str:
        doing = " while it had the plant" if last.commanding else ""
        advice = " If the computer was only busy, raise safety.timeout." if last.commanding else ""
        return f"The {last.node} went silent{doing}: it died, hung, or lost its connection.{advice}"
