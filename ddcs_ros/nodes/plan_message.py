"""The message by which the controller tells the viewer of its plan. It is no public interface.

It is a `GainSchedule` with no control law: the means, the tube's covariances, and the goal.
"""

import json
from collections.abc import Sequence

import numpy as np

from ddcs_ros import msg
from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.nodes.messages import flat
from ddcs_ros.synthesis.core import route

RUNNING_PLAN = "running_plan"
"""Its topic."""


def plan_message(plan: RunningPlan) -> msg.GainSchedule:
    """The stamp is that of the plan's first sample."""
    goal = {
        "target_mean": plan.target_mean.tolist(),
        "target_covariance": plan.target_covariance.tolist(),
        "waypoints": [route.as_entry(each) for each in plan.waypoints],
        "keep_out": [route.as_entry(each) for each in plan.keep_out],
        "sigmas": plan.sigmas,
    }
    message = msg.GainSchedule(
        horizon=plan.horizon,
        means=flat(plan.means),
        covariances=flat(plan.covariances),
        design=json.dumps(goal),
    )
    message.stamp.sec, message.stamp.nanosec = divmod(plan.began_at, 10**9)
    return message


def read_plan_message(message: msg.GainSchedule, states: Sequence[str]) -> RunningPlan:
    """The inverse of `plan_message`, for a plant whose states have these names."""
    goal, n = json.loads(message.design), len(states)
    waypoints, regions = (route.entries(goal[key], key) for key in ("waypoints", "keep_out"))
    return RunningPlan(
        horizon=message.horizon,
        target_mean=np.reshape(goal["target_mean"], n),
        target_covariance=np.reshape(goal["target_covariance"], (n, n)),
        waypoints=route.read_waypoints(waypoints, states, message.horizon),
        keep_out=route.read_regions(regions, states),
        sigmas=goal["sigmas"],
        means=np.reshape(message.means, (-1, n)),
        covariances=np.reshape(message.covariances, (-1, n, n)),
        began_at=message.stamp.sec * 10**9 + message.stamp.nanosec,
    )
