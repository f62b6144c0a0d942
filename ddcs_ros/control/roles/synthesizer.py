"""The synthesizer turns the data into gain schedules."""

from collections import deque
from concurrent.futures import BrokenExecutor, Future

from numpy.typing import ArrayLike

from ddcs_ros.control.heartbeat import SYNTHESIZER
from ddcs_ros.control.links import Refusal, SynthesizerLink
from ddcs_ros.control.roles.base import Role
from ddcs_ros.control.settings import RunSetup
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import Problem
from ddcs_ros.synthesis.core.schedule import Schedule


class SynthesizerRole(Role):
    """Answers each data set and each plan request of its run with a schedule or a refusal."""

    def __init__(self, setup: RunSetup, link: SynthesizerLink) -> None:
        super().__init__(SYNTHESIZER, setup.settings, link)
        self._setup, self._synthesizer_link = setup, link
        self._samples = 0
        self._jobs: deque[tuple[int, Future[Schedule]]] = deque()
        self.beat.ready = True

    def tick(self, now: float) -> None:
        """Pass on what the solver has finished."""
        while self._jobs and self._jobs[0][1].done():
            request_id, job = self._jobs.popleft()
            if job.cancelled():
                continue
            if (error := job.exception()) is None:
                self._synthesizer_link.send_schedule(request_id, job.result())
            else:
                self._refuse(request_id, error)

    def on_dataset(self, data: Dataset) -> None:
        """Solve the configured problem, if these data are new."""
        if len(data) > self._samples:
            self._samples = len(data)
            start = data.next_states[-1] if self.settings.measured_start else None
            self._start(0, data, self._setup.problem(start))

    def on_request(
        self,
        request_id: int,
        start: ArrayLike,
        target: ArrayLike,
        covariance: ArrayLike,
        horizon: int,
    ) -> None:
        """Solve the same between other ends."""
        if not self._samples:
            return
        for earlier, job in self._jobs:
            if earlier:
                job.cancel()  # the controller only waits for its newest request
        try:
            problem = self._setup.problem(start, target, covariance, horizon)
        except InputError as error:
            self._refuse(request_id, error)
        else:
            self._start(request_id, None, problem)

    def _start(self, request_id: int, data: Dataset | None, problem: Problem) -> None:
        try:
            self._jobs.append((request_id, self._synthesizer_link.solve(data, problem)))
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
