"""A whole run on a plant that moves by itself, cannot be reset and is not our simulator."""

import copy
import json
import math
import resource
from types import SimpleNamespace

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from sensor_msgs.msg import JointState
from support.bench import SAFE_INPUT
from support.bench_plant import CONFIG, BenchPlant
from support.rig import LATCHED, Rig

from ddcs_ros.action import Steer
from ddcs_ros.msg import GainSchedule
from ddcs_ros.nodes.steer_server import end_goal


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One run for all tests here, each of which leaves it holding. Its disk is full."""
    with Rig(tmp_path_factory.mktemp("hardware")) as rig:
        plant, schedules = BenchPlant(rig), []
        other = rig.node.create_publisher(JointState, "joint_states", 10)
        rig.node.create_timer(0.1, lambda: other.publish(JointState(name=["head"], position=[9e9])))
        rig.node.create_subscription(GainSchedule, "schedule", schedules.append, LATCHED)
        rig.configure(CONFIG, experiment={"autostart": False})
        rig.start()
        rig.status("waiting", "start service")
        resource.prlimit(rig.processes["collector"].pid, resource.RLIMIT_FSIZE, (2000, 2000))
        rig.call("start")
        rig.status("holding")
        yield SimpleNamespace(rig=rig, plant=plant, schedules=schedules, statuses=[*rig.statuses])
        feedback = []
        last = rig.send_goal([-3, 0], feedback, horizon=200).get_result_async()
        rig.until(lambda: feedback, "the last goal to be taken up")
        rig.call("stop")
        assert "stop service" in rig.result(last).result.message
        assert set(rig.exits().values()) == {1}
        rig.until(lambda: plant.is_safe, "the safe input")
        assert not any("Traceback" in rig.log(name) for name in rig.processes)


def settles(run, position):
    def there():
        return np.abs(run.plant.state - [position, 0]).max() < 0.02

    run.rig.until(there, f"rest at {position}")


def test_it_learns_and_steers_though_the_topic_is_shared_and_the_disk_is_full(run):
    phases = [*dict.fromkeys(status.phase for status in run.statuses)]
    assert phases == ["waiting", "collecting", "solving", "steering", "holding"]
    assert any("Cannot write" in status.reason for status in run.statuses)
    assert 5 < len(run.rig.table("experiment.csv")) < 100
    rows = run.rig.table("episodes.csv")
    episode = rows[rows[:, 0] == 0]
    np.testing.assert_allclose(
        run.rig.json("schedule.json")["means"][0][0], episode[0, 3], atol=0.01
    )
    assert episode[-1, 3] == pytest.approx(1, abs=0.1)


def test_it_holds_against_a_load_that_it_never_saw(run):
    rig, plant = run.rig, run.plant
    assert rig.steer([1, 0]).success
    plant.physics.load = 1.0
    rig.until(lambda: plant.inputs[-1, 0] < 0.5, "the load to be cancelled")
    settles(run, 1)
    figures = {value.key: value.value for value in rig.diagnostics[-1].values}
    assert {"phase", "missed_samples", "latency_median_ms", "saturation"} < set(figures)
    assert float(figures["sample_rate_hz"]) > 0


def test_a_goal_succeeds_or_is_refused_with_its_reason(run):
    feedback = []
    result = run.rig.steer([0, 0], feedback, horizon=30)
    assert result.success, result.message
    assert result.final_state[0] == pytest.approx(0, abs=0.15)
    steps = [each.step for each in feedback if each.phase == "steering"]
    assert steps == sorted(steps)
    assert steps[-1] > 20
    for target, saying in (([1, 2, 3], "target_mean"), ([0, 1], "no equilibrium")):
        assert saying in run.rig.steer(target).message


def test_a_refused_goal_leaves_the_one_before_it_to_be_cancelled(run):
    rig, feedback = run.rig, []
    goal = rig.send_goal([-2, 0], feedback, horizon=400)
    answer = goal.get_result_async()
    rig.until(lambda: feedback and feedback[-1].step > 5, "steering")
    assert not rig.steer([4, 0], horizon=3).success
    assert not answer.done()
    rig.result(goal.cancel_goal_async())
    assert rig.result(answer).status == GoalStatus.STATUS_CANCELED
    settles(run, answer.result().result.final_state[0])


def test_a_newer_goal_takes_the_place_of_an_older_one(run):
    rig, feedback = run.rig, []
    first = rig.send_goal([-3, 0], feedback, horizon=200).get_result_async()
    rig.until(lambda: feedback and feedback[-1].step > 5, "steering")
    assert rig.steer([0.5, 0]).success
    assert "newer goal" in rig.result(first).result.message


def test_malformed_stale_replayed_and_foreign_schedules_are_refused_whole(run):
    rig, feedback = run.rig, []
    publisher = rig.node.create_publisher(GainSchedule, "schedule", LATCHED)
    assert rig.steer([1, 0]).success
    settles(run, 1)
    genuine, solver = run.schedules[-1], rig.freeze_solver()
    goal = rig.send_goal([0, 0], feedback).get_result_async()
    rig.until(lambda: feedback, "the request to be open")

    for changes, saying in (
        ({"request_id": 0}, "stale or replayed"),
        ({"run_id": "another"}, "another run"),
        ({"gains": [*genuine.gains, 0.0]}, "gains must be empty"),
        ({"means": genuine.means[:-1]}, "means has 41 numbers"),
        ({"feedforward": [*genuine.feedforward[:-1], math.nan]}, "feedforward holds nan"),
        ({"design": "[]?"}, "design is not"),
        ({"design": json.dumps(json.loads(genuine.design) | {"format": 9})}, "format 9"),
        ({"state_names": genuine.state_names[::-1]}, "Names and order"),
        ({"sample_time": 0.1}, "sample time of 0.1"),
        ({"feedforward": [*genuine.feedforward[:-1], 7.0]}, "mean"),
        ({}, "target_mean is not the one"),
    ):
        forged = copy.deepcopy(genuine)
        for name, value in ({"request_id": genuine.request_id + 1} | changes).items():
            setattr(forged, name, value)
        rig.statuses.clear()
        publisher.publish(forged)
        assert rig.status("holding", saying).reason.startswith("Refused a schedule")

    assert {message.phase for message in feedback} == {"solving"}
    assert run.plant.state[0] == pytest.approx(1, abs=0.03)
    assert SAFE_INPUT not in run.plant.inputs
    solver.resume()
    assert rig.result(goal).result.success


def test_the_result_is_passed_to_a_goal_handle_that_takes_it():
    """As rclpy 7.1.9 does, which otherwise sends an empty one. The tests above cover the others."""
    given, result = [], Steer.Result(message="why")

    def abort(response=None):
        given.append(response)

    end_goal(SimpleNamespace(is_cancel_requested=False, abort=abort), result)
    assert given == [result]
