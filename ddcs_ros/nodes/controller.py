"""The controller's node. `control/roles/controller.py` says what it does."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ddcs_ros import msg
from ddcs_ros.control.heartbeat import CONTROLLER
from ddcs_ros.control.links import PracticeReport
from ddcs_ros.control.roles.controller import ControllerRole
from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.deployment import admit
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.commanding_node import CommandingNode
from ddcs_ros.nodes.plan_message import RUNNING_PLAN, plan_message
from ddcs_ros.nodes.steer_server import SteerServer
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule


class ControllerNode(CommandingNode):
    """A `ControllerLink` over ROS."""

    role: ControllerRole

    def __init__(self) -> None:
        super().__init__(CONTROLLER)
        self._disk = ThreadPoolExecutor(1)
        self._requests = self.create_publisher(msg.PlanRequest, "plan_request", messages.LATCHED)
        self._plans = self.create_publisher(msg.GainSchedule, RUNNING_PLAN, messages.LATEST)
        role = ControllerRole(self.setup, self)
        self.attach(role)
        self.listen()
        self._steering = SteerServer(self, role.on_goal)
        self.create_subscription(msg.GainSchedule, "schedule", self._on_schedule, messages.LATCHED)
        if self.config.practice.trials:
            self.create_subscription(msg.Move, "move", self._on_move, messages.LATCHED)
        self.create_subscription(
            msg.Refusal,
            "refusal",
            lambda message: role.requests.on_refusal(messages.read_refusal(message)),
            messages.LATCHED,
        )

    def send_request(
        self, request_id: int, problem: SizedProblem, report: PracticeReport | None
    ) -> None:
        """To the synthesizer."""
        header = {"run_id": self.role.beat.run_id, "request_id": request_id}
        sample_time = self.role.settings.sample_time
        self._requests.publish(messages.request_message(problem, report, sample_time, **header))

    def show_plan(self, plan: RunningPlan) -> None:
        """To the viewer, from the thread that writes files: no error there can end the run."""
        self._disk.submit(lambda: self._plans.publish(plan_message(plan)))

    def on_disk(self, job: Callable[[], None]) -> None:
        """Start writing a file, after those that were started before."""

        def write() -> None:
            try:
                job()
            except DdcsError as error:
                self.log(str(error), error=True)

        self._disk.submit(write)

    def close(self) -> None:
        """Wait for the schedule files too."""
        super().close()
        self._disk.shutdown()

    def _on_schedule(self, message: msg.GainSchedule) -> None:
        self.role.requests.on_schedule(
            message.run_id, message.request_id, lambda: self._admitted(message)
        )

    def _on_move(self, message: msg.Move) -> None:
        schedule = message.schedule
        self.role.requests.on_schedule(
            schedule.run_id,
            schedule.request_id,
            lambda: messages.read_move(message, self._admitted(schedule)),
        )

    def _admitted(self, message: msg.GainSchedule) -> Schedule:
        return admit(messages.read_schedule_message(message), self.config)


def main() -> None:
    """Run the node."""
    process.run(ControllerNode)


if __name__ == "__main__":
    main()
