"""The synthesizer turns the data into gain schedules."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from ddcs_ros.control.heartbeat import SYNTHESIZER
from ddcs_ros.control.links import PracticeReport, Refusal, SynthesizerLink
from ddcs_ros.control.practice.moves import Move
from ddcs_ros.control.practice.without_resets import PracticeRequest
from ddcs_ros.control.roles.base import Role
from ddcs_ros.control.settings import RunSetup
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import Problem


class SynthesizerRole(Role):
    """Answers each data set and plan request of its run with a schedule, a move or a refusal."""

    def __init__(self, setup: RunSetup, link: SynthesizerLink) -> None:
        super().__init__(SYNTHESIZER, setup.settings, link)
        self._setup, self._synthesizer_link = setup, link
        self._samples, self._practice = 0, setup.practice_options()
        self._jobs: deque[tuple[int, Future[Any]]] = deque()
        self._last_data: Dataset | None = None
        self.beat.ready = True

    def take_results(self, now: float) -> None:
        """Pass on what the solver has finished."""
        while self._jobs and self._jobs[0][1].done():
            request_id, job = self._jobs.popleft()
            if job.cancelled():
                continue
            if (error := job.exception()) is not None:
                self._refuse(request_id, error)
            elif isinstance(answer := job.result(), Move):
                self._synthesizer_link.send_move(request_id, answer)
            else:
                self._synthesizer_link.send_schedule(request_id, answer)

    def on_dataset(self, data: Dataset) -> None:
        """Solve the configured problem, if these data are new."""
        if len(data) <= self._samples:
            return
        self._samples, link = len(data), self._synthesizer_link
        state, measured = data.next_states[-1], self.settings.measured_start
        problem = self._setup.problem(state if measured else None)
        if self._practice is None:
            self._start(0, lambda: link.solve(data, problem))
            return
        goal = problem.sized(data.n_states, data.n_inputs)
        request = PracticeRequest(
            self._practice, state, data, is_first=True, goal=goal, from_here=measured
        )
        self._start(0, lambda: link.practise(request))

    def on_request(
        self, request_id: int, problem: Problem, report: PracticeReport | None = None
    ) -> None:
        """Solve another problem on the same data, or go on with practice."""
        if not self._samples:
            return
        link, settings = self._synthesizer_link, self.settings
        try:
            sized = problem.sized(len(settings.states), len(settings.inputs))
        except InputError as error:
            self._refuse(request_id, error)
            return
        # The controller only waits for its newest request.
        dropped = bool(self._jobs and self._jobs[-1][0] and self._jobs[-1][1].cancel())
        if self._practice is None or report is None:
            self._start(request_id, lambda: link.solve(None, problem))
            return
        parts = [data for data in (self._last_data if dropped else None, report.data) if data]
        self._last_data = Dataset.joined(parts) if parts else None
        request = PracticeRequest(
            self._practice,
            sized.initial_mean,
            self._last_data,
            goal=None if report.continues else sized,
            from_here=True,
            result=report.result,
        )
        self._start(request_id, lambda: link.practise(request))

    def _start(self, request_id: int, job: Callable[[], Future[Any]]) -> None:
        try:
            self._jobs.append((request_id, job()))
        except BrokenExecutor as error:
            self._refuse(request_id, error)

    def _refuse(self, request_id: int, cause: BaseException) -> None:
        error = (
            cause if isinstance(cause, DdcsError) else DdcsError(f"The solver failed: {cause!r}")
        )
        self._synthesizer_link.send_refusal(
            Refusal(
                run_id=self.beat.run_id,
                request_id=request_id,
                samples=self._samples,
                reason=str(error),
                more_data=bool(error.more_data),
                exit_status=error.exit_status,
            )
        )
