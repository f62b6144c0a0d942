"""The collector's node. `control/roles/collector.py` says what it does."""

from ddcs_ros import msg
from ddcs_ros.control.heartbeat import COLLECTOR
from ddcs_ros.control.roles.collector import CollectorRole
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.commanding_node import CommandingNode
from ddcs_ros.synthesis import Dataset


class CollectorNode(CommandingNode):
    """A `CollectorLink` over ROS."""

    def __init__(self) -> None:
        super().__init__(COLLECTOR)
        self._datasets = self.create_publisher(msg.Dataset, "dataset", messages.LATEST)
        role = CollectorRole(self.setup, self)
        self.attach(role)
        self.listen()
        self.create_subscription(
            msg.Refusal,
            "refusal",
            lambda message: role.on_refusal(messages.read_refusal(message)),
            messages.LATCHED,
        )

    def send_dataset(self, data: Dataset) -> None:
        """To the synthesizer."""
        header = {"stamp": self.stamp(), "run_id": self.role.beat.run_id}
        sample_time = self.setup.settings.sample_time
        self._datasets.publish(messages.dataset_message(data, sample_time, **header))


def main() -> None:
    """Run the node."""
    process.run(CollectorNode)


if __name__ == "__main__":
    main()
