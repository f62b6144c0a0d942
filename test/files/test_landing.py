"""The test of the landings is itself tested, on samples whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import chain, stored_schedule

from ddcs_ros.files.landing import judge_landings, predicted_spread


def verdicts(n, episodes, *, variance=1.0, bias=0.0, trials=400, terminal="at_most", sensor=0.0):
    """Judge samples of a plant with `variance` times the target's, whose units span 1e6."""
    std, random = np.geomspace(1e-3, 1e3, n), np.random.default_rng(n + episodes)
    schedule = stored_schedule(chain(n)).schedule
    schedule = replace(
        schedule,
        model=chain(n, sensor_covariance=sensor * std**2),
        problem=replace(schedule.problem, target_covariance=np.diag(std**2), terminal=terminal),
    )
    errors = bias + np.sqrt(variance + sensor) * random.standard_normal((trials, episodes, n))
    return [judge_landings(schedule, schedule.problem.target_mean + std * e) for e in errors]


@pytest.mark.parametrize(("n", "episodes"), [(1, 1), (2, 1), (2, 100), (12, 3), (12, 100)])
def test_a_plant_on_the_bound_is_rarely_called_missed_or_met(n, episodes):
    found = verdicts(n, episodes, trials=2000, terminal="exact")
    assert 0.003 < np.mean([landing.missed for landing in found]) < 0.02
    assert np.mean([landing.met for landing in found]) < 0.02
    assert np.mean([landing.too_tight for landing in found]) < 0.02


def test_sensor_noise_is_not_held_against_the_plant():
    assert np.mean([landing.missed for landing in verdicts(2, 100, sensor=1.0)]) < 0.03


@pytest.mark.parametrize(
    "fault",
    [
        {"episodes": 100, "variance": 2.0},
        {"episodes": 100, "variance": 0.01, "bias": 1.0},
        {"episodes": 1, "bias": 5.0},
    ],
)
def test_a_real_miss_is_found(fault):
    assert np.mean([landing.missed for landing in verdicts(2, **fault)]) > 0.97


def test_a_slack_target_is_shown_met_by_many_episodes_and_never_by_one():
    assert all(landing.met for landing in verdicts(2, 100, variance=0.3))
    assert not any(landing.met for landing in verdicts(2, 1, variance=0.0))


def test_only_an_exact_target_can_be_undershot():
    assert all(landing.too_tight for landing in verdicts(2, 100, variance=0.3, terminal="exact"))
    assert not any(landing.too_tight for landing in verdicts(2, 100, variance=0.3))


def test_a_runaway_is_a_miss():
    assert judge_landings(stored_schedule(chain(2)).schedule, np.full((3, 2), 1e300)).missed


def test_a_binding_bound_is_predicted_as_one():
    assert predicted_spread(stored_schedule(chain(2)).schedule) == pytest.approx(1, abs=1e-3)
