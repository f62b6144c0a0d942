"""The keys in which a word may stand for an input's number, and their defaults."""

import numpy as np
import pytest
import yaml

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.config.live import require_experiment

ARM = ["a/position", "b/position"]
BASE = {
    "sample_time": 0.1,
    "plant.states": [*ARM, "a/velocity"],
    "problem.horizon": 5,
    "problem.initial_mean": 0,
    "problem.initial_covariance": 1,
    "problem.target_mean": [1, 2, 0],
    "problem.target_covariance": 1,
    "limits.input_min": -3,
    "limits.input_max": 3,
}
MOTORS = {"plant__states": ["a/velocity", "b/velocity", "fan_speed"]}


def configured(inputs, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return load_config(BASE | {"plant.inputs": inputs} | changes)


@pytest.mark.parametrize(
    ("inputs", "changes", "safe_input"),
    [
        (["a/effort", "b/effort"], {}, [0, 0]),
        (["positioner/effort", "position_x/velocity"], {}, [0, 0]),
        (ARM, {}, "hold"),
        (["a_position", "b/effort"], {}, ["hold", 0]),
        (["a", "b"], {"plant__command_topic": "forward_position_controller/commands"}, "hold"),
        (
            ["c/position", "d/position"],
            {"plant__command_type": "trajectory_msgs/JointTrajectory"},
            "hold",
        ),
        (["a", "b"], {"experiment__offset": [1.5, 0]}, "hold"),
        (["a/position", "heater"], {"experiment__offset": [1.5, 0]}, ["hold", 0]),
        (["a", "gripper_effort"], {"experiment__offset": [1.5, 0]}, ["hold", 0]),
        (["a", "b/velocity"], {"experiment__offset": [1.5, 0]}, ["hold", 0]),
        (["linear/x", "b"], {"experiment__offset": [0.3, 0]}, [0, 0]),
        (["a/position", "b/effort"], {}, ["hold", 0]),
        (["a/velocity", "linear/x"], {"experiment__offset": 0.3}, [0, 0]),
        (["a/velocity", "b/position"], {"safety__safe_input": " Hold"}, [0, "hold"]),
        (ARM, {"safety__safe_input": [0.5, "hold"]}, [0.5, "hold"]),
        (ARM, {"safety__safe_input": 0}, [0, 0]),
        (["linear_axis", "angular_z"], {"safety__safe_input": "hold"}, ["hold", 0]),
        (["a", "b"], {"plant__command_topic": "base/cmd_vel", "experiment__offset": 1}, [0, 0]),
        (["a", "b"], MOTORS | {"experiment__offset": 1}, [0, 0]),
    ],
)
def test_the_safe_input_suits_the_kind_of_input_and_is_stored(inputs, changes, safe_input):
    config = configured(inputs, **changes)
    assert config.flat()["safety.safe_input"] == safe_input
    assert load_config(yaml.safe_load(config.to_yaml())).flat() == config.flat()


def test_positions_are_excited_about_where_they_are_and_cost_nothing_at_their_target():
    config = configured(["b/position", "a/velocity"])
    assert config.flat()["experiment.offset"] == ["measured", 0]
    np.testing.assert_array_equal(config.to_problem().input_reference, [2, 0])
    np.testing.assert_array_equal(config.to_problem(target=[4, 5, 0]).input_reference, [5, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"safety__safe_input": "stay"}, "safety.safe_input must be numbers or the word hold"),
        ({"safety__safe_input": ["hold"] * 3}, "safety.safe_input needs one number or a list of 2"),
        ({"safety__safe_input": ["hold", ".nan"]}, "safety.safe_input"),
        ({"safety__safe_input": float("nan")}, "safety.safe_input"),
        ({"experiment__offset": "hold"}, "experiment.offset must be numbers or the word measured"),
        ({"experiment__offset": "measured"}, "experiment.offset is measured for 'a', which is no"),
        ({"problem__input_reference": "target"}, "problem.input_reference is target for 'a'"),
        ({"problem__input_reference": "nan"}, "problem.input_reference"),
    ],
)
def test_a_word_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        configured(["a", "b"], **changes).require_live()


@pytest.mark.parametrize(
    ("name", "topic", "is_position"),
    [
        ("a", "/position_rig/velocity_controller/commands", False),
        ("a", "/position_rig/effort_controller/commands", False),
        ("a", "/velocity_rig/position_controller/commands", True),
        ("a", "/position_rig/position_velocity_controller/commands", False),
        ("position_x", "velocity_controller/commands", False),
        ("force_arm", "position_controller/commands", True),
        ("position_rig/torque_cmd", "command", False),
    ],
)
def test_the_last_segment_that_names_a_kind_decides(name, topic, is_position):
    states = [f"{name}/position", "c", "d"]
    flat = configured([name], plant__states=states, plant__command_topic=topic).flat()
    assert flat["safety.safe_input"] == ("hold" if is_position else [0])
    assert flat["experiment.offset"] == ("measured" if is_position else [0])


def test_an_input_of_unknown_kind_with_a_states_name_needs_a_safe_input_to_move_a_plant():
    names = {"plant__states": ["v", "w", "x"], "plant__state_type": "std_msgs/Float64MultiArray"}
    config = configured(["v"], **names)  # a design from a log needs none
    for unset in (config, load_config(yaml.safe_load(config.to_yaml()))):
        for require in (type(unset).require_live, require_experiment):
            with pytest.raises(InputError, match=r"safety\.safe_input is missing\. The input 'v'"):
                require(unset)
    for given in (0, "hold"):
        configured(["v"], **names, safety__safe_input=given).require_live()
    configured(["v"], **names, plant__command_topic="cmd_vel").require_live()
