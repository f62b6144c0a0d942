"""The configurations of docs/hardware.md, on stand-ins for those robots."""

import time

import numpy as np
from support.bench import Arm, Base
from support.bench_plant import CONFIG, DiffDrive, TrajectoryArm, TwistBase

from ddcs_ros.files.config import load_config
from ddcs_ros.files.logs import read_logs
from ddcs_ros.files.shipped import shipped_config


def run_to_the_hold(rig, name, **plant):
    """With the timeout of the other tests here, as the plant shares a busy computer."""
    rig.config.write_text(shipped_config(name).read_text())
    changes = {f"plant.{key}": value for key, value in plant.items()}
    rig.start(parameters={"safety.timeout": CONFIG["safety"]["timeout"], **changes})
    rig.status("waiting", "start service")
    assert "The safe input" in rig.log("watchdog")
    assert rig.call("start").success
    rig.status("holding")


def test_an_arm_under_the_trajectory_controller(rig):
    arm = TrajectoryArm(rig, Arm([1.5, -0.3]), period=0.01)
    arm.clock_offset = 10**18  # a stamp from our clock would be rejected as past
    run_to_the_hold(rig, "position_arm.yaml")
    np.testing.assert_allclose(arm.positions, [1.8, -0.6], atol=0.03)
    np.testing.assert_allclose(np.abs(arm.inputs[0] - [1.5, -0.3]), 0.03)
    rig.call("stop")
    assert set(rig.exits().values()) == {1}
    np.testing.assert_allclose(arm.positions, [1.8, -0.6], atol=0.03)
    assert np.abs(np.diff(arm.inputs, axis=0)).max() < 0.1, "the setpoint leapt"
    assert not arm.rejected


def test_a_mobile_base_on_a_clock_of_its_own(rig):
    base = DiffDrive(rig, Base(), period=0.02)
    base.clock_offset = 100 * 10**9 - time.time_ns()
    run_to_the_hold(rig, "mobile_base.yaml")
    np.testing.assert_allclose(base.positions, [0.5, 0], atol=0.06)
    rig.call("stop")
    assert set(rig.exits().values()) == {1}
    rig.until(lambda: base.commands[-1][1] == [0, 0], "the safe input")
    assert min(base.ages) > -0.01, "a stamp from the future disables the robot's own timeout"
    assert np.median(base.ages) < 0.05
    assert base.frames == {"base_link"}

    data = read_logs([rig.output], load_config(rig.output / "config.yaml")).data
    assert len(data) >= 250
    sent = set(map(tuple, base.inputs))
    assert set(map(tuple, data.inputs)) <= sent, "a state's column was read for an input"


def test_a_mobile_base_that_takes_a_plain_twist(rig):
    base = TwistBase(rig, Base(), period=0.02)
    run_to_the_hold(
        rig,
        "mobile_base.yaml",
        state_topic=base.state_topic,
        command_topic=base.command_topic,
        command_type="geometry_msgs/msg/Twist",
    )
    np.testing.assert_allclose(base.positions, [0.5, 0], atol=0.06)
    rig.call("stop")
    assert set(rig.exits().values()) == {1}
    rig.until(lambda: base.commands[-1][1] == [0, 0], "the safe input")
