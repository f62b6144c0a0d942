"""Plans, and the executor that runs them."""

from dataclasses import replace

import numpy as np
import pytest

from ddcs_ros.control.plan import Plan
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model

MODEL = Model([[1, 0.1], [0, 1]], [[0.005], [0.1]], offset=[-0.005, -0.1])


def schedule(start=(0, 0), target=(1, 0), limits=None):
    problem = Problem(
        horizon=20,
        initial_mean=start,
        initial_covariance=0.001,
        target_mean=target,
        target_covariance=0.001,
        state_weight=0.1,
        limits=limits,
    )
    return synthesize_from_model(MODEL, problem)


def test_an_anchored_plan_is_the_optimum_from_the_new_start():
    moved = Plan(schedule(), anchored=True, hold=False).starting_at(np.array([3.0, -1.0]))
    fresh = schedule(start=(3, -1))
    np.testing.assert_allclose(moved.feedforward, fresh.feedforward, atol=1e-7)
    np.testing.assert_allclose(moved.means, fresh.means, atol=1e-7)
    assert moved.mean_cost == pytest.approx(fresh.mean_cost)


def test_a_confidence_is_not_carried_far_in_silence():
    plan = Plan(replace(schedule(), confidence=0.95), anchored=True, hold=False)
    assert not plan.starting_at(np.array([0.01, 0.0])).warnings
    assert "confidence was estimated for" in plan.starting_at(np.array([3.0, 0.0])).warnings[0]


def test_anchoring_never_passes_a_limit():
    plan = Plan(schedule(limits=Limits(input_min=-4, input_max=4)), anchored=True, hold=False)
    with pytest.raises(InfeasibleError, match="would pass a limit"):
        plan.starting_at(np.array([-5.0, 0.0]))


def test_a_fixed_plan_takes_plausible_starts_only():
    plan = Plan(schedule(), anchored=False, hold=False)
    assert plan.starting_at(np.array([0.1, 0.0])) is plan.schedule
    with pytest.raises(InfeasibleError, match="initial_mean: measured"):
        plan.starting_at(np.array([0.2, 0.0]))


def test_a_target_off_rest_is_refused_or_warned_of():
    with pytest.raises(InfeasibleError, match="no equilibrium"):
        Plan(schedule(target=(1, 0.1)), anchored=False, hold=True)
    near = Plan(schedule(target=(1, 0.02)), anchored=False, hold=True)
    assert "no equilibrium" in near.schedule.warnings[-1]


def fly(steps, *, hold, episodes=1):
    rows, inputs = [], {}
    plan = Plan(schedule(), anchored=False, hold=hold)
    executor = ScheduleExecutor(episodes, 0.1, lambda *row: rows.append(row), lambda *_: None)
    executor.follow(plan, plan.schedule.means[0])
    for step in steps:
        sample = Sample(100 + step, step, plan.schedule.means[min(step, 20)], follows=False)
        inputs[step] = executor.input(sample)
        executor.applied(sample, inputs[step])
    return executor, rows, inputs


def test_it_keeps_to_the_schedule_by_time_when_samples_are_missed():
    executor, rows, inputs = fly([0, 1, 5, 19, 20], hold=False)
    for step in (0, 1, 5, 19):
        np.testing.assert_allclose(inputs[step], schedule().feedforward[step])
    assert inputs[20] is None
    assert [row[1] for row in rows] == [0, 1, 5, 19, 20]
    assert executor.phase == "done"


def test_the_hold_takes_over_even_if_the_last_sample_is_missed():
    executor, rows, inputs = fly([0, 19, 22, 23], hold=True)
    np.testing.assert_allclose([inputs[22], inputs[23]], 1, atol=1e-7)
    assert [row[1] for row in rows] == [0, 19]
    assert executor.phase == "holding"


def test_only_the_last_episode_is_held():
    executor, _, inputs = fly([0, 20], hold=True, episodes=2)
    assert inputs[20] is None
    assert executor.between_episodes
