"""How the nodes of one run agree on its start, on who has the plant, and on its end.

Each node repeats a `Beat`. The watchdog names the run, the others join it, and from its start
beats of any other run count for nothing. `now` is in steady seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ddcs_ros.errors import DdcsError, InputError

WAITING = "waiting"
COLLECTING = "collecting"
SOLVING = "solving"
STEERING = "steering"
HOLDING = "holding"
DONE = "done"
ABORTED = "aborted"

WATCHDOG = "watchdog"
COLLECTOR = "collector"
SYNTHESIZER = "synthesizer"
CONTROLLER = "controller"
SIMULATOR = "simulator"

_MAY_COMMAND = (WATCHDOG, CONTROLLER, COLLECTOR)

PATIENCE = 5.0
"""Seconds of silence allowed where the plant is in no danger: to and from nodes that are not
vital, one of which may be behind a poor link, and among all when the plant is in lock-step."""


@dataclass
class Beat:
    """All that a node has to say. `msg/Heartbeat.msg` and `msg/Status.msg` explain the fields."""

    node: str
    instance: str
    fingerprint: str
    run_id: str = ""
    phase: str = WAITING
    done: int = 0
    total: int = 0
    reason: str = ""
    folder: str = ""
    ready: bool = False
    begun: bool = False
    commanding: bool = False
    wants_plant: bool = False
    released: bool = False
    last_stamp: int = 0
    first_state: Sequence[float] = ()
    episodes: int = 0
    exit_status: int = 0

    @property
    def over(self) -> bool:
        """Whether the run has ended for this node."""
        return self.phase in (DONE, ABORTED)

    @property
    def vital(self) -> bool:
        """Whether this node has, or may have to take, the plant. Such nodes keep a close watch."""
        return self.node in _MAY_COMMAND and not self.released


class Crew:
    """One node's view of the others."""

    def __init__(self, own: Beat, roles: tuple[str, ...], timeout: float) -> None:
        self.own = own
        self.peers: dict[str, Beat] = {}
        self.gave_way = False
        self._others = [role for role in roles if role != own.node]
        self._timeout = timeout
        self._heard_at: dict[str, float] = {}

    def hear(self, beat: Beat, now: float) -> bool:
        """Take in a beat, and say whether it belongs to this run.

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
        self.peers[beat.node] = beat
        self._heard_at[beat.node] = now
        own.begun |= beat.begun and beat.node == WATCHDOG
        if beat.run_id and beat.fingerprint != own.fingerprint and not beat.over:
            raise InputError(
                f"The {own.node} and the {beat.node} differ in sample_time, plant, problem, limits "
                "or safety, or in having a simulator or a schedule. Give all nodes the same."
            )
        return True

    def alive(self, role: str, now: float) -> bool:
        """Whether that node was heard lately."""
        peer = self.peers.get(role)
        if peer is None:
            return False
        patience = self._timeout if self.own.vital and peer.vital else max(self._timeout, PATIENCE)
        return now - self._heard_at[role] <= patience

    def absent(self, now: float) -> list[str]:
        """The nodes that have not joined."""
        return [
            role
            for role in self._others
            if not (self.alive(role, now) and self.peers[role].run_id == self.own.run_id)
        ]

    def lost(self, now: float) -> str | None:
        """A node that the run cannot do without, and that has gone silent."""
        return next((role for role in self._needed() if not self.alive(role, now)), None)

    def plant_is_taken(self, now: float) -> bool:
        """Whether a live node other than this one still has the plant."""
        return any(beat.commanding and self.alive(role, now) for role, beat in self.peers.items())

    def all_know(self, now: float) -> bool:
        """Whether every live node knows that the run is over, and has let go of the plant."""
        return not self.plant_is_taken(now) and all(
            beat.over or not self.alive(role, now) for role, beat in self.peers.items()
        )

    def has_closer(self, now: float) -> bool:
        """Whether this node, or a live one, will finish the run folder and print its summary."""
        return any(role == self.own.node or self.alive(role, now) for role in _MAY_COMMAND)

    def closes_folder(self) -> bool:
        """Whether it falls to this node, as the first of those left, to finish the run folder."""
        for role in _MAY_COMMAND:
            if role == self.own.node:
                return bool(self.own.folder)
            if role in self.peers and self.peers[role].over:
                break
        return False

    def _meet_other_run(self, beat: Beat, now: float) -> None:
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
        if self.own.node != WATCHDOG:
            return [WATCHDOG]
        controller = self.peers[CONTROLLER]
        learning = [] if controller.commanding else [COLLECTOR, SYNTHESIZER]
        return [CONTROLLER, *(role for role in learning if role in self._others)]
