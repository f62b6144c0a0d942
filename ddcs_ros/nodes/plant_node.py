"""The plant's topics, for the nodes that may command it."""

from contextlib import suppress
from importlib import import_module
from typing import Any

from rclpy.duration import Duration

from ddcs_ros.control.fields import JOINT_TRAJECTORY, TWIST_STAMPED, command_fields
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.run_node import RunNode, plant_topics


def message_class(type_name: str) -> Any:
    """The class of a type such as sensor_msgs/msg/JointState."""
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


class PlantNode(RunNode):
    """A `PlantLink` over ROS."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        plant = self.config.plant
        states, commands = plant_topics(self.config, self.get_namespace())
        self.state_topic: str = self.resolve_topic_name(states)
        self._fields = command_fields(plant.command_type, plant.inputs)
        self._stamped = plant.command_type == TWIST_STAMPED
        self._command = self._blank_command()
        self._commands = self.create_publisher(type(self._command), commands, messages.COMMANDS)
        self._commanded = False

    def send_command(self, values: list[float], stamp: int) -> None:
        """Publish it in the configured type."""
        self._fields.write(self._command, values)
        if self._stamped:
            time = self._command.header.stamp
            time.sec, time.nanosec = divmod(stamp, 10**9)
        self._commands.publish(self._command)
        self._commanded = True

    def command_doubt(self) -> str | None:
        """Why a command would not arrive yet, if so."""
        if self._commands.get_subscription_count():
            return None
        return (
            f"Nothing subscribes to {self._commands.topic_name}; "
            "check plant.command_topic and plant.command_type."
        )

    def close(self) -> None:
        """Wait, briefly, until the plant has acknowledged all commands.

        Not every middleware can, and a best-effort plant never does: hence the repeated safe input.
        """
        if self._commanded:
            with suppress(NotImplementedError, RuntimeError):
                self._commands.wait_for_all_acked(Duration(seconds=1))

    def _blank_command(self) -> Any:
        """A trajectory keeps a zero stamp, which means "now" on whatever clock the robot has."""
        plant = self.config.plant
        message = message_class(plant.command_type)()
        if self._stamped:
            message.header.frame_id = plant.command_frame
        elif plant.command_type == JOINT_TRAJECTORY:
            ramp = Duration(seconds=self.setup.settings.sample_time).to_msg()
            message.points = [message_class(f"{JOINT_TRAJECTORY}Point")(time_from_start=ramp)]
        return message
