"""A MuJoCo arm behind the topics of ros2_control: physics and timing that are not ours.

Like hardware it runs freely, takes no part in a run, and holds its last command for ever. It
publishes best-effort, with its joints in a new order each time and noise on its encoders.
"""

import contextlib
import sys
from importlib.util import find_spec

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ddcs_ros.files.shipped import shipped_config

_PERIOD = 0.005  # seconds
_POSITION_NOISE = 1e-3  # rad
_VELOCITY_NOISE = 1e-2  # rad/s


class MujocoArm(Node):
    """Stands in for joint_state_broadcaster and a forward command controller."""

    def __init__(self) -> None:
        import mujoco

        super().__init__("mujoco_arm")
        self._advance = mujoco.mj_step
        self._model = mujoco.MjModel.from_xml_path(str(shipped_config("arm.xml")))
        self._data = mujoco.MjData(self._model)
        self._joints = [self._model.joint(i).name for i in range(self._model.njnt)]
        self._rng = np.random.default_rng(0)
        self._states = self.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
        self.create_subscription(
            Float64MultiArray, "effort_controller/commands", self._on_command, 10
        )
        self._epoch = self.get_clock().now().nanoseconds
        self.create_timer(_PERIOD, self._step)

    def _on_command(self, message: Float64MultiArray) -> None:
        if len(message.data) == self._model.nu:
            self._data.ctrl[:] = message.data

    def _step(self) -> None:
        """Catch up with the clock: a machine does not wait for a busy computer."""
        elapsed = (self.get_clock().now().nanoseconds - self._epoch) / 1e9
        periods = int((elapsed - self._data.time) / _PERIOD + 0.25)
        if periods < 1:
            return
        self._advance(self._model, self._data, periods * round(_PERIOD / self._model.opt.timestep))
        order = self._rng.permutation(len(self._joints))
        message = JointState(
            name=[self._joints[i] for i in order],
            position=self._rng.normal(self._data.qpos[order], _POSITION_NOISE).tolist(),
            velocity=self._rng.normal(self._data.qvel[order], _VELOCITY_NOISE).tolist(),
            effort=[np.nan] * len(order),
        )
        stamp = self._epoch + round(1e9 * self._data.time)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        self._states.publish(message)


def main() -> None:
    """Run the arm until interrupted."""
    if find_spec("mujoco") is None:
        sys.exit("error: this example needs MuJoCo; pip install mujoco.")
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(MujocoArm())


if __name__ == "__main__":
    main()
