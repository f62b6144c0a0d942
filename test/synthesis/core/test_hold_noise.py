"""The hold keeps the noise inside the target, or says that it does not. Judged by simulation."""

import re

import numpy as np
import pytest
from support.noisy import cart, errand

from ddcs_ros.control.plan import Plan
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model


def held_ratio(plant, schedule, steps=8000):
    """The variance of the held output over its target, in the worst direction."""
    random, controller, problem = np.random.default_rng(0), schedule.controller(), schedule.problem
    process, sensor = (
        random.multivariate_normal(np.zeros(len(each)), each, steps)
        for each in (plant.process_covariance, plant.sensor_covariance)
    )
    state, errors = plant.at_rest(problem.initial_mean), []
    for w, e in zip(process, sensor, strict=True):
        state = plant.step(state, controller.step(plant.output(state) + e)) + w
        errors.append(plant.output(state) - problem.target_mean)
    white = errors[500:] @ np.linalg.inv(np.linalg.cholesky(problem.target_covariance)).T
    return np.linalg.eigvalsh(white.T @ white / len(white))[-1]


def stated_ratio(schedule):
    """What the warning says, or None if there is none."""
    warnings = " ".join(Plan(schedule, anchored=False, hold=True).schedule.warnings)
    found = re.search(r"noise inside the target.* is (\S+) times", warnings)
    return found and float(found[1])


def walk(horizon, target, **changes):
    """A random walk with steps of variance 1, and its schedule."""
    plant = Model([[1.0]], [[1.0]], process_covariance=1.0)
    settings = {"initial_mean": 0, "initial_covariance": 1, "target_mean": 0, "state_weight": 0}
    problem = Problem(horizon=horizon, target_covariance=target, **settings | changes)
    return plant, synthesize_from_model(plant, problem)


@pytest.mark.parametrize(
    ("horizon", "target"),
    [(100, 2.0), (10, 1.08)],
    ids=["a long horizon", "noise fed back through the load"],
)
def test_the_hold_keeps_the_noise_inside_the_target(horizon, target):
    plant, schedule = walk(horizon, target)
    assert held_ratio(plant, schedule) < 1.01
    assert stated_ratio(schedule) is None


def test_a_target_that_can_be_reached_but_not_held_draws_a_warning():
    plant = cart(process=0.02)
    schedule = synthesize_from_model(plant, errand(target_covariance=[0.0012, 0.0016]))
    actual = held_ratio(plant, schedule)
    assert actual > 1.1
    assert stated_ratio(schedule) == pytest.approx(actual, rel=0.1)
    assert not Plan(schedule, anchored=False, hold=False).schedule.warnings


def test_limits_that_leave_the_hold_no_room_draw_a_warning():
    plant, schedule = walk(10, 2.0, limits=Limits(input_min=-0.5, input_max=0.5, risk=0.4))
    assert held_ratio(plant, schedule) > 1.1
    assert stated_ratio(schedule) > 1.1


@pytest.mark.parametrize(("target", "too_noisy"), [(1.5e-4, True), (1e-3, False)])
def test_a_hold_with_memory_warns_if_it_is_too_noisy(target, too_noisy):
    noise = {"process_covariance": [0, 4e-4], "sensor_covariance": 1e-4}
    plant = Model(cart().A, cart().B, C=[[1, 0]], rest=[[1, 0], [0, 0]], **noise)
    start = {"initial_mean": 0, "initial_covariance": 1e-6}
    problem = errand(horizon=3, target_mean=0, target_covariance=target, **start)
    schedule = synthesize_from_model(plant, problem)
    actual = held_ratio(plant, schedule)
    assert (actual > 1) == too_noisy
    assert stated_ratio(schedule) == (pytest.approx(actual, rel=0.1) if too_noisy else None)
