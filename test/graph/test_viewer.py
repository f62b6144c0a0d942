"""The viewer by itself. test_routes.py checks its markers against the schedules of a run."""

from signal import SIGINT

import numpy as np
from sensor_msgs.msg import JointState
from support.bench import Base, Spring
from support.bench_plant import CONFIG, BenchPlant, TwistBase
from support.screen import Screen


class FramedBase(TwistBase):
    def encode(self, values):
        message = super().encode(values)
        message.header.frame_id, message.pose.pose.position.y = "odom", -0.2
        return message


class SharedTopic(BenchPlant):
    """Each state is followed at once by that of another joint."""

    def _tick(self):
        super()._tick()
        self._publisher.publish(JointState(name=["gripper"], position=[0.0]))


def test_the_plant_is_found_among_the_messages_of_other_joints(rig):
    rig.configure(CONFIG, view={"scale": 1, "frame": "bench"})
    SharedTopic(rig, Spring(0.3))
    rig.start("viewer")
    screen = Screen(rig.node)
    rig.until(lambda: "plant" in screen.layers, "the plant's marker")
    np.testing.assert_allclose(screen.position("plant"), [0.3, 0])
    assert screen.frames == {"bench"}


def test_a_base_is_drawn_where_it_is_in_its_own_frame_while_it_is_heard_and_watched(rig):
    signals = {
        "states": ["linear/x", "position/x", "position/y"],
        "inputs": ["linear/x"],
        "state_type": "nav_msgs/msg/Odometry",
        "command_type": "geometry_msgs/msg/Twist",
    }
    problem = {"target_mean": [0, 301, 0], "target_covariance": 0.001}
    limits = {"state_min": None, "state_max": None}
    rig.configure(CONFIG, plant=signals, problem=problem, limits=limits)
    plant = FramedBase(rig, Base([300, 0]))
    rig.start("viewer")
    screen = Screen(rig.node)
    rig.until(lambda: "plant" in screen.layers, "the plant's marker")
    assert (screen.frames, screen.faults) == ({"odom"}, [])
    np.testing.assert_allclose(screen.position("plant"), [300, -0.2])
    np.testing.assert_allclose(screen.points("target").mean(axis=0), [301, 0], atol=1e-9)

    plant.silent = True
    rig.until(lambda: screen.layers == {"axes", "target"}, "the plant's marker to go")
    assert rig.node.count_subscribers("joint_states") == 1
    rig.node.executor.create_task(rig.node.destroy_subscription, screen.subscription)
    rig.until(lambda: not rig.node.count_subscribers("joint_states"), "the viewer to rest")
    rig.processes["viewer"].send_signal(SIGINT)
    assert rig.exits() == {"viewer": 0}
    assert "shows position/y over position/x, in the frame odom." in rig.log("viewer")
