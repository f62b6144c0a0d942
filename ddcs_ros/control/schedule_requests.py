"""The controller's side of synthesis: ask for schedules, and let in only the one asked for."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from math import inf

import numpy as np

from ddcs_ros.control.heartbeat import Heartbeat
from ddcs_ros.control.links import ControllerLink, PracticeReport, Refusal
from ddcs_ros.control.peers import PATIENCE
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.practice.moves import Move
from ddcs_ros.errors import DdcsError, InputError, VerificationError
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule

_MOST_QUEUED = 20


class ScheduleRequests:
    """Waits for one schedule at a time, at first for the answer to the data set.

    A schedule is validated, checked and prepared on a thread, as the control loop cannot wait.

    Args:
        awaited: the problem that the data set will be solved for, if there is one.
        prepare: makes the plan of a schedule that answers the request with this number.

    Attributes:
        delay: the seconds from the last request that was granted to its plan; 0 before the first.
        asked_at: the steady time of the latest request.
    """

    def __init__(
        self,
        beat: Heartbeat,
        link: ControllerLink,
        awaited: SizedProblem | None,
        prepare: Callable[[Schedule | Move, int], Plan],
    ) -> None:
        self.awaited = awaited
        self.delay = self.asked_at = 0.0
        self._beat, self._link, self._prepare = beat, link, prepare
        self._request_id = 0
        self._withdrawn: deque[int] = deque(maxlen=_MOST_QUEUED)
        self._give_up_at = inf
        self._refusal: DdcsError | None = None
        self._jobs: deque[Future[Plan]] = deque()

    def ask(self, problem: SizedProblem, report: PracticeReport | None = None) -> None:
        """Request a schedule, or the next move towards one, in place of any that is awaited."""
        self.forget()
        self.awaited, self.asked_at = problem, self._link.steady_time()
        self._request_id += 1
        self._link.send_request(self._request_id, problem, report)

    def forget(self) -> None:
        """Await nothing."""
        if self.awaited is not None:
            self._withdrawn.append(self._request_id)
        self.awaited = self._refusal = None
        self._give_up_at = inf
        self._jobs.clear()

    def poll(self, now: float) -> Plan | None:
        """The awaited plan, once. Raises `DdcsError` if there will be none."""
        if self._refusal is not None and now >= self._give_up_at:
            raise self._refusal
        while self._jobs and self._jobs[0].done():
            try:
                plan = self._jobs.popleft().result()
            except (InputError, VerificationError) as error:
                # A stray message must not fail the request, but the true answer comes only once.
                self._turn_away(str(error))
                self._refusal = DdcsError(f"The controller refused the schedule. {error}")
                self._give_up_at = now + PATIENCE
            else:
                self.delay = now - self.asked_at if self._request_id else 0.0
                self.awaited = None
                self.forget()
                return plan
        return None

    def on_schedule(
        self, run_id: str, request_id: int, read: Callable[[], Schedule | Move]
    ) -> None:
        """A schedule or a move has come. `read` validates and checks it, which is slow."""
        awaited = self.awaited
        if not run_id or run_id != self._beat.run_id:
            self._turn_away("It belongs to another run.")
        elif request_id in self._withdrawn:
            self._withdrawn.remove(request_id)
        elif awaited is None or request_id != self._request_id:
            self._turn_away("It is stale or replayed: it answers no open request.")
        elif len(self._jobs) < _MOST_QUEUED:
            job = self._link.in_background(lambda: self._vet(read(), request_id, awaited))
            self._jobs.append(job)

    def on_refusal(self, refusal: Refusal) -> None:
        """A refusal has come. One of the data set itself is the collector's business."""
        answers = (refusal.run_id, refusal.request_id) == (self._beat.run_id, self._request_id)
        if answers and self._request_id and self.awaited is not None:
            self._refusal, self._give_up_at = DdcsError(refusal.reason), -inf

    def _vet(self, schedule: Schedule | Move, request_id: int, awaited: SizedProblem) -> Plan:
        if isinstance(schedule, Move):
            return self._prepare(schedule, request_id)
        for key in ("horizon", "target_mean", "target_covariance"):
            if not np.array_equal(getattr(schedule.problem, key), getattr(awaited, key)):
                raise InputError(f"Its {key} is not the one that was asked for.")
        route, asked = schedule.problem.route_entries(), awaited.route_entries()
        if differing := [key for key in asked if route[key] != asked[key]]:
            raise InputError(f"Its route is not the one that was asked for: see {differing[0]}.")
        return self._prepare(schedule, request_id)

    def _turn_away(self, why: str) -> None:
        if not self._beat.over:
            self._beat.reason = f"Refused a schedule. {why}"
