"""Refusals of a design with memory."""

import pytest
from support.friction import SLIDE, flown, slide
from support.lagging import move, spring_data

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.learning import learn
from ddcs_ros.synthesis import Limits, synthesize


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


def test_too_few_data_are_refused_as_such():
    with pytest.raises(InfeasibleError) as caught:
        synthesize(spring_data(samples=60), move(target_mean=30, target_covariance=2e-4))
    assert caught.value.more_data
