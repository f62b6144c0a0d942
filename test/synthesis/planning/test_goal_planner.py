"""Gains that are used again for another goal promise no more than they keep."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.bench import PUCK, Puck
from support.lagging import episodes, move, spring_data

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.files.config import load_config
from ddcs_ros.synthesis import Dataset, Limits
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning.check import check
from ddcs_ros.synthesis.planning.goal_planner import GoalPlanner
from ddcs_ros.synthesis.planning.kept_gains import KeptGains

spring = cache(spring_data)
CONFIG, SAMPLE, LATE = load_config(PUCK), 50_000_000, 2_000_000


def step_late(puck, command):
    puck.command(list(command), puck.time + LATE)
    puck.advance(puck.time + SAMPLE)
    return puck.read()


def resting_puck(position, seed):
    puck = Puck(seed=seed)
    puck.advance(0)
    puck.push([*position, 0, 0])
    return puck


@cache
def late_puck():
    puck, random = resting_puck([0, 0], 1), np.random.default_rng(1)
    states, inputs = [puck.read()], []
    for _ in range(400):
        inputs.append(5 * random.choice([-1, 1], 2) + CONFIG.experiment.gain @ states[-1])
        states.append(step_late(puck, inputs[-1]))
    return Dataset.from_trajectory(states, inputs)


def errand(start, target):
    return CONFIG.to_problem(np.array([*start, 0, 0]), [*target, 0, 0])


@pytest.fixture
def after_a_goal():
    planner = GoalPlanner(spring())
    return planner, planner.schedule(move())


def test_with_memory_the_gains_land_the_true_plant_on_another_target(after_a_goal):
    planner, first = after_a_goal
    second = check(planner.schedule(move(target_mean=-0.5)))
    np.testing.assert_array_equal(second.gains, first.gains)
    assert 0.95 <= second.confidence < 1
    final = episodes(second)[0]
    assert np.mean((final[:, 0] + 0.5) ** 2) < 4e-4
    assert np.sqrt(np.mean(final[:, 1] ** 2)) < 0.05


def test_without_memory_they_do_too_and_the_warnings_stay():
    planner = GoalPlanner(late_puck())
    first = planner.schedule(errand([0, 0], [1, 0.2]))
    second = check(planner.schedule(errand([0.6, 0], [0, -0.1])))
    assert second.memory is None
    np.testing.assert_array_equal(second.gains, first.gains)
    assert (second.warnings, second.learns_loads) == (first.warnings, first.learns_loads)
    errors = []
    for seed in range(30):
        puck, controller = resting_puck([0.6, 0], seed), second.controller()
        measured = puck.read()
        for _ in range(second.horizon):
            measured = step_late(puck, controller.step(measured))
        errors.append(puck.state - second.problem.target_mean)
    assert (np.square(errors).mean(axis=0) < second.problem.target_covariance.diagonal()).all()


@pytest.mark.parametrize("memory", [False, True])
def test_the_landing_of_another_plan_is_what_following_it_gives(memory):
    data = spring() if memory else late_puck()
    planner = GoalPlanner(data)
    goals = (
        [move(), move(initial_mean=0.3, target_mean=-0.4)]
        if memory
        else [errand([0, 0], [1, 0.2]), errand([0.6, 0], [0, -0.1])]
    )
    first, second = map(planner.schedule, goals)
    plants = identify(data).memory.draw(first.problem, 20, 7)
    inputs = np.eye(data.n_inputs)
    pushes = np.vstack([first.memory.estimator.model.B, inputs]) if memory else inputs
    narrow = [
        replace(each.problem, target_covariance=each.problem.target_covariance / 1e3)
        for each in (first, second)
    ]
    landing = plants.final_error(first.output_feedback(), narrow[0], pushes)
    law = second.output_feedback()
    np.testing.assert_allclose(landing.misses(law, narrow[1]), plants.misses(law, narrow[1]))


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 24},
        {"target_covariance": 6e-4},
        {"initial_covariance": 0.02},
        {"target_mean": 4, "initial_mean": 3.8},
        {"waypoints": [{"step": 10, "mean": 0.2, "covariance": 0.01}]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_goal_of_another_kind_is_designed_afresh(after_a_goal, changes):
    planner, first = after_a_goal
    second = planner.schedule(move(**changes), check=False)
    assert not np.array_equal(second.covariances, first.covariances)


def test_kept_gains_state_the_confidence_of_each_plan_and_need_the_one_asked_for():
    first = GoalPlanner(late_puck()).schedule(errand([0, 0], [0.01, 0]))
    estimate, far = identify(late_puck()).memory, errand([-0.8, 0], [0.8, 0]).sized(4, 2)
    second = KeptGains(first, estimate, 0.05).schedule_for(far)
    plants = estimate.resting_at_target(far).draw(far, 500, 99)
    on_target = np.mean(plants.misses(second.output_feedback(), far) <= 1)
    assert second.confidence == pytest.approx(on_target, abs=0.06)
    assert on_target < 0.9
    assert KeptGains(first, estimate, 0.95).schedule_for(far) is None


def test_kept_gains_do_not_pass_a_limit(after_a_goal):
    planner, _ = after_a_goal
    with pytest.raises(InfeasibleError):
        planner.schedule(move(limits=Limits(input_min=-0.3, input_max=0.3)))


def test_gains_that_only_pass_through_their_target_are_not_kept():
    planner = GoalPlanner(late_puck())
    passing = planner.schedule(CONFIG.to_problem(np.zeros(4), [0.8, 0, 0.5, 0]), memory=2)
    resting = planner.schedule(errand([0, 0], [0.3, 0]), memory=2)
    assert not np.array_equal(resting.memory.anchoring_gains, passing.memory.anchoring_gains)


def test_the_policy_of_a_tiny_move_does_not_leave_a_long_one_short():
    planner = GoalPlanner(spring())
    planner.schedule(move(target_mean=0.001), confidence="0.9")
    long = planner.schedule(move(), confidence="0.9")
    assert long.means[-1, 0] == pytest.approx(0.8, abs=0.3 * 0.02)


WALLS = [
    {"states": [0, 1], "min": [0.3, 0.015], "max": [0.7, 2]},
    {"states": [0, 1], "min": [0.3, -2], "max": [0.7, -0.015]},
]


def test_the_stiff_gains_of_a_narrow_gap_are_not_kept():
    planner = GoalPlanner(late_puck())
    squeezed = planner.schedule(replace(errand([0, 0], [1, 0]), keep_out=WALLS))
    free = planner.schedule(errand([0.8, 0], [0, 0]))
    assert np.abs(free.gains).max() < np.abs(squeezed.gains).max() / 2


def test_gains_are_kept_beside_a_far_region_but_do_not_serve_a_way_through_it():
    planner, post = GoalPlanner(late_puck()), [{"states": [0, 1], "center": [0, 1], "radius": 0.1}]
    first, clear, blocked = (
        planner.schedule(replace(errand(*ends), keep_out=post))
        for ends in (([0, 0], [1, 0]), ([0.8, 0], [0, 0]), ([-0.4, 1], [0.4, 1]))
    )
    np.testing.assert_array_equal(clear.gains, first.gains)
    assert np.linalg.norm(blocked.means[:, :2] - [0, 1], axis=1).min() > 0.1
