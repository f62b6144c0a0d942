import pytest
from support.logs import configure

from ddcs_ros.errors import InputError

HARDWARE = {"limits.input_min": -1, "limits.input_max": 1}
SIMULATED = {"simulator.A": 1, "simulator.B": [0, 1]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample_time": None}, "sample_time is missing"),
        ({"limits.input_max": None}, "limits.input_max is missing for 'force'"),
        ({"limits.input_min": 0.5}, "safety.safe_input is 0 for 'force', outside"),
        ({"experiment.offset": 2}, "experiment.offset is 2"),
        ({"experiment.samples": 4}, "experiment.samples is 4, .* at least 5"),
        ({"experiment.max_samples": 4}, "experiment.max_samples is 4"),
        ({"experiment.amplitude": 0}, "experiment.amplitude is 0 for 'force'"),
        ({"plant.states": ["x", "v"]}, "plant.states: 'x' is no part of a JointState"),
        ({"plant.command_type": "geometry_msgs/Twist"}, "plant.inputs: 'force'"),
        ({"plant.state_topic": "joint states"}, "plant.state_topic: .* no ROS topic name"),
        ({"plant.command_topic": "joint_states"}, "plant.command_topic: .* other messages"),
        ({**SIMULATED, "plant.state_type": "nav_msgs/Odometry"}, "for the simulator"),
    ],
)
def test_what_only_the_nodes_need_is_refused_only_for_them(tmp_path, changes, message):
    config = configure(tmp_path, **HARDWARE | changes)
    with pytest.raises(InputError, match=message):
        config.require_live()


def test_a_simulator_stands_in_for_input_limits(tmp_path):
    config = configure(tmp_path, **SIMULATED)
    config.require_live()
    with pytest.raises(InputError, match="input_min"):
        config.without_simulator().require_live()
