"""A fully measured plant with a little drag, which its data barely show."""

from dataclasses import replace

import numpy as np
import pytest

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Dataset, Problem, synthesize
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning import robust_method


def step(x, u, random):
    p, v = x.T
    moved = np.stack([0.95 * p + 0.1 * v, 0.9 * v + 0.1 * (u - 0.1 * v * abs(v))], axis=-1)
    return moved + random.normal(0, 0.002, x.shape)


def settle(**changes):
    settings = {"horizon": 20, "initial_mean": 0, "initial_covariance": 0.01}
    return Problem(**settings | {"target_mean": 0, "target_covariance": 3e-3} | changes)


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    inputs, states = random.normal(0, 1, 1000), [np.zeros(2)]
    for u in inputs:
        states.append(step(states[-1], u, random))
    data = Dataset.from_trajectory(states, inputs)
    assert identify(data).memory.misfit.size.any()
    return data


def test_a_near_miss_costs_a_little_more_feedback_and_no_memory(data):
    schedule, blind = synthesize(data, settle()), synthesize(data, settle(), memory=0)
    assert schedule.memory is None
    assert schedule.confidence >= 0.95
    assert schedule.covariance_cost < 2 * blind.covariance_cost
    np.testing.assert_array_equal(schedule.problem.target_covariance, 3e-3 * np.eye(2))

    random = np.random.default_rng(1)
    x = random.normal(0, 0.1, (200_000, 2))
    for gain, mean, push in zip(schedule.gains, schedule.means, schedule.feedforward, strict=False):
        x = step(x, ((x - mean) @ gain.T + push)[:, 0], random)
    assert np.linalg.eigvalsh(x.T @ x / len(x))[-1] < 3e-3


def test_an_exact_target_is_refused_for_the_misfit_and_not_for_memory(data):
    exact = settle(terminal="exact", target_covariance=3e-4)
    with pytest.raises(InfeasibleError, match="too far from linear for terminal: exact") as caught:
        synthesize(data, exact)
    assert "hidden" not in str(caught.value)
    assert synthesize(data, exact, memory=0).memory is None
    assert synthesize(data, replace(exact, terminal="at_most")).confidence >= 0.95


def test_a_confidence_that_a_misfit_rules_out_is_refused_before_any_design(data, monkeypatch):
    monkeypatch.delattr(robust_method, "try_robust")
    monkeypatch.delattr(robust_method, "try_with_memory")
    with pytest.raises(InfeasibleError, match="a confidence of 99% at most"):
        synthesize(data, settle(), confidence=0.995)
