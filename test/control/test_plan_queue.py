import numpy as np
import pytest

from ddcs_ros.control.plan import Plan
from ddcs_ros.control.plan_queue import PlanQueue
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model

FAR, NEAR = np.array([-5.0, 0.0]), np.array([-0.1, 0.0])


def plan(*, anchored=True):
    """It lasts 2 s, and would pass its input limit from `FAR`."""
    problem = Problem(
        horizon=20,
        initial_mean=0,
        initial_covariance=0.001,
        target_mean=[1, 0],
        target_covariance=0.001,
        limits=Limits(input_min=-4, input_max=4),
    )
    model = Model([[1, 0.1], [0, 1]], [[0.005], [0.1]])
    return Plan(synthesize_from_model(model, problem), anchored=anchored, hold=False)


def queue(ask):
    return PlanQueue(ScheduleExecutor(1, 0.1, print, print), ask, 0.1)


def test_a_plan_that_does_not_fit_is_asked_for_once_and_starts_when_the_plant_sways_back():
    asked, first = [], plan()
    waiting = queue(asked.append)
    waiting.put(first)
    assert not any(waiting.start(FAR, now) for now in range(100))
    np.testing.assert_array_equal([problem.initial_mean for problem in asked], [FAR])
    assert waiting.start(NEAR, 100) is first
    assert waiting.start(NEAR, 101) is None


def test_it_gives_up_three_horizons_after_the_third_replan():
    asked = []
    waiting = queue(asked.append)
    for now in range(4):
        waiting.put(plan())
        assert waiting.start(FAR + now / 10, now) is None
    assert [problem.initial_mean[0] for problem in asked] == [-5, -4.9, -4.8]
    assert waiting.start(FAR, 8.9) is None
    with pytest.raises(InfeasibleError, match="would pass a limit"):
        waiting.start(FAR, 9.1)


@pytest.mark.parametrize(("ask", "anchored"), [(None, True), (print, False)])
def test_a_stored_or_fixed_plan_that_does_not_fit_is_refused_at_once(ask, anchored):
    waiting = queue(ask)
    waiting.put(plan(anchored=anchored))
    with pytest.raises(InfeasibleError, match="is not steered"):
        waiting.start(FAR, 0)
