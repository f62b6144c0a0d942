"""A fully measured plant with a little drag, which its data barely show."""

import numpy as np
import pytest

from ddcs_ros.synthesis import Dataset, Problem, synthesize
from ddcs_ros.synthesis.identification.result import identify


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
