"""The watchdog opens and closes a run, and gives the safe input when no other node can."""

import uuid
from dataclasses import replace
from pathlib import Path
from time import monotonic

from std_srvs.srv import Trigger

from ddcs_ros.control.crew import (
    ABORTED,
    COLLECTING,
    COLLECTOR,
    CONTROLLER,
    HOLDING,
    SOLVING,
    STEERING,
    WAITING,
    WATCHDOG,
    Beat,
)
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.nodes import process
from ddcs_ros.nodes.command_output import CommandOutput
from ddcs_ros.nodes.member import Member

_AWAITING_START = "Ready; call the start service."
_QUIET_WAIT = 2.0  # seconds before what the run waits for is worth a line in the terminal


class Watchdog(Member):
    """Names the run, lets it begin, serves `start` and `stop`, and publishes `status`."""

    def __init__(self) -> None:
        super().__init__(WATCHDOG)
        output = str(self.get_parameter("output").value)
        folder = RunFolder.create(Path(output) if output else None)
        folder.write_config(self.config.to_yaml())
        self.beat.run_id, self.beat.folder = uuid.uuid4().hex, str(folder.path)
        # rclpy's first log call can take 0.1 s, which would pass for a hang once the run is on.
        self.get_logger().info(f"Recording in {folder.path}")
        self._output = CommandOutput(self)
        self._may_start_until = float("inf") if self.config.experiment.autostart else 0.0
        self._stuck_since = self._published_at = self._logged_at = monotonic()
        self._published: Beat | None = None
        self._logged: tuple[str, str] | None = None
        self._safe_input_due: float | None = None
        self.create_service(Trigger, "start", self._on_start)
        self.create_service(Trigger, "stop", self._on_stop)

    def tick(self, now: float) -> None:
        """Begin when all is ready, and keep the user informed."""
        if not self.beat.begun:
            self._try_to_begin(now)
        self._inform(now)

    def heard(self, peer: Beat) -> None:
        """Miss no phase, however short."""
        self._inform(monotonic())

    def wind_down(self, now: float) -> None:
        """After an abort, send the safe input once the commanding node has let go or is silent.

        Any sooner, and one of that node's commands could overtake it.
        """
        beat = self.beat
        if beat.begun and beat.phase == ABORTED:
            if self._safe_input_due is None:
                self._safe_input_due, beat.commanding = now + self.timeout, True
            if now >= self._safe_input_due or not self.crew.plant_is_taken(now):
                self._output.send_safe()
                beat.commanding = False
        for peer in self.crew.peers.values():
            if peer.exit_status and not beat.exit_status:  # found while it closed its files
                beat.reason, beat.exit_status = peer.reason, peer.exit_status
        self._publish(beat, now)

    def close(self) -> None:
        """See the safe input arrive."""
        self._output.flush()

    def _try_to_begin(self, now: float) -> None:
        absent = self.crew.absent(now)
        unready = [peer for peer in self.crew.peers.values() if not peer.ready]
        doubts = dict.fromkeys(peer.reason for peer in unready)
        obstacle = " ".join(doubts).strip() or self._output.doubt() or ""
        if absent:
            obstacle = f"Not running yet: {', '.join(absent)}."
        if absent or not obstacle:
            self._stuck_since = now  # only the plant is given a deadline
        elif now - self._stuck_since > self.config.safety.connect_timeout:
            raise DdcsError(f"Gave up after safety.connect_timeout. {obstacle}")
        ready = not (obstacle or unready)
        self.beat.begun = ready and now < self._may_start_until
        self.beat.reason = _AWAITING_START if ready and not self.beat.begun else obstacle

    def _inform(self, now: float) -> None:
        leader = self.beat
        if self.beat.begun:
            working = [self.crew.peers.get(role) for role in (CONTROLLER, COLLECTOR)]
            leader = next((peer for peer in working if peer and peer.phase != WAITING), leader)
            remarks = (peer.reason for peer in working if peer and peer.begun)
            leader = replace(leader, reason=" ".join(filter(None, remarks)))
        self._publish(leader, now)
        self._log(leader, now)

    def _publish(self, beat: Beat, now: float) -> None:
        last = self._published
        news = last is None or (last.phase, last.reason) != (beat.phase, beat.reason)
        progress = last is not None and last.done != beat.done
        if news or now - self._published_at > (0.1 if progress else 1.0):
            self.publish_status(beat)
            self._published, self._published_at = replace(beat), now

    def _log(self, beat: Beat, now: float) -> None:
        news, quiet_for = (beat.phase, beat.reason) != self._logged, now - self._logged_at
        if beat.phase == WAITING:
            due = news and bool(beat.reason) and quiet_for > _QUIET_WAIT
        else:
            due = news or (beat.phase in (COLLECTING, STEERING) and quiet_for > 1.0)
        if due:
            counted = beat.phase not in (WAITING, SOLVING, HOLDING)
            progress = f" {beat.done}/{beat.total}" if counted else ""
            self.get_logger().info(f"{beat.phase}{progress}{': ' * bool(beat.reason)}{beat.reason}")
            self._logged, self._logged_at = (beat.phase, beat.reason), now

    def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = not (self.beat.begun or self.beat.over)
        if response.success:
            # A request that lasted for ever could move the plant long after the user has gone.
            patience = self.config.safety.connect_timeout
            self._may_start_until = max(self._may_start_until, monotonic() + patience)
            ready = self.beat.reason == _AWAITING_START
            waiting = f"Starting if all is ready within {patience:g} s. {self.beat.reason}"
            response.message = "Starting." if ready else waiting
        else:
            response.message = "This run has begun or is over. Start the nodes anew for another."
        return response

    def _on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.abort("Stopped by the stop service.")
        response.success, response.message = True, "Stopping."
        return response


def main() -> None:
    """Run the node."""
    process.run(Watchdog)


if __name__ == "__main__":
    main()
