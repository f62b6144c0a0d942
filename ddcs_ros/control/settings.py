"""What the roles need to know of a configuration. `files/run_setup.py` supplies it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import ArrayLike

from ddcs_ros.control.experiment import ExperimentLaw, Recorder, Recording
from ddcs_ros.control.goals import GoalRequest
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.practice.moves import MoveRecord
from ddcs_ros.control.practice.session import PracticeOptions
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.problem import Problem, SizedLimits, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule


@dataclass(frozen=True, eq=False, kw_only=True)
class RunSettings:
    """Most are the configuration's keys of the same name. Times are in seconds.

    Attributes:
        roles: the nodes that take part.
        fingerprint: of the keys that all nodes must share.
        simulated: whether the plant is our own simulator.
        lock_step: whether the simulator steps only when it is commanded.
        sim_time: whether the ROS time comes from /clock.
        stamped_commands: whether the plant reads the stamps of its commands.
        safe_input: NaN where it is `hold`.
        kinds: of each input, as `control.inputs` tells them.
        positions: from each input that is the setpoint of a measured position, to that state.
        measured_start: whether steering starts from wherever the plant is.
        hold: whether the target is held after the last step.
        trials: the most for a target; 0 if the run does not practise.
    """

    roles: tuple[str, ...]
    fingerprint: str
    sample_time: float
    timeout: float
    connect_timeout: float
    autostart: bool
    simulated: bool
    lock_step: bool
    sim_time: bool
    episodes: int
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    state_type: str
    stamped_commands: bool
    limits: SizedLimits
    keep_out: tuple[Region, ...]
    safe_input: Array
    kinds: list[str | None]
    positions: dict[int, int]
    measured_start: bool
    hold: bool
    trials: int


class RowWriter(Protocol):
    """A table of the run folder. `error` says why it ended early, if it did."""

    error: str | None

    @property
    def add(self) -> Any:
        """The function that takes a row."""

    def close(self) -> None:
        """Wait until every row is on the disk."""


class RunSetup(Protocol):
    """The settings, and what is made from the rest of the configuration."""

    @property
    def settings(self) -> RunSettings:
        """The values."""

    def experiment_law(self) -> ExperimentLaw:
        """What the collector applies."""

    def recording(self, record: Recorder) -> Recording:
        """An empty recording of the configured length."""

    def practice_options(self) -> PracticeOptions | None:
        """None, unless the run is to practise."""

    def practice_signal(self) -> Iterator[Array]:
        """The experiment's excitation, for the trials."""

    def more_data_advice(self) -> str:
        """What to add to a refusal that asks for more data than the configuration allows."""

    def problem(self, start: ArrayLike | None) -> Problem:
        """The configured problem: from `start`, if that is given."""

    def first_problem(self) -> SizedProblem:
        """The same. Any state stands in for a start that is yet to be measured."""

    def goal_problem(self, start: Array, request: GoalRequest) -> SizedProblem:
        """The problem of a goal. Raises `InputError` if that is malformed."""

    def deployed_plan(self) -> Plan | None:
        """The plan of the stored schedule, if the run has one."""

    def experiment_writer(self, folder: str) -> RowWriter:
        """Start `experiment.csv`."""

    def episode_writer(self, folder: str) -> RowWriter:
        """Start `episodes.csv`."""

    def practice_writer(self, folder: str) -> RowWriter:
        """Start `practice.csv`."""

    def write_practice(self, folder: str, moves: Sequence[MoveRecord]) -> None:
        """Record these moves, in place of any before. This is slow."""

    def write_schedule(self, folder: str, schedule: Schedule, episode: int) -> None:
        """Record the schedule that serves the episodes from `episode` on. This is slow."""
