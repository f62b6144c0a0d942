"""The shipped configuration on MuJoCo's physics."""

import time
from collections import deque

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ddcs_ros.files.shipped import shipped_config


def test_the_arm_is_learned_steered_held_and_sent_to_three_more_targets(rig):
    pytest.importorskip("mujoco", reason="the example needs the extra `mujoco`")
    angles = deque(maxlen=200)  # one second
    commanded_at = []

    def listen(message):
        angles.append([message.position[message.name.index(j)] for j in ("shoulder", "elbow")])

    def held_error(target):
        """The largest error, encoder noise included, over the second after next.

        If the computer held up the commands, the arm was not under control: then look again.
        """
        for _ in range(5):
            first = len(commanded_at) - 1
            for _ in range(2):
                angles.clear()
                rig.until(lambda: len(angles) == angles.maxlen)
            if np.diff([*commanded_at[first:], time.monotonic()]).max() < 0.1:
                break
        return np.abs(np.array(list(angles)) - target).max()

    rig.node.create_subscription(JointState, "joint_states", listen, qos_profile_sensor_data)
    rig.node.create_subscription(
        Float64MultiArray,
        "effort_controller/commands",
        lambda _: commanded_at.append(time.monotonic()),
        10,
    )
    rig.config.write_text(shipped_config("mujoco_arm.yaml").read_text())
    rig.spawn("arm", rig.node_command("mujoco_arm"))
    rig.until(lambda: angles)  # or the run could begin with only this test subscribed
    rig.start()
    rig.status("holding")
    errors = [held_error([0.3, 0.2])]
    for target in ([-0.3, 0.4], [0.5, -0.3], [0.0, 0.6]):
        result = rig.steer([*target, 0, 0])
        assert result.success, result.message
        errors.append(held_error(target))
    print("held within", np.round(errors, 4), "rad")
    assert max(errors) < 0.02
    rig.call("stop")
    assert rig.exits("watchdog") == {"watchdog": 1}
    assert set(rig.table("episodes.csv")[:, 0]) == {0, 1, 2, 3}
