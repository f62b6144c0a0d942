"""What each node of a run keeps telling the others."""

from __future__ import annotations

from dataclasses import dataclass

WAITING = "waiting"
COLLECTING = "collecting"
SOLVING = "solving"
PRACTISING = "practising"
STEERING = "steering"
HOLDING = "holding"
DONE = "done"
ABORTED = "aborted"

WATCHDOG = "watchdog"
COLLECTOR = "collector"
SYNTHESIZER = "synthesizer"
CONTROLLER = "controller"
SIMULATOR = "simulator"

MAY_COMMAND = (WATCHDOG, CONTROLLER, COLLECTOR)


@dataclass
class Heartbeat:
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
    released: bool = False
    last_stamp: int = 0
    first_state: tuple[float, ...] = ()
    resting_law: tuple[float, ...] = ()
    safe_input: tuple[float, ...] = ()
    episodes: int = 0
    idle: bool = False
    exit_status: int = 0

    def copy(self) -> Heartbeat:
        """As it stands now. This is several times quicker than `dataclasses.replace`."""
        return Heartbeat(**vars(self))

    @property
    def over(self) -> bool:
        """Whether the run has ended for this node."""
        return self.phase in (DONE, ABORTED)

    @property
    def vital(self) -> bool:
        """Whether this node has, or may have to take, the plant."""
        return self.node in MAY_COMMAND and not self.released


def episode_frame(episodes: int) -> str:
    """The frame_id of the simulator's states once it has started that many episodes."""
    return f"episode_{episodes - 1}" if episodes else "experiment"
