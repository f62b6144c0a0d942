"""Get a plant that has been pushed out of its tube a new plan, or else stop it in time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ddcs_ros.control.heartbeat import STEERING
from ddcs_ros.control.history import PUSH_SAMPLES
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.problem import SizedProblem

MOST_IN_A_ROW = 3
"""Requests, until the plant is at its target again."""

_BACK = 0.5  # radii within which the plant has come back
_PAUSE = 10  # samples from a refusal to the next request, and between two forecasts
_USUAL = 4.0  # of the plan's own standard deviations, within which nothing is forecast
_FORECAST, _NEAR, _IMMINENT = 50, 15, 4
"""Samples looked ahead: outside the tube, inside it, and while a plan may yet come."""


def resumed(problem: SizedProblem, passed: int) -> tuple[SizedProblem, int]:
    """What is left of `problem` after its step `passed`, and the step from which that counts.

    The push has cost time, so the leg that it broke is begun again, and the next waypoint or the
    target is half a horizon away at least, if it was to begin with. Later legs keep their lengths.
    """
    ahead = [waypoint for waypoint in problem.waypoints if waypoint.step > passed]
    last = max((each.step for each in problem.waypoints if each.step <= passed), default=0)
    following = min((waypoint.step for waypoint in ahead), default=problem.horizon)
    first = max(min(last, following - (problem.horizon + 1) // 2), 0)
    rest = replace(
        problem,
        horizon=problem.horizon - first,
        state_weight=problem.state_weight[first:],
        input_weight=problem.input_weight[first:],
        waypoints=tuple(replace(waypoint, step=waypoint.step - first) for waypoint in ahead),
    )
    return rest, first


class Replanner:
    """Watches the executor's plant on its way to one target, and in the hold there.

    The running law keeps the plant until a new plan starts. If none can be had, it keeps the plant
    for as long as it brings it back, which a constant safe input would not; and only if its way
    back is clear of the regions, of which it knows nothing.

    Args:
        ask: requests a plan.
        withdraw: takes that request back.

    Attributes:
        waiting: whether a plan has been asked for, and has neither started nor failed.
        unsettled: whether the plant has been pushed, and is not at its target again yet.
        news: for the user, on the latest push; empty if there was none.
        push: the same, for the warnings of the plan that is asked for.
    """

    def __init__(
        self,
        executor: ScheduleExecutor,
        ask: Callable[[SizedProblem], None],
        withdraw: Callable[[], None],
    ) -> None:
        self._executor, self._ask, self._withdraw = executor, ask, withdraw
        self.begin(None)

    def begin(self, problem: SizedProblem | None) -> None:
        """The plan for a new target has started. With no `problem`, it cannot be replaced."""
        self._problem = problem
        self.waiting = self.unsettled = self._has_moved = False
        self.news = self.push = self._departure = self._refusal = ""
        self._first = self._next_first = self._passed = 0
        self._requests = self._outside = self._pause = 0

    def started(self) -> None:
        """The plan that was asked for has."""
        self.waiting, self.news, self._refusal = False, self.push, ""
        self._first, self._outside, self._pause = self._next_first, 0, 0
        self._has_moved = False

    def refused(self, reason: str) -> None:
        """The plan that was asked for will not come."""
        self.waiting, self._pause = False, _PAUSE
        self._refusal = f"A new plan was refused. {reason}"
        self._fail(self._refusal)

    def withdrawn(self) -> None:
        """The plan that was asked for, if any, is no longer wanted."""
        if self.waiting:
            self.waiting, self.news = False, f"{self._departure}."

    def observe(self, state: Array, *, goal_waits: bool) -> None:
        """Call it after the executor's `applied`. It is quick while the plant follows its plan.

        While a goal waits for its own plan, no other is asked for.

        Raises:
            DdcsError: if there is no new plan, and the running law would enter a region.
        """
        executor, tube, plan = self._executor, self._executor.tube, self._executor.plan
        if tube is None or plan is None or plan.move or executor.has_plan_waiting:
            return
        if not self._has_moved and executor.phase == STEERING:
            moved = np.abs(state - executor.schedule.means[0])
            self._has_moved = (moved > plan.tube_radii[0]).any()
        off_plan = tube.distance > 1 or self._heads_into_region(state)
        self._outside = self._outside + 1 if off_plan else 0
        if self.waiting or self._outside > PUSH_SAMPLES:
            self._require_clear_way(state, _IMMINENT)
        if not off_plan:
            self._pause = 0
            if not self.waiting:
                self._passed = max(self._passed, self._first + executor.step)
            if tube.distance <= _BACK and self.unsettled:
                self._came_back()
        elif self._outside >= PUSH_SAMPLES and not (self.waiting or goal_waits):
            if not self._pause % _PAUSE:
                self._act(state, may_ask=not self._pause)
            self._pause = max(self._pause - 1, 0)

    def _heads_into_region(self, state: Array) -> bool:
        """A plan may pass a region with less room than the tube has, so its own spread counts."""
        executor = self._executor
        schedule, regions = executor.schedule, executor.schedule.problem.keep_out
        if not regions or executor.phase != STEERING:
            return False
        variances = (
            schedule.covariances[executor.step] + schedule.model.sensor_covariance
        ).diagonal()
        if ((state - schedule.means[executor.step]) ** 2 <= _USUAL**2 * variances).all():
            return False
        return self._in_the_way(regions, state, _NEAR) is not None

    def _came_back(self) -> None:
        executor = self._executor
        if self.waiting and executor.phase == STEERING and executor.schedule.problem.has_route:
            return  # A route may leave less room than the tube does.
        if executor.tube is not None and self.news != self.push:
            self.news, executor.tube.failure = f"{self._departure}, and came back by itself.", ""
        if self.waiting:
            self.waiting = False
            self._withdraw()
        if executor.phase != STEERING:
            self._requests, self._refusal, self.unsettled = 0, "", False

    def _act(self, state: Array, *, may_ask: bool) -> None:
        executor, problem = self._executor, self._problem
        if problem is not None and may_ask and self._needs_plan(state):
            steering = executor.phase == STEERING
            when = f"at step {executor.step}" if steering else "in the hold"
            self._departure = f"The plant left its tube {when} of episode {executor.episode}"
            if self._requests < MOST_IN_A_ROW:
                rest, self._next_first = resumed(problem, self._passed)
                self.waiting = self.unsettled = True
                self._requests += 1
                self.news = f"{self._departure}; planning again."
                self.push = f"{self._departure}, and got a new plan from there."
                self._ask(replace(rest, initial_mean=state))
                return
            self._fail(self._refusal or f"It has had {MOST_IN_A_ROW} new plans in a row.")
        self._pause = _PAUSE
        self._require_clear_way(state, _FORECAST)

    def _require_clear_way(self, state: Array, samples: int) -> None:
        if region := self._in_the_way(self._executor.schedule.problem.keep_out, state, samples):
            raise DdcsError(
                f"The plant has left its plan, has no new one, and would enter {region} on its "
                f"way back. {self._refusal}".strip()
            )

    def _needs_plan(self, state: Array) -> bool:
        """A hold is made to bring the plant back, and does unless a region is near its way.

        A plant that has never left the start of its plan was not pushed, and would get the same
        plan. It may be jammed, which a new tube would only hide. Only a region overrides that.
        """
        executor, plan = self._executor, self._executor.plan
        assert plan is not None
        if executor.phase == STEERING:
            regions = executor.schedule.problem.keep_out
            return bool(self._has_moved or self._in_the_way(regions, state, _FORECAST))
        radii = np.nan_to_num(plan.tube_radii[-1], posinf=0)
        grown = [each.grown(radii[each.states]) for each in plan.schedule.problem.keep_out]
        return self._in_the_way(grown, state, _FORECAST, executor.held_at) is not None

    def _fail(self, why: str) -> None:
        if (tube := self._executor.tube) is not None and not tube.failure:
            self.news = f"{self._departure}, and keeps its plan while it comes back. {why}"
        if tube is not None:
            tube.failure = why

    def _in_the_way(
        self, regions: Sequence[Region], state: Array, samples: int, *then: Array
    ) -> Region | None:
        """One that the running law would soon take the plant into, or a line from there on."""
        executor = self._executor
        if not regions or executor.forecaster is None or executor.plan is None:
            return None
        left = samples if executor.plan.hold else executor.horizon - executor.step
        way = np.vstack([state, executor.forecaster.states(min(left, samples), pushed=True), *then])
        for region in regions:
            if region.is_crossed(way[:-1, region.states], way[1:, region.states]).any():
                return region
        return None
