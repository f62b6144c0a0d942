"""Refusals of a design with memory."""

import numpy as np
import pytest
from support.friction import SLIDE, flown, slide
from support.lagging import episodes, move, spring_data

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.learning import learn
from ddcs_ros.synthesis import Limits, synthesize
from ddcs_ros.synthesis.planning.memory import mean_plan, refusal


@pytest.fixture(scope="module")
def data():
    return spring_data()


def test_a_target_finer_than_friction_allows_is_refused_with_one_that_works():
    def asking(variance):
        return SLIDE | {"problem": SLIDE["problem"] | {"target_covariance": variance}}

    with pytest.raises(InfeasibleError) as caught:
        learn(slide(0), asking(1e-8))
    assert "too large for this target" in caught.value.cause
    assert len(str(caught.value).splitlines()) <= 5
    schedule = learn(slide(0), asking(1e-8 * caught.value.target_multiple))
    assert flown(schedule, slide(1), episodes=20)[0] < 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": 2}, "with a delay of 2 step(s)"),
        ({"limits": Limits(input_min=-0.4, input_max=0.4)}, "input_m"),
        ({"limits": Limits(input_min=-0.1, input_max=0.1), "initial_covariance": 1e-4}, "input_m"),
        ({"terminal": "exact"}, "terminal: exact needs the whole state"),
    ],
)
def test_a_refusal_leads_with_its_cause(data, changes, words):
    with pytest.raises(InfeasibleError) as caught:
        synthesize(data, move(**changes))
    assert words in caught.value.cause
    assert caught.value.remedies


@pytest.mark.parametrize(
    ("horizon", "most", "remedy"),
    [(60, 0.4, "resting at the target alone takes [0.8"), (5, 0.9, "Lengthen the horizon")],
)
def test_more_time_is_advised_only_if_the_plant_could_rest_there(data, horizon, most, remedy):
    limits = Limits(input_min=-most, input_max=most)
    with pytest.raises(InfeasibleError) as caught:
        synthesize(data, move(horizon=horizon, limits=limits, initial_covariance=1e-4))
    assert remedy in caught.value.remedies[-1]


def test_too_few_data_are_refused_as_such():
    with pytest.raises(InfeasibleError) as caught:
        synthesize(spring_data(samples=60), move(target_mean=30, target_covariance=2e-4))
    assert caught.value.more_data


def test_a_horizon_too_long_for_binding_limits_is_refused_with_one_that_works(data, monkeypatch):
    monkeypatch.setattr(mean_plan, "MOST_LIMITED_INPUTS", 8)
    limits = Limits(input_min=-0.85, input_max=0.85)
    with pytest.raises(InfeasibleError, match="horizon is too long") as caught:
        synthesize(data, move(horizon=9, limits=limits, initial_covariance=1e-4))
    assert caught.value.remedies == ("Shorten the horizon to 8, or widen the limit.",)
    schedule = synthesize(data, move(horizon=8, limits=limits, initial_covariance=1e-4))
    assert np.mean((episodes(schedule)[0][:, 0] - 0.8) ** 2) < 4e-4


def test_no_design_for_advice_begins_when_its_time_is_up(data, monkeypatch):
    monkeypatch.setattr(refusal, "ADVICE_SECONDS", 0.0)
    monkeypatch.delattr(refusal, "try_with_memory")
    with pytest.raises(InfeasibleError, match="cannot be met with confidence") as caught:
        synthesize(data, move(target_covariance=1e-7))
    assert caught.value.target_multiple is None


def test_a_failed_design_for_advice_leaves_the_refusal_as_it_is(data, monkeypatch):
    def fail(*_):
        tried.append(True)
        raise InfeasibleError("Another problem's fault.")

    tried = []
    monkeypatch.setattr(refusal, "try_with_memory", fail)
    with pytest.raises(InfeasibleError, match="cannot be met with confidence"):
        synthesize(data, move(target_covariance=1e-7))
    assert tried
