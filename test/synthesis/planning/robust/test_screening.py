from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.noisy import cart, dataset, errand, true_ratios

from ddcs_ros.synthesis import Limits, synthesize, synthesize_from_model
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.margins import signals
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning.robust.backoff import overruns
from ddcs_ros.synthesis.planning.robust.screening import Screening


@cache
def designed(samples):
    data = dataset(cart(0.02, 0.03), samples)
    return synthesize(data, errand(), check=False), identify(data).estimate


def screened(samples, share=0.95):
    """A screening, the quantile that it found for a schedule, that schedule, and the posterior."""
    schedule, estimate = designed(samples)
    screening = Screening(estimate.posterior.draw(1000, 0), estimate.model, share)
    nominal = true_ratios(estimate.model, schedule)[-1]
    ratio, _ = screening.quantile(schedule.output_feedback(), schedule.problem, nominal)
    return screening, ratio, schedule, estimate.posterior


def one_by_one(plants, schedule):
    return np.array([true_ratios(plants.model(i), schedule)[-1] for i in range(len(plants))])


@cache
def sorted_misses(samples):
    """Of the plants that `screened` draws."""
    schedule, estimate = designed(samples)
    return np.sort(one_by_one(estimate.posterior.draw(1000, 0), schedule))


@pytest.mark.parametrize("share", [0.5, 0.95, 0.999])
def test_the_quantile_is_that_of_the_plants_one_by_one(share):
    screening, ratio, _, _ = screened(400, share)
    misses = sorted_misses(400)
    assert screening.error < np.inf
    assert ratio == pytest.approx(misses[int(share * 999)], abs=0.1 * misses.std())


def test_on_few_data_the_quantile_is_exact():
    screening, ratio, _, _ = screened(16)
    assert screening.error == np.inf
    assert ratio == pytest.approx(sorted_misses(16)[949])


@pytest.mark.parametrize("samples", [16, 60, 400])
@pytest.mark.parametrize("data_factor", [1, 0.6])
def test_the_share_on_target_is_that_of_the_plants_one_by_one(samples, data_factor):
    screening, _, schedule, posterior = screened(samples)
    fresh = posterior.draw(1000, 7, data_factor=data_factor)
    share = screening.share_on_target(fresh, schedule.output_feedback(), schedule.problem)
    assert share == np.mean(one_by_one(fresh, schedule) <= 1) < 1


def test_a_band_that_starts_far_too_narrow_widens():
    screening, _, schedule, posterior = screened(400)
    screening.error, law = 1e-12, schedule.output_feedback()
    fresh = posterior.draw(4000, 7, data_factor=0.2)
    share = screening.share_on_target(fresh, law, schedule.problem)
    assert share == np.mean(fresh.misses(law, schedule.problem) <= 1)


def test_few_plants_are_followed_under_limits_that_are_far_off(monkeypatch):
    data, followed = dataset(cart(0.02, 0.03), 400), []
    follow = PlantEnsemble._state_moments

    def counted(plants, *arguments):
        followed.append(len(plants))
        return follow(plants, *arguments)

    monkeypatch.setattr(PlantEnsemble, "_state_moments", counted)
    synthesize(data, errand(limits=Limits(input_min=-20, input_max=20)))
    assert 0 < sum(followed) < 600


@pytest.mark.parametrize("room", [1.001, 1.01, 1.03, 1.1])
def test_a_limit_that_the_model_just_keeps_holds_on_the_drawn_plants_or_is_warned_of(room):
    data, problem = dataset(cart(0.02, 0.03), 200), errand()
    means, deviations = signals(synthesize(data, problem))["input"]
    most = room * (np.abs(means) + 2.3264 * deviations).max()
    schedule = synthesize(data, replace(problem, limits=Limits(input_min=-most, input_max=most)))
    found = overruns(schedule, identify(data).estimate.posterior.draw(1000, 0), 0.95)
    assert len(found) == sum("kept on the fitted model" in each for each in schedule.warnings)


def test_the_cost_is_near_the_optimum_for_the_covariance_reached():
    schedule = synthesize(dataset(cart(0.02, 0.05), 400), errand())
    best = synthesize_from_model(schedule.model, errand(target_covariance=schedule.covariances[-1]))
    assert schedule.covariance_cost == pytest.approx(best.covariance_cost, rel=1e-3)
    np.testing.assert_allclose(schedule.feedforward, best.feedforward, atol=1e-9)
