import re

import pytest
from support.noisy import cart, dataset, errand

from ddcs_ros.errors import DdcsError, InfeasibleError
from ddcs_ros.synthesis import Limits, synthesize


def refuse(data, problem):
    with pytest.raises(InfeasibleError) as refusal:
        synthesize(data, problem)
    return refusal.value


@pytest.mark.parametrize(
    ("plant", "samples", "more_data"),
    [(cart(0.06), 25, True), (cart(0.2), 300, False)],
    ids=["too few samples", "too much noise"],
)
def test_a_refusal_names_a_target_that_works_and_is_nearly_the_tightest(plant, samples, more_data):
    data = dataset(plant, samples)
    error = refuse(data, errand())
    assert error.more_data == more_data
    assert ("More data would not help" in str(error)) != more_data
    multiple = float(re.search(r"would do is (\S+) times", str(error))[1])
    assert synthesize(data, errand(target_covariance=0.01 * multiple)).confidence >= 0.95
    refuse(data, errand(target_covariance=0.01 * multiple / 1.3))


def test_the_confidence_reached_is_that_of_the_unchecked_schedule():
    data = dataset(cart(0.06), 25)
    reached = float(re.search(r"reaches (\S+)%", str(refuse(data, errand())))[1]) / 100
    assert 0 < reached < 0.95
    assert synthesize(data, errand(), check=False).confidence == pytest.approx(reached, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_doubling_from_the_minimum_ends_in_a_schedule(seed):
    asked = []
    for samples in (5 * 2**k for k in range(8)):
        try:
            schedule = synthesize(dataset(cart(0.03, 0.01), samples, seed), errand())
            break
        except DdcsError as error:
            asked.append(error.more_data)
    assert schedule.confidence >= 0.95
    assert len(asked) >= 2
    assert all(asked)


def test_an_exact_target_on_noisy_data_points_to_what_works():
    error = refuse(dataset(cart(0.05), 100), errand(terminal="exact"))
    assert "within 5%" in str(error)
    assert "terminal: at_most" in str(error)


def test_limits_that_cannot_be_kept_are_named():
    error = refuse(dataset(cart(), 200), errand(limits=Limits(state_max=[1.1, 10])))
    assert "state_max = 1.1" in str(error)
    assert not error.more_data


def test_the_limits_that_a_refusal_suggests_leave_room_for_uncertainty():
    data = dataset(cart(0.02, 0.01), 300)
    error = refuse(data, errand(limits=Limits(input_min=-0.5, input_max=0.5)))
    wider = float(re.search(r"would take input_m.. = -?([\d.]+)", str(error))[1])
    schedule = synthesize(data, errand(limits=Limits(input_min=-wider, input_max=wider)))
    assert schedule.confidence >= 0.95
