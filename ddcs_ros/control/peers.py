"""How the nodes of one run agree on its start, on who has the plant, and on its end.

Each node repeats a `Heartbeat`. The watchdog names the run, the others join it, and from its start
heartbeats of any other run count for nothing. `now` is in steady seconds.
"""

from math import inf

from ddcs_ros.control.heartbeat import (
    COLLECTOR,
    CONTROLLER,
    MAY_COMMAND,
    SYNTHESIZER,
    WATCHDOG,
    Heartbeat,
)
from ddcs_ros.errors import DdcsError, InputError

IDLE_PERIOD = 0.2
"""Seconds between the heartbeats of a node that is not commanding."""

IDLE_TIMEOUT = 2.5
"""Seconds of silence allowed to a vital node that is not commanding: a stall of 2 s, and the
heartbeats on either side of it."""

PATIENCE = 5.0
"""Seconds of silence allowed where the plant is in no danger: to and from nodes that are not
vital, one of which may be behind a poor link, and among all when the plant is in lock-step."""

_JUST_NOW = 1.5 * IDLE_PERIOD


class PeerMonitor:
    """One node's view of the others.

    Attributes:
        latest: the last heartbeat of each role.
        gave_way: whether this node has left the namespace to another run.
    """

    def __init__(self, own: Heartbeat, roles: tuple[str, ...], timeout: float) -> None:
        self.own = own
        self.latest: dict[str, Heartbeat] = {}
        self.gave_way = False
        self._others = [role for role in roles if role != own.node]
        self._timeout = timeout
        self._heard_at: dict[str, float] = {}

    def hear(self, beat: Heartbeat, now: float) -> bool:
        """Take in a heartbeat, and say whether it belongs to this run.

        Raises:
            DdcsError: if this node must not go on beside the sender.
        """
        own = self.own
        if beat.instance == own.instance:
            return False
        if not own.run_id and beat.node == WATCHDOG and not (beat.begun or beat.over):
            own.run_id, own.folder = beat.run_id, beat.folder
        if beat.run_id != own.run_id and beat.run_id:
            self._meet_other_run(beat, now)
            return False
        if not beat.run_id and own.begun:
            return False
        if beat.node == own.node:
            if beat.over or not beat.run_id:
                return False
            raise DdcsError(f"Two {own.node} nodes are running in this namespace; stop one.")
        self.latest[beat.node] = beat
        self._heard_at[beat.node] = now
        own.begun |= beat.begun and beat.node == WATCHDOG
        if beat.run_id and beat.fingerprint != own.fingerprint and not beat.over:
            raise InputError(
                f"The {own.node} and the {beat.node} differ in sample_time, plant, problem, "
                "practice, limits or safety, or in having a simulator or a schedule. Give all "
                "nodes the same."
            )
        return True

    def excuse(self, seconds: float, now: float) -> None:
        """This node was held up for that long, and cannot blame the others for the silence."""
        self._heard_at = {role: min(at + seconds, now) for role, at in self._heard_at.items()}

    def allowed_silence(self, beat: Heartbeat) -> float:
        """Seconds after this heartbeat until its sender is given up."""
        if not (self.own.vital and beat.vital):
            return max(self._timeout, PATIENCE)
        return self._timeout if beat.commanding else max(self._timeout, IDLE_TIMEOUT)

    def alive(self, role: str, now: float) -> bool:
        """Whether that node was heard lately."""
        peer = self.latest.get(role)
        return peer is not None and now - self._heard_at[role] <= self.allowed_silence(peer)

    def absent(self, now: float) -> list[str]:
        """The nodes that have not joined."""
        return [
            role
            for role in self._others
            if not (self.alive(role, now) and self.latest[role].run_id == self.own.run_id)
        ]

    def all_awake(self, now: float) -> bool:
        """Whether every node has just been heard. One that is `alive` may be deep in a stall."""
        return all(now - self._heard_at.get(role, -inf) <= _JUST_NOW for role in self._others)

    def lost(self, now: float) -> str | None:
        """A node that the run cannot do without, and that has gone silent."""
        return next((role for role in self._needed() if not self.alive(role, now)), None)

    def plant_is_taken(self, now: float) -> bool:
        """Whether a live node other than this one still has the plant."""
        return any(beat.commanding and self.alive(role, now) for role, beat in self.latest.items())

    def all_know(self, now: float) -> bool:
        """Whether every live node knows that the run is over, and has let go of the plant."""
        return not self.plant_is_taken(now) and all(
            beat.over or not self.alive(role, now) for role, beat in self.latest.items()
        )

    def has_closer(self, now: float) -> bool:
        """Whether this node, or a live one, will finish the run folder and print its summary."""
        return any(role == self.own.node or self.alive(role, now) for role in MAY_COMMAND)

    def closes_folder(self) -> bool:
        """Whether it falls to this node, as the first of those left, to finish the run folder."""
        for role in MAY_COMMAND:
            if role == self.own.node:
                return bool(self.own.folder)
            if role in self.latest and self.latest[role].over:
                break
        return False

    def _meet_other_run(self, beat: Heartbeat, now: float) -> None:
        """Newcomers and leftovers give way, so that neither can disturb a running plant."""
        if beat.over or self.own.commanding or not (beat.node == WATCHDOG or beat.commanding):
            return
        if self.own.begun and (self.own.node == WATCHDOG or self.alive(WATCHDOG, now)):
            return
        self.gave_way = True
        raise DdcsError(
            "Another run is under way in this namespace, and a node takes part in one run only, "
            "from its start. Start all nodes anew, or use another namespace."
        )

    def _needed(self) -> list[str]:
        if not self.own.begun or self.own.node == SYNTHESIZER:  # it waits for a cut link to heal
            return []
        controller = self.own if self.own.node == CONTROLLER else self.latest.get(CONTROLLER)
        learning = [] if controller and controller.commanding else [COLLECTOR, SYNTHESIZER]
        if self.own.node == WATCHDOG:
            return [CONTROLLER, *(role for role in learning if role in self._others)]
        # The idle controller watches the collector too, in case the watchdog is held up.
        backs_up = self.own.node == CONTROLLER and learning and COLLECTOR in self.latest
        return [WATCHDOG, COLLECTOR] if backs_up else [WATCHDOG]
