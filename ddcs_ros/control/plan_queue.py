"""Start a plan when it fits the plant, and meanwhile ask for one that does."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from ddcs_ros.control.plan import Plan
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem

_REPLANS = 3
_PATIENCE = 3  # horizons for which the last of them is tried


class PlanQueue:
    """Holds the newest plan until the executor can start it. `now` is in steady seconds.

    An anchored or practised plan that does not fit is designed again from where the plant is. It is
    also tried again meanwhile, since a plant that sways comes back to where the plan begins.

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

    def put(self, plan: Plan) -> None:
        """Take this plan in place of any other."""
        self.plan, self._tried = plan, False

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
            if self._ask is None or not (plan.anchored or plan.practised) or now > self._give_up_at:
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
