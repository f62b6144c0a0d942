"""Message types, sensors that will not do, and clocks."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped, Wrench
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support.bench_plant import CONFIG, BenchPlant

DRIVE = {
    "problem": {"target_mean": [1, 4], "target_covariance": 0.001},  # the yaw passes pi
    "experiment": {"offset": 0},
}


class Base(BenchPlant):
    """Its position and heading follow two velocities."""

    state_type = Odometry
    command_type = Twist
    rates = np.array([[0, 0, 1, 0, 0], [0, 0, 0, 1, 0]])

    def encode(self, state):
        message = Odometry()
        self.set_stamp(message)
        pose = message.pose.pose
        pose.position.x = state[0]
        pose.orientation.z, pose.orientation.w = math.sin(state[1] / 2), math.cos(state[1] / 2)
        return message

    def decode(self, message):
        assert message.linear.y == message.angular.x == 0
        return [message.linear.x, message.angular.z]


class StampedBase(Base):
    command_type = TwistStamped

    def decode(self, message):
        self.header = message.header
        return super().decode(message.twist)


class Thrusters(Base):
    state_type = Float64MultiArray
    command_type = Wrench

    def encode(self, state):
        return Float64MultiArray(data=state)

    def decode(self, message):
        return [message.force.x, message.torque.z]


def connect(rig, plant, inputs, **changes):
    def name(kind):
        return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"

    section = {
        "states": ["position/x", "orientation/yaw"],
        "inputs": inputs,
        "state_type": name(plant.state_type),
        "command_type": name(plant.command_type),
        "command_frame": "base_link",
    }
    rig.configure(CONFIG, plant=section, **DRIVE | changes)


def arrives_and_stops(rig, plant):
    rig.status("holding")
    rig.until(lambda: np.abs(plant.state - [1, 4]).max() < 1e-3, "the target")
    rig.call("stop")
    rig.exits()
    assert plant.is_safe


def test_odometry_in_twist_out(rig):
    plant = Base(rig)
    connect(rig, plant, ["linear/x", "angular/z"])
    rig.start()
    arrives_and_stops(rig, plant)


def test_nodes_that_first_saw_different_turns_agree_on_the_heading(rig):
    plant = Base(rig)
    plant.state[1] = 3.1
    connect(rig, plant, ["linear/x", "angular/z"])
    rig.start("watchdog", "collector")
    rig.until(
        lambda: any("collector" in d.name and d.message == "waiting" for d in rig.diagnostics)
    )
    plant.state[1] = 3.2  # the controller will first read this as -3.08
    rig.start("controller", "synthesizer")
    arrives_and_stops(rig, plant)


def test_unstamped_array_in_wrench_out(rig):
    plant = Thrusters(rig, period=0.1, sample_time=0.1)
    connect(rig, plant, ["force/x", "torque/z"], sample_time=0.1)
    rig.start()
    arrives_and_stops(rig, plant)


def test_stamped_commands_follow_the_simulated_clock(rig):
    plant = StampedBase(rig, sample_time=0.1)
    plant.time = 10**9
    clock = rig.node.create_publisher(Clock, "/clock", 10)

    def tell_time():
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(plant.time, 10**9)
        clock.publish(message)

    rig.node.create_timer(0.01, tell_time)
    connect(rig, plant, ["linear/x", "angular/z"], sample_time=0.1)
    rig.ddcs_run("--use-sim-time")
    rig.status("holding")
    assert plant.header.frame_id == "base_link"
    assert abs(plant.header.stamp.sec - plant.time / 1e9) < 2
    plant.time = 10**9
    rig.status("aborted", "jumped back")
    rig.until(lambda: plant.is_safe)


def test_other_publishers_on_the_topic_are_ignored(rig, plant):
    other = rig.node.create_publisher(JointState, "joint_states", 10)
    rig.node.create_timer(0.03, lambda: other.publish(JointState(name=["head"], position=[9e9])))
    rig.start()
    rig.status("holding")
    rig.until(lambda: abs(plant.state[0] - 1) < 1e-3, "the target")


@pytest.mark.parametrize(
    ("period", "changes", "sayings"),
    [
        (0.2, {}, ["too slow", "5 Hz", "20 Hz"]),
        (0.025, {"state_topic": "elsewhere"}, ["elsewhere is silent"]),
        (0.025, {"command_topic": "elsewhere"}, ["Nothing subscribes to", "elsewhere"]),
        (0.025, {"states": ["mas/position", "mass/velocity"]}, ["has mas/pos", "gripper/position"]),
    ],
)
def test_a_connection_that_will_not_do_is_named_and_nothing_is_sent(rig, period, changes, sayings):
    plant = BenchPlant(rig, period)
    rig.configure(CONFIG, plant=changes, safety={"connect_timeout": 8})
    rig.start()
    reason = rig.status("aborted", "connect_timeout").reason
    assert all(saying in reason for saying in sayings), reason
    assert set(rig.exits().values()) == {1}
    assert not plant.commands
