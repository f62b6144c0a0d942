"""The synthesizer's node, which may run on another computer."""

from concurrent.futures import Future
from dataclasses import asdict

from ddcs_ros import msg
from ddcs_ros.control.heartbeat import SYNTHESIZER
from ddcs_ros.control.links import Refusal
from ddcs_ros.control.practice.moves import Move
from ddcs_ros.control.practice.without_resets import PracticeRequest
from ddcs_ros.control.roles.synthesizer import SynthesizerRole
from ddcs_ros.errors import InputError
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.run_node import RunNode
from ddcs_ros.nodes.solver_process import SolverProcess
from ddcs_ros.synthesis import Dataset, Problem, Schedule


class SynthesizerNode(RunNode):
    """A `SynthesizerLink` over ROS."""

    role: SynthesizerRole

    def __init__(self, solver: SolverProcess) -> None:
        super().__init__(SYNTHESIZER)
        self._solver = solver
        self._warned: tuple[str, ...] = ()
        self._schedules = self.create_publisher(msg.GainSchedule, "schedule", messages.LATEST)
        self._moves = self.create_publisher(msg.Move, "move", messages.LATEST)
        self._refusals = self.create_publisher(msg.Refusal, "refusal", messages.LATEST)
        self.attach(SynthesizerRole(self.setup, self))
        self.create_subscription(msg.Dataset, "dataset", self._on_dataset, messages.LATCHED)
        self.create_subscription(
            msg.PlanRequest, "plan_request", self._on_request, messages.LATCHED
        )

    def solve(self, data: Dataset | None, problem: Problem) -> Future[Schedule]:
        """Start a synthesis in the solver's process."""
        return self.awaited(self._solver.solve(data, problem, dict(self.config.synthesis)))

    def practise(self, request: PracticeRequest) -> Future[Move | Schedule]:
        """Start the answer in the solver's process."""
        return self.awaited(self._solver.practise(request))

    def send_schedule(self, request_id: int, schedule: Schedule) -> None:
        """To the controller, and its new warnings to a user who may want to stop the run.

        A simulation that ends by itself leaves them to its summary.
        """
        self._schedules.publish(self._schedule_message(request_id, schedule))
        settings = self.role.settings
        for warning in schedule.warnings if settings.hold or not settings.simulated else ():
            if warning not in self._warned:
                self.get_logger().warning(warning)
        self._warned = schedule.warnings

    def send_move(self, request_id: int, move: Move) -> None:
        """To the controller."""
        schedule = self._schedule_message(request_id, move.schedule)
        self._moves.publish(messages.move_message(move, schedule))

    def send_refusal(self, refusal: Refusal) -> None:
        """To whoever asked."""
        self._refusals.publish(msg.Refusal(**asdict(refusal)))

    def _on_dataset(self, message: msg.Dataset) -> None:
        if not message.run_id or message.run_id != self.role.beat.run_id:
            return
        plant = self.config.plant
        try:
            data = messages.read_dataset(message)
            if (data.state_names, data.input_names) != (plant.states, plant.inputs):
                raise InputError("its names are not those of plant.states and plant.inputs.")
        except InputError as error:
            self.get_logger().warning(f"Ignored a data set: {error}")
        else:
            self.role.on_dataset(data)

    def _on_request(self, request: msg.PlanRequest) -> None:
        if request.run_id != self.role.beat.run_id:
            return
        try:
            problem = messages.read_problem_message(request)
            report = messages.read_report(request, self.config.n_states, self.config.n_inputs)
        except InputError as error:
            self.get_logger().warning(f"Ignored a plan request: {error}")
            return
        self.role.on_request(request.request_id, problem, report)

    def _schedule_message(self, request_id: int, schedule: Schedule) -> msg.GainSchedule:
        header = {"stamp": self.stamp(), "run_id": self.role.beat.run_id, "request_id": request_id}
        return messages.schedule_message(self.setup.stored(schedule), **header)


def main() -> None:
    """Run the node."""
    solver = SolverProcess()
    try:
        process.run(lambda: SynthesizerNode(solver))
    finally:
        solver.kill()


if __name__ == "__main__":
    main()
