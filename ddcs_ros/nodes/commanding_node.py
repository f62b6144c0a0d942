"""What the nodes of the collector and the controller share: the states, and the diagnostics."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ddcs_ros.control.heartbeat import ABORTED, PRACTISING
from ddcs_ros.control.roles.commanding import CommandingRole
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.plant_node import PlantNode, message_class

T = TypeVar("T")


class CommandingNode(PlantNode):
    """A `CommandingLink` over ROS."""

    role: CommandingRole

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._thread = ThreadPoolExecutor(1)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.spinner.every(1.0, self._publish_diagnostics)

    def listen(self) -> None:
        """Hand the role its states."""
        kind = message_class(self.config.plant.state_type)
        self._states = self.spinner.subscribe(
            kind, self.state_topic, self.role.on_state, messages.STREAM, urgent=True
        )

    def stop_listening(self) -> None:
        """No more states are wanted."""
        self.spinner.unsubscribe(self._states)

    def in_background(self, job: Callable[[], T]) -> Future[T]:
        """Start a computation on a thread."""
        return self.awaited(self._thread.submit(job))

    def _publish_diagnostics(self) -> None:
        beat = self.role.beat
        if beat.released:
            return
        figures, worries = self.role.health.summary(self.steady_time())
        remarks = [beat.reason, *worries] if beat.reason else worries
        usual = beat.phase == PRACTISING and not worries  # its reason says how a trial went
        level = DiagnosticStatus.WARN if remarks and not usual else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if beat.phase == ABORTED else level,
            name=f"ddcs_ros: {self.get_fully_qualified_name()}",
            hardware_id=self.state_topic,
            message=" ".join(remarks) or beat.phase,
            values=[KeyValue(key=k, value=v) for k, v in {"phase": beat.phase, **figures}.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.stamp()
        self._diagnostics.publish(report)
