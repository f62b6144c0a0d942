"""What the roles need of the outside. The nodes supply it over ROS."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Protocol, TypeVar

from ddcs_ros.control.heartbeat import Heartbeat
from ddcs_ros.control.practice.moves import Move, MoveResult
from ddcs_ros.control.practice.without_resets import PracticeRequest
from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import Problem, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule

T = TypeVar("T")


@dataclass(frozen=True)
class Refusal:
    """Why there is no schedule. `msg/Refusal.msg` explains the fields."""

    run_id: str
    request_id: int
    samples: int
    reason: str
    more_data: bool
    exit_status: int


@dataclass(frozen=True, eq=False)
class PracticeReport:
    """What goes with a request in a run with practice.

    Attributes:
        data: the transitions since the last request.
        continues: whether the goal is still that of the last request.
        result: of the move that answered that request; None if it was not run.
    """

    data: Dataset | None
    continues: bool
    result: MoveResult | None = None


class Link(Protocol):
    """The clocks, the other nodes and the user."""

    def steady_time(self) -> float:
        """Seconds on a clock that never jumps."""

    def ros_time(self) -> int:
        """Nanoseconds on the ROS clock."""

    def send_heartbeat(self, beat: Heartbeat) -> None:
        """Tell the other nodes. It may be lost."""

    def send_status(self, beat: Heartbeat) -> None:
        """Tell the user's programs."""

    def log(self, text: str, *, error: bool = False) -> None:
        """Tell the user."""


class PlantLink(Link, Protocol):
    """The same, and the plant.

    Attributes:
        state_topic: its full name, for messages.
    """

    state_topic: str

    def send_command(self, values: list[float], stamp: int) -> None:
        """Command the plant. `stamp` is the time on the plant's clock, in nanoseconds."""

    def command_doubt(self) -> str | None:
        """Why a command would not arrive yet, if so."""


class CommandingLink(PlantLink, Protocol):
    """The same, and threads for what the control loop cannot wait for."""

    def in_background(self, job: Callable[[], T]) -> Future[T]:
        """Start a computation."""


class CollectorLink(CommandingLink, Protocol):
    """What the collector needs."""

    def send_dataset(self, data: Dataset) -> None:
        """To the synthesizer."""

    def stop_listening(self) -> None:
        """No more states are wanted."""


class ControllerLink(CommandingLink, Protocol):
    """What the controller needs."""

    def send_request(
        self, request_id: int, problem: SizedProblem, report: PracticeReport | None
    ) -> None:
        """To the synthesizer."""

    def show_plan(self, plan: RunningPlan) -> None:
        """To the viewer, if there is one. This must never wait for it."""

    def on_disk(self, job: Callable[[], None]) -> None:
        """Start writing a file, after those that were started before."""


class SynthesizerLink(Link, Protocol):
    """What the synthesizer needs."""

    def solve(self, data: Dataset | None, problem: Problem) -> Future[Schedule]:
        """Start a synthesis. With no `data`, the last given serve again."""

    def practise(self, request: PracticeRequest) -> Future[Move | Schedule]:
        """Start the answer of one `PracticeWithoutResets`, after those that were started before."""

    def send_schedule(self, request_id: int, schedule: Schedule) -> None:
        """To the controller."""

    def send_move(self, request_id: int, move: Move) -> None:
        """To the controller."""

    def send_refusal(self, refusal: Refusal) -> None:
        """To whoever asked."""
