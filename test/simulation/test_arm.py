"""The MuJoCo arm in simulated time."""

import numpy as np
import pytest
from support.simulated import SteppedArm

from ddcs_ros.files.config import load_config
from ddcs_ros.files.shipped import shipped_config
from ddcs_ros.learning import learn
from ddcs_ros.simulation.arm import SimulatedArm

pytest.importorskip("mujoco", reason="the example needs the extra `mujoco`")

MS = 1_000_000
COUNT = 2 * np.pi / 16384


def new_arm():
    return SimulatedArm(shipped_config("arm.xml"))


def test_a_command_acts_after_the_delay_and_builds_up_through_the_lag():
    arm = new_arm()
    arm.command([5, 0], 100 * MS)
    speeds = []
    for time in range(115, 145, 5):
        arm.advance(time * MS)
        speeds.append(arm.state[2])
    first, *_, last = np.diff(speeds)
    assert speeds[0] == 0
    assert 0 < first < last / 3


def test_an_arm_that_was_held_up_moves_as_one_that_was_not():
    prompt, held_up = new_arm(), new_arm()
    for time in range(0, 400 * MS, 7 * MS):
        prompt.advance(time)
        for arm in (prompt, held_up):
            arm.command([np.sin(time / 1e8), 0.5], time)
    assert held_up.advance(time)
    assert held_up.time == prompt.time <= time
    assert (held_up.state == prompt.state).all()
    assert (held_up.measured == prompt.measured).all()
    assert not held_up.advance(time)
    assert not held_up.advance(0)


def test_the_joints_stick_under_small_torques_and_ignore_malformed_ones():
    arm = new_arm()
    for torques in ([0.12, -0.05], [9], [9, 9, 9], [np.nan, 9]):
        arm.command(torques, 0)
    arm.advance(2000 * MS)
    assert not arm.measured.any()


def test_positions_are_counts_and_velocities_their_differences():
    arm = new_arm()
    arm.command([2, 1], 0)
    arm.advance(200 * MS)
    before = arm.measured[:2]
    arm.advance(205 * MS)
    assert arm.measured[:2] == pytest.approx(COUNT * (arm.state[:2] / COUNT).round())
    assert arm.measured[2:] == pytest.approx((arm.measured[:2] - before) / 0.005)
    assert arm.measured[2:].all()


def test_the_shipped_example_is_learned_steered_and_held():
    path = shipped_config("mujoco_arm.yaml")
    plant = SteppedArm(load_config(path).sample_time)
    schedule = learn(plant, path)
    controller, measured, angles = schedule.controller(), plant.reset(), []
    for _ in range(schedule.horizon + 100):
        measured = plant.step(controller.step(measured))
        angles.append(plant.arm.state[:2])
    assert np.abs(np.array(angles[schedule.horizon - 1 :]) - [0.3, 0.2]).max() < 0.02
