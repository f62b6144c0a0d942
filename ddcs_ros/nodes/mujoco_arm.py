"""A MuJoCo arm behind the topics of ros2_control: physics and timing that are not ours.

Like hardware it runs freely, takes no part in a run, and holds its last command for ever. It
publishes best-effort, with its joints in a new order each time and no efforts. The physics are in
`ddcs_ros.simulation.arm`.
"""

import contextlib
import signal
import sys
from importlib.util import find_spec

import numpy as np
import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ddcs_ros.files.shipped import shipped_config
from ddcs_ros.simulation.arm import SimulatedArm


class MujocoArm(Node):
    """Stands in for joint_state_broadcaster and a forward command controller."""

    def __init__(self) -> None:
        super().__init__("mujoco_arm")
        self._arm = SimulatedArm(shipped_config("arm.xml"))
        # As a forward command controller does, so that `ddcs init` can tell the commands' order.
        fixed = ParameterDescriptor(read_only=True)
        self.declare_parameter("joints", list(self._arm.joints), fixed, ignore_override=True)
        self.declare_parameter("interface_name", "effort", fixed, ignore_override=True)
        self._rng = np.random.default_rng(0)
        self._states = self.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
        self.create_subscription(
            Float64MultiArray, "effort_controller/commands", self._on_command, 10
        )
        self._epoch = self.get_clock().now().nanoseconds
        self.create_timer(self._arm.period / 1e9, self._step)

    def _elapsed(self) -> int:
        return self.get_clock().now().nanoseconds - self._epoch

    def _on_command(self, message: Float64MultiArray) -> None:
        self._arm.command(message.data, self._elapsed())

    def _step(self) -> None:
        arm = self._arm
        if not arm.advance(self._elapsed()):
            return
        order = self._rng.permutation(len(arm.joints))
        positions, velocities = arm.measured.reshape(2, -1)[:, order].tolist()
        message = JointState(
            name=[arm.joints[i] for i in order],
            position=positions,
            velocity=velocities,
            effort=[np.nan] * len(order),
        )
        stamp = self._epoch + arm.time
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        self._states.publish(message)


def main() -> None:
    """Run the arm until interrupted."""
    if find_spec("mujoco") is None:
        sys.exit("error: this example needs MuJoCo; pip install mujoco.")
    # rclpy's own handler would close the context while a state is being published.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        rclpy.spin(MujocoArm())


if __name__ == "__main__":
    main()
