"""The controller's side of synthesis: ask for schedules, and let in only the one asked for."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros import msg
from ddcs_ros.control.crew import PATIENCE
from ddcs_ros.control.plan import Plan
from ddcs_ros.errors import DdcsError, InputError, VerificationError
from ddcs_ros.files.config import Config
from ddcs_ros.files.deployment import admit
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.member import Member
from ddcs_ros.synthesis import Problem, Schedule
from ddcs_ros.synthesis.core.problem import SizedProblem

_MOST_QUEUED = 20


def requested_problem(
    config: Config, start: ArrayLike, target: ArrayLike, covariance: ArrayLike, horizon: int
) -> Problem:
    """The configured problem between other ends. No covariance or horizon means as configured."""
    configured = config.to_problem(np.asarray(start))
    spread = np.squeeze(covariance) if np.size(covariance) else configured.target_covariance
    return replace(
        configured,
        target_mean=target,
        target_covariance=spread,
        horizon=horizon or configured.horizon,
    )


class ScheduleClient:
    """Waits for one schedule at a time, at first for the answer to the data set.

    A schedule is validated, checked and prepared on a thread, as the control loop cannot wait.
    """

    def __init__(self, node: Member, prepare: Callable[[Schedule, int], Plan]) -> None:
        config = node.config
        self.awaited: SizedProblem | None = None
        if config.schedule is None and config.problem is not None:
            start = np.zeros(config.n_states) if config.problem.measured else None
            self.awaited = config.to_problem(start).sized(config.n_states, config.n_inputs)
        self._node, self._prepare = node, prepare
        self._request_id = 0
        self._withdrawn: deque[int] = deque(maxlen=_MOST_QUEUED)
        self._give_up_at = inf
        self._refusal: DdcsError | None = None
        self._thread = ThreadPoolExecutor(1)
        self._jobs: deque[Future[Plan]] = deque()
        self._requests = node.create_publisher(msg.PlanRequest, "plan_request", messages.LATEST)
        node.create_subscription(msg.GainSchedule, "schedule", self._on_schedule, messages.LATCHED)
        node.create_subscription(msg.Refusal, "refusal", self._on_refusal, messages.LATCHED)

    def ask(self, problem: SizedProblem) -> None:
        """Request a schedule, in place of any that is still awaited."""
        self.forget()
        self.awaited = problem
        self._request_id += 1
        self._requests.publish(
            msg.PlanRequest(
                run_id=self._node.beat.run_id,
                request_id=self._request_id,
                horizon=problem.horizon,
                initial_mean=messages.flat(problem.initial_mean),
                target_mean=messages.flat(problem.target_mean),
                target_covariance=messages.flat(problem.target_covariance),
            )
        )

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
                self.awaited = None
                self.forget()
                return plan
        return None

    def _on_schedule(self, message: msg.GainSchedule) -> None:
        if not message.run_id or message.run_id != self._node.beat.run_id:
            self._turn_away("It belongs to another run.")
        elif message.request_id in self._withdrawn:
            self._withdrawn.remove(message.request_id)
        elif self.awaited is None or message.request_id != self._request_id:
            self._turn_away("It is stale or replayed: it answers no open request.")
        elif len(self._jobs) < _MOST_QUEUED:
            self._jobs.append(self._thread.submit(self._vet, message, self.awaited))

    def _vet(self, message: msg.GainSchedule, awaited: SizedProblem) -> Plan:
        schedule = admit(messages.read_schedule_message(message), self._node.config)
        for key in ("horizon", "target_mean", "target_covariance"):
            if not np.array_equal(getattr(schedule.problem, key), getattr(awaited, key)):
                raise InputError(f"Its {key} is not the one that was asked for.")
        return self._prepare(schedule, message.request_id)

    def _on_refusal(self, refusal: msg.Refusal) -> None:
        answers = (refusal.run_id, refusal.request_id) == (self._node.beat.run_id, self._request_id)
        # A refusal of the data set itself is the collector's business.
        if answers and self._request_id and self.awaited is not None:
            self._refusal, self._give_up_at = DdcsError(refusal.reason), 0.0

    def _turn_away(self, why: str) -> None:
        if not self._node.beat.over:
            self._node.beat.reason = f"Refused a schedule. {why}"
