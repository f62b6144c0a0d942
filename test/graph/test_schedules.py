"""The controller runs the schedule that it asked for, and no other."""

import copy
import math

from support.bench_plant import CONFIG, SAFE_INPUT
from support.rig import LATCHED

from ddcs_ros.msg import GainSchedule


def test_malformed_stale_replayed_and_foreign_schedules_are_refused_whole(rig, plant):
    heard = []
    rig.node.create_subscription(GainSchedule, "schedule", heard.append, LATCHED)
    publisher = rig.node.create_publisher(GainSchedule, "schedule", LATCHED)
    rig.configure(CONFIG, experiment={"samples": None})
    rig.start()
    rig.status("holding")
    genuine = rig.until(lambda: heard)[0]
    solver = rig.freeze_solver()
    feedback = []
    goal = rig.send_goal([0, 0], feedback).get_result_async()
    rig.until(lambda: feedback, "the request to be open")

    def changed(values, index, value):
        values = list(values)
        values[index] = value
        return values

    for changes, saying in (
        ({"request_id": 0}, "stale or replayed"),
        ({"run_id": "another"}, "another run"),
        ({"gains": genuine.gains[:-1]}, "gains has 39 numbers"),
        ({"feedforward": changed(genuine.feedforward, -1, math.nan)}, "feedforward holds nan"),
        ({"design": "[]?"}, "design is not"),
        ({"design": genuine.design.replace('"format": 1', '"format": 9')}, "format 9"),
        ({"state_names": genuine.state_names[::-1]}, "Names and order"),
        ({"sample_time": 0.1}, "sample time of 0.1"),
        ({"feedforward": changed(genuine.feedforward, -1, 3.0)}, "mean"),
        ({}, "target_mean is not the one"),
    ):
        forged = copy.deepcopy(genuine)
        for name, value in ({"request_id": 1} | changes).items():
            setattr(forged, name, value)
        rig.statuses.clear()
        publisher.publish(forged)
        assert rig.status("holding", saying).reason.startswith("Refused a schedule")

    assert {message.phase for message in feedback} == {"solving"}
    assert abs(plant.state[0] - 1) < 0.01
    assert SAFE_INPUT not in plant.inputs
    solver.resume()
    assert rig.result(goal).result.success

    # A cancelled request's answer is no fault; a request whose only answer is bad fails.
    solver = rig.freeze_solver()
    cancelled = rig.send_goal([1, 0])
    rig.result(cancelled.cancel_goal_async())
    rig.result(cancelled.get_result_async())
    rig.statuses.clear()
    solver.resume()
    rig.until(lambda: heard[-1].request_id == 2 and len(rig.statuses) > 2)
    assert not any(status.reason for status in rig.statuses)
    rig.freeze_solver()
    feedback.clear()
    goal = rig.send_goal([0, 0], feedback).get_result_async()
    rig.until(lambda: feedback)
    forged.request_id = 3
    publisher.publish(forged)
    assert "refused the schedule" in rig.result(goal).result.message
