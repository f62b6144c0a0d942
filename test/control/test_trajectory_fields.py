import pytest
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ddcs_ros.control.fields import JOINT_TRAJECTORY, command_fields
from ddcs_ros.errors import InputError

FIELDS = command_fields(JOINT_TRAJECTORY, ["arm/b/position", "a/position"])


def trajectory(names, *points):
    points = [JointTrajectoryPoint(positions=point) for point in points]
    return JointTrajectory(joint_names=names, points=points)


def test_positions_go_into_the_one_point():
    message = trajectory([], [])
    FIELDS.write(message, [1.0, 2.0])
    assert message == trajectory(["arm/b", "a"], [1.0, 2.0])


def test_joints_are_found_by_name():
    assert FIELDS.read(trajectory(["a", "c", "arm/b"], [1.0, 2.0, 3.0])) == [3, 1]


@pytest.mark.parametrize(
    "message",
    [
        trajectory(["a", "arm/b"]),
        trajectory(["a", "arm/b"], [1.0, 2.0], [3.0, 4.0]),
        trajectory(["a", "arm/b"], []),
        trajectory(["a", "arm/b", "c"], [1.0, 2.0]),
        trajectory(["a", "c"], [1.0, 2.0]),
    ],
)
def test_only_one_whole_point_is_a_command(message):
    assert FIELDS.read(message) is None


@pytest.mark.parametrize("name", ["a/velocity", "a", "position", "/position"])
def test_only_positions_can_be_commanded(name):
    with pytest.raises(InputError, match=f"plant.inputs: '{name}' .* JOINT/position"):
        command_fields(JOINT_TRAJECTORY, [name])
