"""The shipped configuration on MuJoCo's physics."""

from collections import deque

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from ddcs_ros.files.shipped import shipped_config


def test_the_arm_is_learned_steered_held_and_sent_to_three_more_targets(rig):
    pytest.importorskip("mujoco", reason="the example needs the extra `mujoco`")
    angles = deque(maxlen=200)  # one second

    def listen(message):
        angles.append([message.position[message.name.index(j)] for j in ("shoulder", "elbow")])

    def held_error(target):
        """The largest error, encoder noise included, over the second after next."""
        for _ in range(2):
            angles.clear()
            rig.until(lambda: len(angles) == angles.maxlen)
        return np.abs(np.array(list(angles)) - target).max()

    rig.node.create_subscription(JointState, "joint_states", listen, qos_profile_sensor_data)
    rig.config.write_text(shipped_config("mujoco_arm.yaml").read_text())
    rig.spawn("arm", rig.node_command("mujoco_arm"))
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
