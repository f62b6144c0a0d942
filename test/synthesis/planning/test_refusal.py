import pickle
import re
from functools import cache

import numpy as np
import pytest
from support.noisy import cart, dataset, errand, record

from ddcs_ros.errors import DdcsError, InfeasibleError
from ddcs_ros.synthesis import Dataset, Limits, Model, synthesize
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning import advice
from ddcs_ros.synthesis.planning.refusal import explain_robust
from ddcs_ros.synthesis.planning.robust.design import try_robust


def refuse(data, problem, **options):
    with pytest.raises(InfeasibleError) as caught:
        synthesize(data, problem, **options)
    return caught.value


@cache
def refused(noise, samples):
    """Data on which the errand is refused, and that refusal."""
    data = dataset(cart(noise), samples)
    return data, refuse(data, errand())


@pytest.mark.parametrize(
    ("noise", "samples", "more_data"),
    [(0.06, 25, True), (0.2, 300, False)],
    ids=["too few samples", "too much noise"],
)
def test_a_refusal_names_a_target_that_works_and_is_nearly_the_tightest(noise, samples, more_data):
    data, error = refused(noise, samples)
    assert error.more_data == more_data
    assert ("More data would not help" in str(error)) != more_data
    multiple = float(re.search(r"would do is (\S+) times", str(error))[1])
    assert error.target_multiple == multiple
    assert len(str(error).splitlines()) <= 4
    assert synthesize(data, errand(target_covariance=0.01 * multiple)).confidence >= 0.95
    refuse(data, errand(target_covariance=0.01 * multiple / 1.3))


def test_the_confidence_reached_is_that_of_the_unchecked_schedule():
    data, error = refused(0.06, 25)
    reached = float(re.search(r"reaches (\S+)%", str(error))[1]) / 100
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


def test_a_refusal_is_its_fields_line_by_line_and_survives_pickling():
    _, error = refused(0.06, 25)
    assert str(error).splitlines() == [error.cause, *error.remedies]
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (InfeasibleError, str(error), vars(error))
    assert copy.more_data
    assert 0 < copy.confidence < 0.95


def test_a_wild_sample_is_a_likelier_cause_than_the_target():
    states, inputs = record(cart(), 300)
    states[100, 1] = 60
    error = refuse(Dataset.from_trajectory(states, inputs), errand())
    assert str(error).startswith("A wild sample")
    assert "glitch" in error.remedies[0]
    assert "target" in error.consequence
    assert len(str(error).splitlines()) <= 7


def test_a_hidden_state_is_a_likelier_cause_than_the_target():
    states, inputs = record(cart(), 500)
    problem = errand(initial_mean=1, target_mean=0, target_covariance=1e-3)
    error = refuse(Dataset.from_trajectory(states[:, :1], inputs), problem, memory=0)
    assert "points to a hidden state" in error.cause
    assert "would not help" not in str(error)


def test_every_input_that_barely_varies_is_named_first():
    plant = Model(cart().A, [[0.02, 0.1, 0], [0.2, 0, 0.1]], process_covariance=4e-2)
    run = record(plant, 300, amplitude=np.array([1, 1e-3, 1e-3]))
    error = refuse(Dataset.from_trajectory(*run, input_names=[*"abc"]), errand())
    assert error.signals == ("b", "c")
    assert error.cause.startswith("The inputs 'b' and 'c' barely vary")


def test_a_start_outside_the_limits_is_the_cause_whatever_the_data_show():
    states, inputs = record(cart(), 500)
    problem = errand(
        initial_mean=1, target_mean=0, target_covariance=5, limits=Limits(state_max=0.5)
    )
    data = Dataset.from_trajectory(states[:, :1], inputs)
    assert refuse(data, problem).cause.startswith("The limit state_max = 0.5")
    error = refuse(data, problem, memory=0)
    assert error.cause.startswith("The limit state_max = 0.5")
    assert "hidden state" in error.notes[-1]


def test_a_target_that_no_multiple_mends_is_not_mentioned():
    error = refuse(dataset(cart(), 200), errand(horizon=1, target_mean=[1e7, 0]))
    assert error.cause.startswith("target_mean cannot be reached")
    assert error.target_multiple is None
    assert "target_covariance" not in str(error)


@pytest.mark.parametrize(
    ("plant", "samples", "met", "found"),
    [
        (cart(0), 10, True, True),
        (cart(), 200, True, True),
        (cart(0.06), 25, False, True),
        (cart(0.2), 300, False, False),
    ],
)
def test_trying_is_apart_from_explaining(plant, samples, met, found, monkeypatch):
    estimate = identify(dataset(plant, samples)).estimate
    with monkeypatch.context() as patch:
        patch.setattr(advice, "data_advice", None)
        outcome = try_robust(estimate, errand().sized(2, 1), confidence=0.95)
    assert (outcome.met, outcome.schedule is not None) == (met, found)
    assert outcome.confidence == (outcome.schedule.confidence if found else 0)
    if not met:
        assert explain_robust(outcome).target_multiple > 1


def test_advice_ends_with_its_budget(monkeypatch):
    monkeypatch.setattr("ddcs_ros.synthesis.planning.refusal.ADVICE_SECONDS", -1)
    error = refuse(dataset(cart(0.06), 25), errand())
    assert error.target_multiple is None
    assert error.more_data
    assert "More data may help" in error.remedies[0]
