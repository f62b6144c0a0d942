"""The synthesizer turns the data into gain schedules. It may run on another computer."""

from collections import deque
from concurrent.futures import BrokenExecutor, Future

from ddcs_ros import msg
from ddcs_ros.control.crew import SYNTHESIZER
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.schedule_file import StoredSchedule
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.member import Member
from ddcs_ros.nodes.schedule_client import requested_problem
from ddcs_ros.nodes.solver_process import SolverProcess
from ddcs_ros.synthesis import Dataset, Problem, Schedule


class Synthesizer(Member):
    """Answers each data set and each plan request with a schedule or a refusal."""

    def __init__(self, solver: SolverProcess) -> None:
        super().__init__(SYNTHESIZER)
        self._solver = solver
        self._samples = 0
        self.beat.ready = True
        self._jobs: deque[tuple[int, Future[Schedule]]] = deque()
        self._schedules = self.create_publisher(msg.GainSchedule, "schedule", messages.LATEST)
        self._refusals = self.create_publisher(msg.Refusal, "refusal", messages.LATEST)
        self.create_subscription(msg.Dataset, "dataset", self._on_dataset, messages.LATCHED)
        self.create_subscription(
            msg.PlanRequest, "plan_request", self._on_request, messages.LATCHED
        )

    def tick(self, now: float) -> None:
        """Pass on what the solver has finished."""
        while self._jobs and self._jobs[0][1].done():
            request_id, job = self._jobs.popleft()
            if job.cancelled():
                continue
            error = job.exception()
            if error is None:
                self._publish(request_id, job.result())
            else:
                self._refuse(request_id, error)

    def _on_dataset(self, message: msg.Dataset) -> None:
        if not self.beat.run_id or message.run_id != self.beat.run_id:
            return
        plant = self.config.plant
        try:
            data = messages.read_dataset(message)
            if (data.state_names, data.input_names) != (plant.states, plant.inputs):
                raise InputError("its names are not those of plant.states and plant.inputs.")
        except InputError as error:
            self.get_logger().warning(f"Ignored a data set: {error}")
            return
        if len(data) > self._samples:
            self._samples = len(data)
            measured = self.config.problem is not None and self.config.problem.measured
            self._start(0, data, self.config.to_problem(data.next_states[-1] if measured else None))

    def _on_request(self, request: msg.PlanRequest) -> None:
        if not self._samples or request.run_id != self.beat.run_id:
            return
        for request_id, job in self._jobs:
            if request_id:
                job.cancel()  # the controller only waits for its newest request
        try:
            problem = requested_problem(
                self.config,
                request.initial_mean,
                request.target_mean,
                request.target_covariance,
                request.horizon,
            )
        except InputError as error:
            self._refuse(request.request_id, error)
        else:
            self._start(request.request_id, None, problem)

    def _start(self, request_id: int, data: Dataset | None, problem: Problem) -> None:
        try:
            job = self._solver.solve(data, problem, dict(self.config.synthesis))
        except BrokenExecutor as error:
            self._refuse(request_id, error)
        else:
            self._jobs.append((request_id, job))

    def _publish(self, request_id: int, schedule: Schedule) -> None:
        plant = self.config.plant
        stored = StoredSchedule(schedule, plant.states, plant.inputs, self.sample_time)
        self._schedules.publish(
            messages.schedule_message(
                stored, stamp=self.stamp(), run_id=self.beat.run_id, request_id=request_id
            )
        )
        for warning in schedule.warnings:
            self.get_logger().warning(warning)

    def _refuse(self, request_id: int, cause: BaseException) -> None:
        error = (
            cause if isinstance(cause, DdcsError) else DdcsError(f"The solver failed: {cause!r}")
        )
        self._refusals.publish(
            msg.Refusal(
                run_id=self.beat.run_id,
                request_id=request_id,
                samples=self._samples,
                reason=str(error),
                more_data=bool(error.more_data),
                exit_status=error.exit_status,
            )
        )


def main() -> None:
    """Run the node."""
    solver = SolverProcess()
    try:
        process.run(lambda: Synthesizer(solver))
    finally:
        solver.kill()


if __name__ == "__main__":
    main()
