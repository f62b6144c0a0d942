import math

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, TwistStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState

from ddcs_ros.control import fields
from ddcs_ros.errors import InputError


def test_joints_are_found_by_name():
    reader = fields.state_fields(fields.JOINT_STATE, ["arm/a/velocity", "b/position"])
    message = JointState(name=["b", "c", "arm/a"], position=[1.0, 2.0, 3.0])
    assert reader.read(message) is None
    message.velocity = [math.nan, math.nan, 6.0]
    assert reader.read(message) == [6, 1]
    written = JointState()
    reader.write(written, [6.0, 1.0])
    assert reader.read(written) == [6, 1]


def test_angles_are_unwrapped_and_a_null_quaternion_is_no_angle():
    names = [f"orientation/{angle}" for angle in ("roll", "pitch", "yaw")]
    reader, message = fields.state_fields(fields.ODOMETRY, names), Odometry()
    for yaw in np.arange(0, 10, 0.5):
        x, y, z, w = Rotation.from_euler("xyz", [0.3, -0.4, yaw]).as_quat().tolist()
        message.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
        assert reader.read(message) == pytest.approx([0.3, -0.4, yaw])
    message.pose.pose.orientation = Quaternion(w=0.0)
    assert np.isnan(reader.read(message)).all()


def test_commands_go_into_their_components():
    message = TwistStamped()
    fields.command_fields(fields.TWIST_STAMPED, ["angular/z", "linear/x"]).write(
        message, [1.0, 2.0]
    )
    assert (message.twist.angular.z, message.twist.linear.x, message.twist.linear.y) == (1, 2, 0)


def test_a_name_that_the_type_cannot_have_is_refused():
    with pytest.raises(InputError, match="JOINT/position"):
        fields.state_fields(fields.JOINT_STATE, ["elbow/angle"])
    with pytest.raises(InputError, match="Did you mean 'torque/z'"):
        fields.command_fields(fields.WRENCH, ["torque_z"])
