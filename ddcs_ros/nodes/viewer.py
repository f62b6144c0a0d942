"""The viewer's node, which publishes `markers`.

It is no part of the run: it sends no heartbeat and no command, and no node waits for it.
"""

import os
import time
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import Marker, MarkerArray

from ddcs_ros import msg
from ddcs_ros.control.fields import OdometryFields, stamp_and_frame, state_fields
from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.nodes import messages, process
from ddcs_ros.nodes.launch_spec import VIEWER
from ddcs_ros.nodes.markers import marker
from ddcs_ros.nodes.parameters import declare_config
from ddcs_ros.nodes.plan_message import RUNNING_PLAN, read_plan_message
from ddcs_ros.nodes.plant_node import message_class
from ddcs_ros.nodes.run_node import plant_topics
from ddcs_ros.view.picture import Picture

_PERIOD = 0.1  # seconds between pictures of the plant
_REPEAT = 1.0  # seconds between whole pictures, for a subscriber that came late or lost one
_STATES = QoSProfile(depth=4, reliability=ReliabilityPolicy.BEST_EFFORT)
"""More than the newest, which may always be of other joints that share the topic."""
_CALLBACKS = _STATES.depth + 2  # in a period: those states, a plan, and the clock
_NICENESS = 10
_DEFAULT_FRAME = "map"


class ViewerNode(Node):
    """Listens to the plant and the controller, but only while something subscribes to `markers`."""

    def __init__(self) -> None:
        super().__init__(VIEWER, automatically_declare_parameters_from_overrides=True)
        self._config = config = declare_config(self)
        setup = ConfiguredRun(config)
        stored = setup.deployed_plan()
        self._goal = RunningPlan.awaited(
            stored.schedule.problem if stored else setup.first_problem()
        )
        self._fields = state_fields(config.plant.state_type, config.plant.states)
        self._publisher = self.create_publisher(MarkerArray, "markers", messages.LATEST)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self)
        self._inputs: list[Any] = []
        self._picture: Picture
        self._state: Any = None
        self._state_frame = self._announced = ""
        self._backdrop: list[Marker] = []
        self._repeat_at = self._stale_at = -inf
        self._subscribers = 0

    def update(self) -> None:
        """Take in the newest plan and state, and draw. Those in between are never read."""
        subscribers = self._publisher.get_subscription_count()
        if subscribers > self._subscribers:
            self._repeat_at = -inf
        self._subscribers = subscribers
        if subscribers and not self._inputs:
            self._listen()
        while self._inputs and not subscribers:
            self.destroy_subscription(self._inputs.pop())
        for _ in range(_CALLBACKS if subscribers else 1):
            self._executor.spin_once(0)
        if subscribers:
            self._draw()

    def _listen(self) -> None:
        plant = self._config.plant
        self._picture = Picture(self._config, self._goal)
        topic = plant_topics(self._config, self.get_namespace())[0]
        kind = message_class(plant.state_type)
        self._inputs = [
            self.create_subscription(
                msg.GainSchedule, RUNNING_PLAN, self._on_plan, messages.LATEST
            ),
            self.create_subscription(kind, topic, self._on_state, _STATES),
        ]

    def _on_plan(self, message: msg.GainSchedule) -> None:
        self._picture.follow(read_plan_message(message, self._config.plant.states))

    def _on_state(self, message: Any) -> None:
        if self._fields.read(message) is not None:  # a topic may carry other joints too
            self._state = message

    def _move_plant(self, message: Any) -> None:
        stamp, frame = stamp_and_frame(message)
        stamp = stamp or self.get_clock().now().nanoseconds
        if frame != self._state_frame:  # as at each of the simulator's resets
            self._state_frame = frame
            self._picture.forget_trail()
        planned = self._picture.planned_state(stamp)
        if planned is not None and isinstance(self._fields, OdometryFields):
            self._fields.align(planned.tolist())  # whole turns were counted before we listened
        self._picture.move_plant(np.array(self._fields.read(message)), stamp)

    def _draw(self) -> None:
        picture, now = self._picture, time.monotonic()
        state, self._state = self._state, None
        if state is not None:
            self._move_plant(state)
            self._stale_at = now + max(self._config.safety.timeout or 0, _REPEAT)
        elif now > self._stale_at:
            picture.forget_trail()
        own_frame = self._state_frame if self._config.simulator is None else ""
        frame = self._config.view.frame or own_frame or _DEFAULT_FRAME
        if picture.changed or self._backdrop[0].header.frame_id != frame:
            self._backdrop = [marker(shape, frame) for shape in picture.backdrop()]
            self._repeat_at = -inf
        if whole := now >= self._repeat_at:
            self._repeat_at = now + _REPEAT
        if whole or state is not None:
            plant = [marker(shape, frame) for shape in picture.plant()]
            self._publisher.publish(MarkerArray(markers=self._backdrop + plant if whole else plant))
        if state is not None and frame != self._announced:
            self._announced, (across, up) = frame, picture.names
            self.get_logger().info(
                f"{self._publisher.topic_name} shows {up} over {across}, in the frame {frame}."
            )


def main() -> None:
    """Run the node until a signal comes, or the program that started it ends."""
    os.nice(_NICENESS)  # before DDS starts its threads, which inherit it
    caught = process.begin()
    node = process.created(ViewerNode)
    # Any other thread then displaces this one at once. Niceness alone lets it finish a picture.
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    is_orphan = process.orphan_test()
    while not (caught or is_orphan()):
        node.update()
        time.sleep(_PERIOD)
    node.destroy_node()
    rclpy.shutdown()
    os._exit(0)  # at this priority, Python's own clean-up could keep the user waiting for seconds


if __name__ == "__main__":
    main()
