"""Start a plan when it fits the plant, and meanwhile ask for one that does."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from ddcs_ros.control.heartbeat import STEERING
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem

_REPLANS = 3
_PRACTISED_REPLANS, _SETTLING = 6, 0.5  # and the horizons to wait before each
_PATIENCE = 3  # horizons for which the last of them is tried


class PlanQueue:
    """Holds the newest plan until the executor can start it. `now` is in steady seconds.

    An anchored plan that does not fit is designed again from where the plant is. It is also tried
    again meanwhile, since a plant that sways comes back to where the plan begins.

    A practised plan begins at rest, so it first waits for the plant to settle. It is dropped once
    another is asked for, as the synthesizer then takes it for never run.

    Args:
        ask: requests a design; None if there are no data to design from.
    """

    def __init__(
        self,
        executor: ScheduleExecutor,
        ask: Callable[[SizedProblem], None] | None,
        sample_time: float,
    ) -> None:
        self._executor, self._ask, self._sample_time = executor, ask, sample_time
        self.clear()

    def clear(self) -> None:
        """Drop the plan, and count the replans from none."""
        self.plan: Plan | None = None
        self._replans, self._tried, self._give_up_at = 0, False, inf
        self._settled_by = inf

    def put(self, plan: Plan) -> None:
        """Take this plan in place of any other."""
        self.plan, self._tried, self._settled_by = plan, False, inf

    def start(self, state: Array, now: float) -> Plan | None:
        """The plan, once the executor has accepted it for the measured `state`.

        Raises:
            InfeasibleError: if it does not fit, and neither waiting nor another design is left.
        """
        if (plan := self.plan) is None:
            return None
        try:
            self._executor.follow(plan, state)
        except InfeasibleError:
            if plan.practised and self._waits_for_rest(plan, state, now):
                return None
            if self._ask is None or plan.practised or not plan.anchored or now > self._give_up_at:
                self.clear()
                raise
            if not self._tried and self._replans < _REPLANS:
                self._replans += 1
                self._ask(replace(plan.schedule.problem, initial_mean=state))
            elif not self._tried:
                self._give_up_at = now + _PATIENCE * plan.schedule.horizon * self._sample_time
            self._tried = True
            return None
        self.clear()
        return plan

    def _waits_for_rest(self, plan: Plan, state: Array, now: float) -> bool:
        """Wait, or ask for another plan. False once that has been tried often enough."""
        if self._executor.phase == STEERING:
            return True
        wait = _SETTLING * plan.schedule.horizon * self._sample_time
        self._settled_by = min(self._settled_by, now + wait)
        if now < self._settled_by:
            return True
        if self._ask is None or self._replans >= _PRACTISED_REPLANS:
            return False
        self.plan, self._replans = None, self._replans + 1
        self._ask(replace(plan.schedule.problem, initial_mean=state))
        return True
