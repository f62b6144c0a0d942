"""The configuration that is drafted for what a robot's topics show."""

import math

import numpy as np
import pytest
import yaml

from ddcs_ros.control import fields
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.drafting.description import joint_limits
from ddcs_ros.files.drafting.draft import Draft
from ddcs_ros.files.drafting.observations import CommandTopic, Robot, StateTopic
from ddcs_ros.files.drafting.topics import choose_topics, plant_on_topics

EFFORTS = CommandTopic("effort_controller/commands", fields.ARRAY, ("b/effort", "a/effort"))
TRAJECTORY = CommandTopic("arm/joint_trajectory", fields.JOINT_TRAJECTORY)
CMD_VEL = CommandTopic("base/cmd_vel", fields.TWIST_STAMPED)
URDF = """<robot name="r">
  <joint name="a" type="revolute">
    <limit lower="-2" upper="3" effort="40" velocity="1.5"/>
    <safety_controller soft_lower_limit="-1.9" soft_upper_limit="2.9"/>
  </joint>
  <joint name="b" type="continuous"><limit lower="0" upper="0" effort="0" velocity="4"/></joint>
  <joint name="slide" type="prismatic"><limit upper="0.4" effort="x" velocity="-1"/></joint>
  <joint name="mount" type="fixed"/>
  <ros2_control><joint name="a">
    <command_interface name="effort"><param name="max">25</param></command_interface>
    <command_interface name="velocity"/>
  </joint></ros2_control>
</robot>"""


def heard(name, kind, means, *, rate=200, noise=0.0, late=0.0, seconds=3, **more):
    rng = np.random.default_rng(0)
    stamps = 1.7e9 + np.arange(round(rate * seconds)) / rate
    signals = {key: rng.normal(mean, noise, len(stamps)) for key, mean in means.items()}
    arrivals = np.sort(stamps - 1.7e9 + rng.uniform(0, late, len(stamps)))
    return StateTopic(name, kind, signals, stamps, arrivals, **more)


def joints(*names, **options):
    kinds = ("position", "velocity", "effort")
    means = {f"{name}/{kind}": 0.5 * (kind == "position") for name in names for kind in kinds}
    return heard("joint_states", fields.JOINT_STATE, means, **options)


def odometry(name="base/odom", yaw=0.0):
    means = dict.fromkeys(fields.OdometryFields(()).offered(None), 0.0) | {"orientation/yaw": yaw}
    return heard(name, fields.ODOMETRY, means, rate=50, body_frame="base_link")


def drafted(states, commands, description="", **topics):
    chosen = choose_topics(Robot(tuple(states), tuple(commands)), **topics)
    return Draft(plant_on_topics(*chosen, description=description))


def keys(draft):
    return {setting.key: setting.value for setting in draft.settings}


def filled(draft, tmp_path, target=0.1):
    """Load the file, with only the target and the limits put in."""
    values = {"target_mean": target, "input_min": -9, "state_min": -9}
    lines = (
        line.replace("FILL_IN", str(values.get(line.split(":")[0].strip(), 9)))
        for line in draft.text("a test").splitlines()
    )
    (tmp_path / "c.yaml").write_text("\n".join(lines))
    return load_config(tmp_path / "c.yaml")


def test_an_arm_needs_only_its_target_and_limits_and_waits_for_start(tmp_path):
    draft = drafted([joints("a", "b", "finger")], [EFFORTS])
    assert {key.split(".")[0] for key in draft.open_keys()[1:]} == {"limits"}
    assert draft.open_keys()[0] == "problem.target_mean"
    config = filled(draft, tmp_path)
    config.require_live()
    assert config.plant.inputs == ("b/effort", "a/effort")
    assert config.plant.states == ("b/position", "a/position", "b/velocity", "a/velocity")
    assert config.problem.target_mean.tolist() == [0.1, 0.1, 0, 0]
    assert not config.experiment.autostart
    assert config.safety.safe_input.tolist() == [0, 0]
    assert "left out: finger" in " ".join(draft.text("").replace("#", "").split())


