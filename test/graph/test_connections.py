"""Message types, connections that will not do, and clocks."""

import time

import numpy as np
from geometry_msgs.msg import Wrench
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from support.bench import Base, Turntable
from support.bench_plant import CONFIG, BenchPlant, TwistBase


class Thrusters(BenchPlant):
    """An unstamped array of the positions in, a Wrench out."""

    state_type, command_type = Float64MultiArray, Wrench

    def encode(self, values):
        return Float64MultiArray(data=values[:2])

    def decode(self, message):
        return [message.force.x, message.torque.z]


def connect(rig, plant, states, inputs, **changes):
    def name(kind):
        return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"

    section = {
        "states": states,
        "inputs": inputs,
        "state_type": name(plant.state_type),
        "command_type": name(plant.command_type),
    }
    rig.configure(CONFIG, plant=section, limits={"state_min": None, "state_max": None}, **changes)


def tell_simulated_time(rig, plant):
    """On /clock, at 10 Hz."""
    plant.clock_offset = 100 * 10**9 - time.time_ns()
    clock = rig.node.create_publisher(Clock, "/clock", 10)

    def tell_time():
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(plant.clock(), 10**9)
        clock.publish(message)

    rig.node.create_timer(0.1, tell_time)


def test_an_unstamped_array_in_and_a_wrench_out(rig):
    plant = Thrusters(rig, Turntable(), period=0.1)
    connect(
        rig,
        plant,
        ["x", "yaw"],
        ["force/x", "torque/z"],
        sample_time=0.1,
        experiment={"samples": 200, "amplitude": 0.5, "offset": 0},
        problem={"horizon": 30, "target_mean": [1, 2], "target_covariance": 0.05},
    )
    rig.start()
    rig.status("holding")
    rig.until(lambda: np.abs(plant.state[:2] - [1, 2]).max() < 0.01, "the target")
    rig.call("stop")
    assert set(rig.exits().values()) == {1}
    rig.until(lambda: plant.is_safe, "the safe input")


def test_odometry_in_and_twist_out_on_a_coarse_simulated_clock(rig):
    plant = TwistBase(rig, Base(), period=0.01)
    tell_simulated_time(rig, plant)
    connect(
        rig,
        plant,
        ["position/x", "orientation/yaw", "linear/x", "angular/z"],
        ["linear/x", "angular/z"],
        sample_time=0.02,
        experiment={"samples": 5000, "amplitude": [0.2, 0.3], "offset": 0},
        problem={"target_mean": [1, 0, 0, 0], "target_covariance": 0.001},
    )
    rig.ddcs_run("--use-sim-time")
    rig.status("collecting")
    rig.until(lambda: rig.statuses[-1].done >= 200 or rig.statuses[-1].phase != "collecting")
    assert rig.statuses[-1].phase == "collecting", rig.statuses[-1].reason
    assert len(plant.commands) < 2 * rig.statuses[-1].done, "most samples must count"
    rig.call("stop")
    assert rig.exits() == {"ddcs": 1}
    rig.until(lambda: plant.is_safe, "the safe input")
    assert {tuple(np.abs(row)) for row in plant.inputs} == {(0.2, 0.3), (0.123, 0.123)}


def test_it_holds_on_a_simulated_clock_until_that_jumps(rig, plant, stored_schedule):
    tell_simulated_time(rig, plant)
    rig.ddcs_run("--use-sim-time", "--schedule", stored_schedule)
    rig.status("holding")
    rig.until(lambda: abs(plant.state[0] - 1) < 0.02, "the target")
    plant.clock_offset -= 50 * 10**9
    rig.status("aborted", "jumped back")
    assert rig.exits() == {"ddcs": 1}
    rig.until(lambda: plant.is_safe, "the safe input")


def test_an_inactive_controller_is_named(rig, plant):
    plant.physics.active = False
    rig.configure(CONFIG, experiment={"samples": 400})
    rig.start()
    rig.status("aborted", "does not respond")
    assert len(plant.commands) < 200
    assert set(rig.exits().values()) == {1}


def test_with_no_subscriber_to_the_commands_nothing_is_sent(rig, plant, stored_schedule):
    changes = {"plant": {"command_topic": "elsewhere"}, "safety": {"connect_timeout": 2}}
    rig.configure(CONFIG, schedule=stored_schedule, **changes)
    rig.start("watchdog", "controller")
    reason = rig.status("aborted", "connect_timeout").reason
    assert f"Nothing subscribes to {rig.namespace}/elsewhere" in reason
    assert set(rig.exits().values()) == {1}
    assert not plant.commands
