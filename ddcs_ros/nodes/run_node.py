"""What every node of a run has: the configuration, and a role with its heartbeats and status."""

import re
from concurrent.futures import Future
from time import monotonic
from typing import Any, TypeVar

from rclpy.node import Node

from ddcs_ros import msg
from ddcs_ros.control.heartbeat import Heartbeat
from ddcs_ros.control.roles.base import Role
from ddcs_ros.files.config import Config
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.nodes import messages
from ddcs_ros.nodes.launch_spec import SIMULATED_NAMESPACE
from ddcs_ros.nodes.parameters import declare_config
from ddcs_ros.nodes.spinning import Spinner

T = TypeVar("T")


def plant_topics(config: Config, namespace: str) -> tuple[str, str]:
    """Those of the states and of the commands, for a node in that namespace.

    A simulation's are never absolute, and its commands never leave a namespace that is kept
    for simulations. So they cannot reach a robot, however late DDS finds that.
    """
    states, commands = config.plant.state_topic, config.plant.command_topic
    if config.simulator is None:
        return states, commands
    own = re.match(f"/{SIMULATED_NAMESPACE}([_/]|$)", namespace)
    return states.lstrip("/"), ("" if own else f"{SIMULATED_NAMESPACE}/") + commands.lstrip("/")


class RunNode(Node):
    """The `Link` of a role over ROS. Subclasses make the role, and pass it to `attach`.

    Attributes:
        spinner: runs the callbacks. Give it the timers, and the topics that are frequent.
    """

    role: Role

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.config = declare_config(self)
        sim_time = bool(self.get_parameter("use_sim_time").value)
        self.setup = ConfiguredRun(self.config, sim_time=sim_time)
        self.spinner = Spinner(self)
        self._heartbeats = self.create_publisher(msg.Heartbeat, "heartbeat", messages.STREAM)
        self._status = self.create_publisher(msg.Status, "status", messages.LATEST)

    def attach(self, role: Role) -> None:
        """Hand the role its heartbeats and ticks from now on."""
        self.role = role
        self.spinner.subscribe(
            msg.Heartbeat,
            "heartbeat",
            lambda message: role.on_heartbeat(messages.read_heartbeat(message)),
            messages.STREAM,
        )
        self._ticks = self.spinner.every(role.tick_period, self._tick)

    def _tick(self) -> None:
        self.role.on_tick()
        self._ticks.period = self.role.tick_period

    def awaited(self, job: Future[T]) -> Future[T]:
        """The same job, of whose end the role is told at once."""
        job.add_done_callback(lambda _: self.spinner.soon(self.role.on_job_done))
        return job

    def steady_time(self) -> float:
        """Seconds on a clock that never jumps."""
        return monotonic()

    def ros_time(self) -> int:
        """Nanoseconds on the ROS clock."""
        return int(self.get_clock().now().nanoseconds)

    def stamp(self) -> Any:
        """The ROS time, for a message."""
        return self.get_clock().now().to_msg()

    def send_heartbeat(self, beat: Heartbeat) -> None:
        """To the other nodes."""
        self._heartbeats.publish(messages.heartbeat_message(beat, self.stamp()))

    def send_status(self, beat: Heartbeat) -> None:
        """To the user's programs."""
        self._status.publish(messages.status_message(beat, self.stamp()))

    def log(self, text: str, *, error: bool = False) -> None:
        """To the terminal and to /rosout."""
        if error:
            self.get_logger().error(text)
        else:
            self.get_logger().info(text)

    def close(self) -> None:
        """Hook: the process is about to exit."""

    def leave(self) -> int:
        """Finish the run folder if that falls to this node, and give the exit status."""
        self.spinner.close()
        self.close()
        beat = self.role.beat
        if not self.role.peers.closes_folder():
            return beat.exit_status
        from ddcs_ros.files.closing import close_run  # brings Matplotlib, so not before now

        problems = close_run(RunFolder(beat.folder), beat.phase, beat.reason, beat.exit_status)
        for problem in problems:
            self.log(problem, error=True)
        return beat.exit_status or int(bool(problems))