def test_a_file_that_is_not_filled_in_is_refused_with_every_line(tmp_path):
    text = drafted([joints("a", "b")], [EFFORTS]).text("a test")
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match="Replace each FILL_IN") as raised:
        load_config(tmp_path / "c.yaml")
    lines = [i for i, line in enumerate(text.splitlines(), 1) if ": [FILL_IN" in line]
    assert len(lines) == 5
    assert all(f"line {i}:" in str(raised.value) for i in lines)


@pytest.mark.parametrize(
    ("rate", "late", "step"),
    [
        (200, 0, 0.05),
        (50, 0, 0.06),
        (125, 0, 0.056),
        (10, 0, 0.1),
        (30, 0, 2 / 30),
        (10, 0.08, 0.3),
    ],
)
def test_the_sample_time_is_whole_periods_and_outlasts_the_jitter(rate, late, step):
    draft = drafted([joints("a", "b", rate=rate, late=late, seconds=20)], [EFFORTS])
    assert keys(draft)["sample_time"] == pytest.approx(step, rel=0.006)
    assert keys(draft)["safety.timeout"] >= max(0.5, 3 * step - 1e-9)


def test_the_timeout_outlasts_the_longest_gap_and_the_rate_ignores_it():
    state = joints("a", "b")
    state.stamps[300:] += 0.4
    state.arrivals[300:] += 0.4
    found = keys(drafted([state], [EFFORTS]))
    assert found["safety.timeout"] == 1.6
    assert found["sample_time"] == 0.05


def test_the_covariances_follow_the_noise():
    found = keys(drafted([joints("a", "b", noise=0.1)], [EFFORTS]))
    np.testing.assert_allclose(found["problem.initial_covariance"], 0.01, rtol=0.2)
    np.testing.assert_allclose(found["problem.target_covariance"], 0.25, rtol=0.2)


def test_an_arm_that_takes_positions_is_held_and_never_sent_to_zero(tmp_path):
    config = filled(drafted([joints("a", "b")], [TRAJECTORY]), tmp_path)
    config.require_live()
    assert config.plant.inputs == ("a/position", "b/position")
    assert np.isnan(config.experiment.offset).all()
    assert np.isnan(config.safety.safe_input).all()


def test_what_the_robot_does_not_tell_is_left_to_the_user():
    unordered = drafted([joints("a", "b")], [CommandTopic("effort_controller/c", fields.ARRAY)])
    assert keys(unordered)["plant.inputs"] == ("FILL_IN", "FILL_IN")
    unknown_kind = drafted([joints("a")], [CommandTopic("command", fields.ARRAY)])
    assert "safety.safe_input" in unknown_kind.open_keys()
    elsewhere = CommandTopic("command", fields.ARRAY, ("unmeasured/position",))
    assert "experiment.offset" in drafted([joints("a")], [elsewhere]).open_keys()


@pytest.mark.parametrize(("yaw", "axis"), [(0, "x"), (3, "x"), (1.4, "y"), (-2, "y")])
def test_a_base_is_steered_by_its_own_odometry_along_the_axis_that_it_faces(tmp_path, yaw, axis):
    states = [joints("left", "right"), odometry("camera/odom"), odometry(yaw=yaw)]
    config = filled(drafted(states, [CMD_VEL]), tmp_path)
    config.require_live()
    assert config.plant.state_topic == "base/odom"
    assert config.plant.states == (f"position/{axis}", "orientation/yaw", "linear/x", "angular/z")
    assert config.plant.command_frame == "base_link"


def test_among_several_machines_the_user_chooses():
    states, commands = [joints("a", "b"), odometry()], [EFFORTS, CMD_VEL]
    with pytest.raises(InputError, match=r"(?s)--command-topic.*effort_controller.*base/cmd_vel"):
        drafted(states, commands)
    with pytest.raises(InputError, match="'cmd' was not found"):
        drafted(states, commands, command_topic="cmd")
    chosen = drafted(states, commands, command_topic="/base/cmd_vel")
    assert keys(chosen)["plant.state_topic"] == "base/odom"
    with pytest.raises(InputError, match="--state-topic"):
        drafted([odometry("one"), odometry("two")], [CMD_VEL])


