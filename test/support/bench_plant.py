"""The plants of `bench` behind a robot's topics, in real time."""

import math
import time
from collections import deque

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import bench
from trajectory_msgs.msg import JointTrajectory

CONFIG = bench.merged(bench.CONFIG, {"safety": {"timeout": 1.0}})
"""A long timeout, so that a busy computer does not trip it. benchmarks/safety.py times it."""


class BenchPlant:
    """Publishes best-effort every `period`, and holds its last command.

    It keeps up with the wall clock, whatever holds up this process or the nodes.

    Attributes:
        physics: the plant itself.
        silent, reading: the sensor sends nothing, or this in place of the state.
        delay: seconds that the link adds to each state.
        clock_offset: nanoseconds that the stamps are ahead of the wall clock.
        after_command: calls to make as the next command arrives, before another state leaves.
    """

    state_type, state_topic = JointState, "joint_states"
    command_type, command_topic = Float64MultiArray, "command"

    def __init__(self, rig, physics=None, period=0.025):
        self.physics = physics or bench.Spring()
        self.silent, self.reading, self.clock_offset = False, None, 0
        self.delay, self._underway, self.after_command = 0.0, deque(), deque()
        self._period = round(1e9 * period)
        self._publisher = rig.node.create_publisher(
            self.state_type, self.state_topic, qos_profile_sensor_data
        )
        rig.node.create_subscription(self.command_type, self.command_topic, self._on_command, 100)
        self.physics.advance(time.time_ns())
        rig.node.create_timer(period, self._tick)

    def __getattr__(self, name):
        """`state`, `commands`, `inputs` and `is_safe` are those of the physics."""
        return getattr(self.physics, name)

    def clock(self):
        """The robot's time."""
        return time.time_ns() + self.clock_offset

    def encode(self, values):
        joints = len(self.physics.joints)
        return JointState(
            name=["gripper", *self.physics.joints],
            position=[math.nan, *values[:joints]],
            velocity=[math.nan, *values[joints:]],
            effort=[math.nan] * (joints + 1),
        )

    def decode(self, message):
        return list(message.data)

    def _on_command(self, message):
        self.physics.command(self.decode(message), time.time_ns())
        while self.after_command:
            self.after_command.popleft()()

    def _tick(self):
        physics = self.physics
        periods = (time.time_ns() - physics.time + self._period // 10) // self._period
        if not periods:
            return
        physics.advance(physics.time + periods * self._period)
        message = self.encode([float(value) for value in self.reading or physics.read()])
        if hasattr(message, "header"):
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(physics.time + self.clock_offset, 10**9)
        if not self.silent:
            self._underway.append((physics.time, message))
        while self._underway and physics.time - self._underway[0][0] >= 1e9 * self.delay:
            self._publisher.publish(self._underway.popleft()[1])


class TwistBase(BenchPlant):
    """Odometry in, Twist out."""

    state_type, command_type = Odometry, Twist

    def encode(self, values):
        message = Odometry()
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, yaw, twist.linear.x, twist.angular.z = values
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return message

    def decode(self, message):
        assert message.linear.y == message.angular.x == 0
        return [message.linear.x, message.angular.z]


class DiffDrive(TwistBase):
    """The topics of diff_drive_controller. `ages` has those of the commands, by its clock."""

    state_topic, command_topic = "diff_drive_controller/odom", "diff_drive_controller/cmd_vel"
    command_type = TwistStamped

    def __init__(self, *arguments, **options):
        self.ages, self.frames = [], set()
        super().__init__(*arguments, **options)

    def decode(self, message):
        stamp = message.header.stamp
        self.ages.append(self.clock() / 1e9 - stamp.sec - stamp.nanosec / 1e9)
        self.frames.add(message.header.frame_id)
        return super().decode(message.twist)


class TrajectoryArm(BenchPlant):
    """The topic of joint_trajectory_controller. `rejected` has what that would not accept."""

    command_type, command_topic = JointTrajectory, "joint_trajectory_controller/joint_trajectory"

    def __init__(self, *arguments, **options):
        self.rejected = []
        super().__init__(*arguments, **options)

    def _on_command(self, message):
        stamp, joints = message.header.stamp, self.physics.joints
        [point] = message.points
        ramp = point.time_from_start.sec * 10**9 + point.time_from_start.nanosec
        starts = stamp.sec * 10**9 + stamp.nanosec
        if (
            sorted(message.joint_names) != sorted(joints)
            or len(point.positions) != len(joints)
            or any(point.velocities)
            or len(point.effort)
            or (starts and starts + ramp < self.clock())
        ):
            self.rejected.append(message)
            return
        positions = [point.positions[message.joint_names.index(joint)] for joint in joints]
        self.physics.command(positions, time.time_ns(), ramp)
