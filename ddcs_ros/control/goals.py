"""The goals of the actions `steer` and `steer_route`, from their request to their result."""

from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from ddcs_ros.control.heartbeat import HOLDING, PRACTISING, SOLVING
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.synthesis.core.arrays import Array, as_text
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Entries, Waypoint

_SETTLING = 5  # horizons that a goal may spend in the hold, on its way into the target
_REPLACED = "A newer goal took its place."


@dataclass(frozen=True, eq=False)
class GoalRequest:
    """What a client asks for, not yet validated. `action/SteerRoute.action` explains the fields."""

    target_mean: ArrayLike
    target_covariance: ArrayLike = ()
    horizon: int = 0
    waypoints: Entries = ()
    keep_out: Entries = ()


class Goal(Protocol):
    """A client's goal."""

    @property
    def cancelled(self) -> bool:
        """Whether the client has asked to cancel it."""

    def report(self, phase: str, step: int, horizon: int, state: Array) -> None:
        """Send feedback."""

    def finish(self, message: str, state: Array | None, *, success: bool = False) -> None:
        """Send the result."""


def split_waypoints(
    problem: SizedProblem, successor: SizedProblem | None
) -> tuple[list[Waypoint], list[Waypoint]]:
    """A plan's waypoints that stay its own, and the last few, which a new plan takes over."""
    waypoints = sorted(problem.waypoints, key=lambda each: each.step)
    own = max(len(waypoints) - len(successor.waypoints if successor else ()), 0)
    return waypoints[:own], waypoints[own:]


class Goals:
    """One goal may be moving the plant while another is being planned.

    The first stays open until the second's plan starts. So whatever moves the plant can be
    cancelled, even if the second is refused.

    Attributes:
        active: the goal whose plan the executor has.
        pending: the goal that waits for a plan.
    """

    def __init__(self, executor: ScheduleExecutor) -> None:
        self.active: Goal | None = None
        self.pending: Goal | None = None
        self._executor = executor
        self._plan: Plan | None = None
        self._held_for = 0
        self._missed: list[Waypoint] = []

    def add(self, goal: Goal, state: Array) -> None:
        """Wait for a plan for `goal`, in place of any other that waits."""
        self.end_pending(_REPLACED, state)
        self.pending = goal

    def started(self, plan: Plan, state: Array) -> None:
        """The executor has taken the pending goal's plan, or a move of practice for it."""
        self.end_active(_REPLACED, state)
        if plan.move is not None:
            return
        self.active, self.pending, self._plan, self._held_for = self.pending, None, plan, 0
        self._missed = []

    def replanned(self, plan: Plan) -> None:
        """The executor has taken another plan for the active goal, which may make up for a miss."""
        if self._plan is not None:
            _, again = split_waypoints(self._plan.schedule.problem, plan.schedule.problem)
            self._missed = [each for each in self._missed if not any(each is a for a in again)]
        self._plan, self._held_for = plan, 0

    def follow(self, state: Array, *, practising: bool = False, remark: str = "") -> None:
        """Give feedback on a sample, and end the active goal once it is settled.

        The `remark` on how the move went goes into the result.
        """
        executor, goal, plan = self._executor, self.active, self._plan
        if self.pending is not None:
            self.pending.report(PRACTISING if practising else SOLVING, 0, 0, state)
        if goal is None or plan is None or executor.plan is not plan:
            return
        goal.report(executor.phase, min(executor.step, executor.horizon), executor.horizon, state)
        for waypoint in plan.schedule.problem.waypoints:
            if waypoint.step == executor.step and not plan.has_passed(waypoint, state):
                self._missed.append(waypoint)
        if executor.phase == HOLDING:
            self._held_for += 1
            if plan.has_arrived(state):
                missed = [f"It missed the waypoint {as_text(each.mean)}." for each in self._missed]
                said = dict.fromkeys(["Arrived.", *missed, *plan.schedule.warnings, remark])
                self.end_active(" ".join(said).strip(), state, success=not missed)
            elif self._held_for > _SETTLING * executor.horizon:
                self.end_active("The plant is still outside the target; holding goes on.", state)

    def end_active(self, message: str, state: Array | None, *, success: bool = False) -> None:
        """If there is one."""
        goal, self.active = self.active, None
        if goal is not None:
            goal.finish(message, state, success=success)

    def end_pending(self, message: str, state: Array | None) -> None:
        """If there is one."""
        goal, self.pending = self.pending, None
        if goal is not None:
            goal.finish(message, state)