def test_a_robot_that_shows_too_little_gets_the_reason():
    stopped = joints("a", "b")
    stopped.stamps[:] = 5
    for states, commands, reason in (
        ([], [EFFORTS], "No state was heard"),
        ([joints("a")], [], "takes commands"),
        ([joints("a", rate=1)], [EFFORTS], "Only 3 messages"),
        ([stopped], [EFFORTS], "does not advance"),
    ):
        with pytest.raises(DdcsError, match=reason):
            drafted(states, commands)


def test_the_narrowest_limits_of_a_description_count():
    assert joint_limits(URDF) == {
        "a/position": (-1.9, 2.9),
        "a/velocity": (-1.5, 1.5),
        "a/effort": (-40, 25),
        "b/position": (-math.inf, math.inf),
        "b/velocity": (-4, 4),
        "slide/position": (0, 0.4),
    }
    assert joint_limits("") == joint_limits("<robot") == {}


def test_a_description_gives_the_limits_and_leaves_open_what_it_lacks():
    text = drafted([joints("a", "b")], [EFFORTS], URDF).text("a test")
    assert yaml.safe_load(text)["limits"] == {
        "input_min": ["FILL_IN", -40],
        "input_max": ["FILL_IN", 25],
        "state_min": [-math.inf, -1.9, -4, -1.5],
        "state_max": [math.inf, 2.9, 4, 1.5],
    }


@pytest.mark.parametrize("name", ["1e3", "a: b", "x, [y]", "it's #1", "größe", "no", "*"])
def test_any_name_survives_the_file(tmp_path, name):
    state = heard("x", fields.ARRAY, {name: 0.0}, noise=0.1)
    command = CommandTopic("velocity", fields.ARRAY, ("u",))
    assert filled(drafted([state], [command]), tmp_path).plant.states == (name,)


def comments(draft):
    return {setting.key: setting.comment for setting in draft.settings}


@pytest.mark.parametrize("topics", [{}, {"state_topic": "joint_states"}])
def test_a_gripper_on_the_same_topic_is_not_taken_for_the_arm(topics):
    draft = drafted([joints("f1", "f2", "f3", rate=10), joints("a", "b")], [EFFORTS], **topics)
    assert keys(draft)["plant.states"] == ("b/position", "a/position", "b/velocity", "a/velocity")
    assert keys(draft)["sample_time"] == 0.05


def test_joints_that_the_inputs_do_not_name_are_marked():
    assert "CHECK" in comments(drafted([joints("f1", "f2")], [EFFORTS]))["plant.states"]


def test_two_publishers_of_the_state_are_marked():
    draft = drafted([joints("a", "b", publishers=("/driver", "/gui"))], [EFFORTS])
    assert "CHECK: /driver and /gui publish" in comments(draft)["plant.state_topic"]


def test_an_input_that_may_be_a_position_is_not_shaken_about_zero():
    command = CommandTopic("arm/commands", fields.ARRAY, ("a/command", "b/command"))
    assert keys(drafted([joints("a", "b")], [command]))["experiment.offset"] == ["FILL_IN"] * 2


def test_a_place_far_from_the_origin_keeps_its_millimeters():
    state = odometry()
    state.signals["position/x"][:] = 12345.678
    assert "[12345.678, 0," in comments(drafted([state], [CMD_VEL]))["problem.target_mean"]


@pytest.mark.parametrize(("yaw", "marked"), [(3.14, True), (-3.1, True), (2, False)])
def test_a_heading_whose_sign_may_flip_is_marked(yaw, marked):
    comment = comments(drafted([odometry(yaw=yaw)], [CMD_VEL]))["problem.target_mean"]
    assert ("either sign" in comment) == marked


@pytest.mark.parametrize(
    ("inputs", "doubted"),
    [
        (["b/effort", "a/effort"], False),
        (["b", "a"], False),
        (["u1", "u2"], False),
        (["a/effort", "b/effort"], True),
        (["b/effort", "c/effort"], True),
        (["b/position", "a/position"], True),
        (["b/effort"], True),
    ],
)
def test_inputs_that_the_controller_contradicts_are_marked(inputs, doubted):
    plant = plant_on_topics(joints("a", "b", "c"), EFFORTS, inputs=inputs)
    assert ("takes b/effort, a/effort" in comments(Draft(plant))["plant.inputs"]) == doubted
