"""The simulator's node: a linear plant behind the topics of a robot. Only it reads A and B."""

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ddcs_ros.control.fields import JointFields
from ddcs_ros.control.heartbeat import SIMULATOR
from ddcs_ros.files.simulator_setup import simulated_plant
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.run_node import RunNode, plant_topics
from ddcs_ros.simulation.role import SimulatorRole


class SimulatorNode(RunNode):
    """A `SimulatorLink` over ROS."""

    def __init__(self) -> None:
        super().__init__(SIMULATOR)
        role = SimulatorRole(self.setup, self, simulated_plant(self.config))
        self.attach(role)
        states, commands = plant_topics(self.config, self.get_namespace())
        self._fields = JointFields(self.config.plant.states)
        self._states = self.create_publisher(JointState, states, 10)
        self.spinner.subscribe(
            Float64MultiArray,
            commands,
            lambda message: role.on_command(message.data),
            messages.COMMANDS,
        )
        settings = role.settings
        if not settings.lock_step:
            self.spinner.every(settings.sample_time, role.on_sample_time)

    def send_state(self, values: list[float], stamp: int, frame: str) -> None:
        """Publish a measurement."""
        message = JointState()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        message.header.frame_id = frame
        self._fields.write(message, values)
        self._states.publish(message)

    def shared_topic(self) -> str | None:
        """The name of the state topic, if something else publishes on it too."""
        topic = self._states.topic_name
        return topic if self.count_publishers(topic) > 1 else None


def main() -> None:
    """Run the node."""
    process.run(SimulatorNode)


if __name__ == "__main__":
    main()
