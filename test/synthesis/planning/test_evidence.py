"""The confidence that runs earn, on a plant whose true landing is known."""

import numpy as np
import pytest

from ddcs_ros.synthesis import Model, Problem, synthesize_from_model
from ddcs_ros.synthesis.planning.evidence import weigh_runs

NOISE, HORIZON = 0.01, 16
PROBLEM = Problem(
    horizon=HORIZON,
    initial_mean=1,
    initial_covariance=0.01,
    target_mean=0,
    target_covariance=(5 * NOISE) ** 2,
    state_weight=3,
)
SCHEDULE = synthesize_from_model(Model([[1]], [[1]], process_covariance=NOISE**2), PROBLEM)


def run(random, *, noise=NOISE, load=0.0, knock=0.0, jolt=0.0):
    """Without the controller's own estimate of loads, so that a steady one lasts."""
    states, inputs = [1 + 0.1 * random.standard_normal(1)], []
    pushes = noise * random.standard_normal(HORIZON + 8) + load * random.standard_normal()
    pushes[HORIZON - 1] += knock + jolt * random.standard_normal()
    for k, push in enumerate(pushes):
        inputs.append(SCHEDULE.input(k, states[-1]) if k < HORIZON else -0.8 * states[-1])
        states.append(states[-1] + inputs[-1] + push)
    return np.array(states), np.array(inputs)


def weighed(seed, runs=3, **plant):
    random = np.random.default_rng(seed)
    return weigh_runs(SCHEDULE, [run(random, **plant) for _ in range(runs)])


def true_miss(**plant):
    random = np.random.default_rng(1000)
    return np.mean([run(random, **plant)[0][HORIZON] ** 2 for _ in range(300)]) / (5 * NOISE) ** 2


@pytest.mark.parametrize("plant", [{"noise": 0.04}, {"load": 0.022}, {"jolt": 0.055}])
def test_a_plant_that_just_misses_seldom_earns_the_confidence(plant):
    assert 1 < true_miss(**plant) < 2.5
    assert np.mean([weighed(seed, **plant).confidence() >= 0.95 for seed in range(150)]) <= 0.05


def test_a_plant_that_lands_well_earns_it_in_a_few_runs_and_its_miss_is_not_understated():
    found = [weighed(seed) for seed in range(30)]

    assert np.mean([each.confidence() >= 0.95 for each in found]) >= 0.8
    assert np.mean([weighed(seed, runs=5).confidence() >= 0.95 for seed in range(30)]) >= 0.9
    assert 1 < np.mean([each.miss for each in found]) / true_miss() < 3


def test_landings_that_miss_outweigh_residuals_that_are_small_elsewhere():
    evidence = weighed(0, knock=0.06)

    assert evidence.miss > 1
    assert evidence.runs_needed(0.95) is None


def test_it_says_how_many_such_runs_would_do():
    evidence = weighed(0, noise=0.015)
    needed = evidence.runs_needed(0.95)

    assert needed > 3
    assert evidence.confidence(needed - 1) < 0.95 <= evidence.confidence(needed)


def test_a_lost_sample_is_bridged():
    runs = [run(np.random.default_rng(seed)) for seed in range(3)]
    whole = weigh_runs(SCHEDULE, runs).miss
    runs[0][0][5] = np.nan

    assert weigh_runs(SCHEDULE, runs).miss == pytest.approx(whole, rel=0.2)
