"""The controller's node. `control/roles/controller.py` says what it does."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ddcs_ros import msg
from ddcs_ros.control.heartbeat import CONTROLLER
from ddcs_ros.control.roles.controller import ControllerRole
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.deployment import admit
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.commanding_node import CommandingNode
from ddcs_ros.nodes.steer_server import SteerServer
from ddcs_ros.synthesis.core.problem import SizedProblem


class ControllerNode(CommandingNode):
    """A `ControllerLink` over ROS."""

    role: ControllerRole

    def __init__(self) -> None:
        super().__init__(CONTROLLER)
        self._disk = ThreadPoolExecutor(1)
        self._requests = self.create_publisher(msg.PlanRequest, "plan_request", messages.LATEST)
        role = ControllerRole(self.setup, self)
        self.attach(role)
        self.listen()
        self._steering = SteerServer(self, role.on_goal)
        self.create_subscription(msg.GainSchedule, "schedule", self._on_schedule, messages.LATCHED)
        self.create_subscription(
            msg.Refusal,
            "refusal",
            lambda message: role.requests.on_refusal(messages.read_refusal(message)),
            messages.LATCHED,
        )

    def send_request(self, request_id: int, problem: SizedProblem) -> None:
        """To the synthesizer."""
        self._requests.publish(
            msg.PlanRequest(
                run_id=self.role.beat.run_id,
                request_id=request_id,
                horizon=problem.horizon,
                initial_mean=messages.flat(problem.initial_mean),
                target_mean=messages.flat(problem.target_mean),
                target_covariance=messages.flat(problem.target_covariance),
            )
        )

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
            message.run_id,
            message.request_id,
            lambda: admit(messages.read_schedule_message(message), self.config),
        )


def main() -> None:
    """Run the node."""
    process.run(ControllerNode)


if __name__ == "__main__":
    main()
