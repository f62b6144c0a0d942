"""`ddcs init`, `check`, `start` and `stop`, on robots of which they are told nothing."""

import re
import sys
from collections import deque

import numpy as np
import pytest
import rclpy
import yaml
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from support.bench import Base
from support.bench_plant import CONFIG, BenchPlant, DiffDrive
from support.rig import LATCHED


def ddcs(rig, command, *arguments, status=0, namespace=None):
    """Run it to its end, and give what it printed."""
    name = f"{command}-{len(rig.processes)}"
    line = [sys.executable, "-m", "ddcs_ros.cli", command, *map(str, arguments)]
    rig.fork(name, [*line, "--namespace", namespace or rig.namespace])
    assert rig.exits(name) == {name: status}, rig.log(name)
    return rig.log(name)


def first_run(rig, **filled):
    """What the README says to do, up to the hold.

    Besides the lines with FILL_IN, only the timeout is changed. It is that of the other tests here,
    as the plant shares a busy computer.
    """
    rig.config.unlink()
    ddcs(rig, "init", "--output", rig.config, "--seconds", 1)
    text = rig.config.read_text()
    for key, value in filled.items():
        text, count = re.subn(rf"(?m)^(  {key}: ).*FILL_IN.*", rf"\g<1>{value}", text)
        assert count == 1
    timeout = f"  timeout: {CONFIG['safety']['timeout']}"
    rig.config.write_text(re.sub(r"(?m)^  timeout: .*", timeout, text))
    rig.ddcs_run()
    rig.status("waiting", "start service")
    assert "Starting" in ddcs(rig, "start")
    rig.status("holding")


def test_the_mujoco_arm_is_held_on_target(rig):
    pytest.importorskip("mujoco", reason="the example needs the extra `mujoco`")
    angles = deque(maxlen=200)

    def listen(message):
        angles.append([message.position[message.name.index(j)] for j in ("shoulder", "elbow")])

    rig.node.create_subscription(JointState, "joint_states", listen, qos_profile_sensor_data)
    rig.spawn("arm", rig.node_command("mujoco_arm"))
    rig.until(lambda: angles)
    first_run(
        rig,
        target_mean=[0.3, 0.2, 0, 0],
        input_min=[-10, -5],
        input_max=[10, 5],
        state_min=[-1.2, -1.5, -6, -8],
        state_max=[1.2, 1.5, 6, 8],
    )
    angles.clear()
    rig.until(lambda: len(angles) == angles.maxlen)
    np.testing.assert_allclose(np.median(list(angles), axis=0), [0.3, 0.2], atol=0.02)
    rig.processes["arm"].terminate()
    assert rig.exits("arm") == {"arm": 0}


def test_a_mobile_base_is_held_on_target_and_stopped(rig):
    base = DiffDrive(rig, Base(), period=0.02)
    first_run(
        rig,
        target_mean=[0.5, 0, 0, 0],
        input_min=[-0.5, -1],
        input_max=[0.5, 1],
        state_min=[-0.5, -0.5, -1, -2],
        state_max=[1, 0.5, 1, 2],
    )
    np.testing.assert_allclose(base.positions, [0.5, 0], atol=0.06)
    assert "under way" in ddcs(rig, "check", rig.config, status=1)
    assert "has begun" in ddcs(rig, "start", status=1)
    ddcs(rig, "stop")
    assert rig.exits("ddcs") == {"ddcs": 1}
    rig.until(lambda: base.commands[-1][1] == [0, 0], "the safe input")


def test_init_and_check_read_the_robot_and_command_nothing(rig):
    plant = BenchPlant(rig)
    limit = '<limit lower="-3" upper="4" effort="7" velocity="5"/>'
    urdf = f'<robot><joint name="mass" type="prismatic">{limit}</joint></robot>'
    rig.node.create_publisher(String, "robot_description", LATCHED).publish(String(data=urdf))
    ddcs(rig, "init", "--output", "new.yaml", "--seconds", 1, "--inputs", "mass/effort")
    drafted = yaml.safe_load((rig.folder / "new.yaml").read_text())
    assert drafted["plant"]["states"] == ["mass/position", "mass/velocity"]
    assert drafted["limits"]["state_min"] == [-3, -5]
    assert drafted["limits"]["input_max"] == [7]
    assert round(drafted["sample_time"] / 0.025, 6).is_integer()

    printed = ddcs(rig, "check", rig.config)
    assert "force from -8 to 8" in printed
    assert "force = 0.123" in printed
    assert "A run could start." in printed
    assert "warning" not in printed
    assert not plant.commands


def test_check_says_what_is_in_the_way(rig):
    plant = BenchPlant(rig)
    plant.reading = [6, 0]
    rig.node.create_publisher(Float64MultiArray, "command", 1)
    rig.configure(CONFIG, safety={"connect_timeout": 3})
    printed = ddcs(rig, "check", rig.config, status=1)
    assert "mass/position reads 6, past limits.state_max" in printed
    assert "rig also publishes" in printed
    assert not plant.commands


@pytest.mark.parametrize(
    ("name", "qos", "status", "answer"),
    [
        ("_drive", 1, 0, "_drive takes"),  # A program that uses DDS without ROS has such a name.
        ("rosbag2_recorder", 1, 1, "No controller takes"),
        ("drive", LATCHED, 1, "transient local subscription"),
        ("drive", QoSProfile(depth=1, deadline=Duration(seconds=1)), 1, "Subscription deadline is"),
    ],
)
def test_check_tells_who_would_get_the_commands(rig, name, qos, status, answer):
    BenchPlant(rig)
    rig.configure(CONFIG, plant={"command_topic": "drive"}, safety={"connect_timeout": 3})
    other = rclpy.create_node(name, namespace=rig.namespace, context=rig.node.context)
    try:
        other.create_subscription(Float64MultiArray, "drive", print, qos)
        assert answer in ddcs(rig, "check", rig.config, status=status)
    finally:
        other.destroy_node()


def test_a_gripper_that_shares_the_state_topic_is_left_out_and_named(rig):
    BenchPlant(rig)
    hand = rclpy.create_node("hand", namespace=rig.namespace, context=rig.node.context)
    try:
        publisher = hand.create_publisher(JointState, "joint_states", 1)
        fingers = JointState(name=["f1", "f2"], position=[0.0, 0.0], velocity=[0.0, 0.0])
        rig.node.create_timer(0.05, lambda: publisher.publish(fingers))
        ddcs(rig, "init", "--output", "new.yaml", "--seconds", 1, "--inputs", "mass/effort")
        printed = ddcs(rig, "check", rig.config)
    finally:
        for timer in list(rig.node.timers):
            timer.cancel()
        hand.destroy_node()
    drafted = yaml.safe_load((rig.folder / "new.yaml").read_text())
    assert drafted["plant"]["states"] == ["mass/position", "mass/velocity"]
    assert re.search(r"warning: \S*hand and \S*rig publish on", printed)
