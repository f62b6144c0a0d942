"""Start a plan when it fits the plant, and meanwhile ask for one that does."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

from ddcs_ros.control.heartbeat import STEERING
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem


class _Patience(NamedTuple):
    """How a plan that does not fit is waited for. The times are in horizons.

    Attributes:
        requests: how many others are asked for in its place.
        each, last: how long a plan is tried before the next is asked for; and the last of them.
    """

    requests: int
    each: float
    last: float


_NONE = _Patience(0, 0, 0)
_ANCHORED = _Patience(3, 0, 3)
_PRACTISED = _Patience(6, 0.5, 0.5)  # It begins at rest, so the plant gets time to settle.


class PlanQueue:
    """Holds the newest plan until the executor can start it. `now` is in steady seconds.

    A plan that does not fit is tried for a while, and then designed again, a few times at most.
    Meanwhile it is still tried, since a plant that sways comes back to where the plan begins. A
    practised plan is not, as the synthesizer takes it for never run once another is asked for.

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
        """Drop the plan, and count the requests from none."""
        self.plan: Plan | None = None
        self._requests, self._tried_since, self._superseded = 0, inf, False

    def put(self, plan: Plan, *, superseded: bool = False) -> None:
        """Take this plan in place of any other. If `superseded`, another has been asked for."""
        self.plan, self._tried_since, self._superseded = plan, inf, superseded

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
            if self._waits(plan, state, now):
                return None
            self.clear()
            raise
        self.clear()
        return plan

    def _waits(self, plan: Plan, state: Array, now: float) -> bool:
        """Wait, or ask for another plan. False once that has been tried often enough."""
        if self._superseded or (plan.practised and self._executor.phase == STEERING):
            return True
        patience = _PRACTISED if plan.practised else _ANCHORED if plan.anchored else _NONE
        if self._ask is None:
            return False
        self._tried_since = min(self._tried_since, now)
        horizons = (now - self._tried_since) / (plan.schedule.horizon * self._sample_time)
        if self._requests >= patience.requests:
            return horizons < patience.last
        if horizons >= patience.each:
            self._requests, self._superseded = self._requests + 1, True
            self.plan = None if plan.practised else plan
            self._ask(replace(plan.schedule.problem, initial_mean=state))
        return True
