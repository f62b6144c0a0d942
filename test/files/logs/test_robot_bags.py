"""Bags of a mobile base and of a position-commanded arm, whose inputs have their states' names."""

import numpy as np
import pytest
from support.bags import header, joint_state, message, write_bag
from support.logs import ROWS, STEP, assert_steps, configure

from ddcs_ros.control.fields import JOINT_TRAJECTORY, ODOMETRY, TWIST
from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import read_logs

ARM = {"plant__inputs": ["cart/position"], "plant__command_type": JOINT_TRAJECTORY}
BASE = {
    "plant__states": ["linear/x", "angular/z"],
    "plant__inputs": ["linear/x"],
    "plant__state_type": ODOMETRY,
    "plant__command_type": TWIST,
}


def twist(forward, turn=0.0):
    vectors = [message("geometry_msgs/Vector3", *v) for v in ((forward, 0, 0), (0, 0, turn))]
    return message("geometry_msgs/Twist", *vectors)


def odometry(stamp, state):
    point = message("geometry_msgs/Point", 0, 0, 0)
    pose = message("geometry_msgs/Pose", point, message("geometry_msgs/Quaternion", 0, 0, 0, 1))
    return message(
        "nav_msgs/Odometry",
        header(stamp),
        "base",
        message("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        message("geometry_msgs/TwistWithCovariance", twist(*state), np.zeros(36)),
    )


def trajectory(position, points=1, stamp=0, ramp=STEP, joint="cart"):
    duration = message("builtin_interfaces/Duration", *divmod(round(ramp * 1e9), 10**9))
    fields = (np.array([7.0, position]), *[np.empty(0)] * 3, duration)
    point = message("trajectory_msgs/JointTrajectoryPoint", *fields)
    names = ["idler", joint]
    return message("trajectory_msgs/JointTrajectory", header(stamp), names, [point] * points)


def read(folder, state, command, keys=ARM):
    """`state` takes a stamp and a state, and `command` a step and an input."""
    events = []
    for k, (time, *values, u) in enumerate(ROWS):
        events.append((time, "/joint_states", state(700 + time, values)))
        events.append((time + 0.001, "/command", command(k, u)))
    return read_logs([write_bag(folder / "bag", events)], configure(folder, **keys))


def test_odometry_in_and_twist_out(tmp_path):
    logs = read(tmp_path, odometry, lambda k, u: twist(u), BASE)
    assert_steps(logs.data)
    assert (logs.data.state_names[0], logs.data.input_names) == ("linear/x", ("linear/x",))


@pytest.mark.parametrize("stamp", [lambda k: 0, lambda k: 700 + STEP * k, lambda k: k % 2 * 1e9])
def test_a_trajectory_counts_from_its_arrival_whatever_its_stamp(tmp_path, stamp):
    logs = read(tmp_path, joint_state, lambda k, u: trajectory(u, stamp=stamp(k)))
    assert_steps(logs.data)
    assert logs.warnings == ()


def test_a_bag_of_whole_paths_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"40 of 41 messages on /command have several points"):
        read(tmp_path, joint_state, lambda k, u: trajectory(u, points=3 if k else 1))


@pytest.mark.parametrize("points", [0, 3])
def test_no_step_follows_a_message_that_is_not_one_point(tmp_path, points):
    logs = read(tmp_path, joint_state, lambda k, u: trajectory(u, points if k == 9 else 1))
    assert_steps(logs.data, without=[9])
    assert "skipped 1 of 41 messages" in logs.warnings[0]
    assert ("has several points" in " ".join(logs.notes)) == bool(points)


def test_trajectories_of_other_joints_are_named(tmp_path):
    with pytest.raises(InputError, match="offer 'idler/position', 'elbow/position'"):
        read(tmp_path, joint_state, lambda k, u: trajectory(u, joint="elbow"))


def test_ramps_of_unequal_length_draw_a_warning(tmp_path):
    logs = read(tmp_path, joint_state, lambda k, u: trajectory(u, ramp=0.1 + k % 2))
    assert "time_from_start on /command varies from 0.1 to 1.1 s" in logs.warnings[0]


@pytest.mark.parametrize("ramp", [0, 5])
def test_a_ramp_other_than_a_runs_draws_a_warning(tmp_path, ramp):
    keys = ARM | {"sample_time": STEP}
    logs = read(tmp_path, joint_state, lambda k, u: trajectory(u, ramp=ramp), keys)
    assert f"time_from_start on /command is {ramp} s, but a run sends 0.1 s" in logs.warnings[0]
