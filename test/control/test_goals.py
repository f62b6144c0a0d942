from types import SimpleNamespace

import numpy as np
import pytest

from ddcs_ros.control.goals import Goals
from ddcs_ros.control.heartbeat import HOLDING, STEERING


def plan(*steps, passes):
    """Through the same point at each of the steps."""
    waypoints = [SimpleNamespace(step=step, mean=np.ones(1)) for step in steps]
    schedule = SimpleNamespace(problem=SimpleNamespace(waypoints=waypoints), warnings=())
    return SimpleNamespace(
        schedule=schedule, move=None, has_passed=lambda *_: passes, has_arrived=lambda _: True
    )


@pytest.mark.parametrize(("steps_again", "success"), [((5,), False), ((5, 10), True)])
def test_a_missed_waypoint_is_made_up_for_only_by_a_plan_that_takes_it_over(steps_again, success):
    results, state = [], np.zeros(1)
    goal = SimpleNamespace(
        report=lambda *_: None, finish=lambda *_, success: results.append(success)
    )
    executor = SimpleNamespace(plan=plan(5, 10, passes=False), phase=STEERING, step=5, horizon=20)
    goals = Goals(executor)
    goals.add(goal, state)
    goals.started(executor.plan, state)
    goals.follow(state)
    executor.plan, executor.phase, executor.step = plan(*steps_again, passes=True), HOLDING, 20
    goals.replanned(executor.plan)
    goals.follow(state)
    assert results == [success]
