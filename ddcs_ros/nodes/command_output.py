"""The one way out to the plant."""

from importlib import import_module
from typing import Any

from rclpy.duration import Duration

from ddcs_ros.control.fields import TWIST_STAMPED, command_fields
from ddcs_ros.control.guards import Guards
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.member import Member


def message_class(type_name: str) -> Any:
    """The class of a type such as sensor_msgs/msg/JointState."""
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


class CommandOutput:
    """Publishes commands of the configured type, never NaN and never outside the input limits."""

    def __init__(self, node: Member) -> None:
        plant = node.config.plant
        kind = message_class(plant.command_type)
        self._node = node
        self._limits = Guards(node.config.sized_limits, plant.states)
        self._fields = command_fields(plant.command_type, plant.inputs)
        self._message = kind()
        self._stamped = plant.command_type == TWIST_STAMPED
        if self._stamped:
            self._message.header.frame_id = plant.command_frame
        self._publisher = node.create_publisher(
            kind, node.topic(plant.command_topic), messages.COMMANDS
        )

    def doubt(self) -> str | None:
        """Why a command would not arrive yet, if so."""
        if self._publisher.get_subscription_count():
            return None
        return (
            f"Nothing subscribes to {self._publisher.topic_name}; "
            "check plant.command_topic and plant.command_type."
        )

    def send(self, command: list[float]) -> list[float]:
        """Publish the command, clamped, and return what was published."""
        clamped = self._limits.clamp(command)
        self._fields.write(self._message, clamped)
        if self._stamped:
            self._message.header.stamp = self._node.stamp()
        self._publisher.publish(self._message)
        return clamped

    def send_safe(self) -> None:
        """Publish the safe input."""
        self.send(self._node.config.safety.safe_input.tolist())

    def flush(self) -> None:
        """Wait, briefly, until the plant has acknowledged all commands."""
        self._publisher.wait_for_all_acked(Duration(seconds=1))
