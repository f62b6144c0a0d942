"""A plant that does not respond is told from one that responds weakly, slowly or late."""

import numpy as np
import pytest
from scipy.signal import lfilter

from ddcs_ros.control.response import ResponseTest
from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis import Dataset


def responds(seed, size, *, pole=0.0, delay=0, noise=1.0, noise_pole=0.0):
    """Whether a response of that RMS is seen in 100 samples. The target is far wider."""
    rng = np.random.default_rng(seed)
    inputs = rng.choice([-1.0, 1.0], (100, 2))
    response = lfilter([0] * (delay + 1) + [1], [1, -pole], np.append(inputs[:, 0], 0))
    states = 1.5 + noise * lfilter([1], [1, -noise_pole], rng.standard_normal((101, 3)), axis=0)
    states[:, 0] += size * response / response.std()
    try:
        ResponseTest(100, 30, np.full(3, 10.0)).require(Dataset.from_trajectory(states, inputs))
    except NotExcitingError as error:
        assert "does not respond" in str(error)
        return False
    return True


@pytest.mark.parametrize("noise", [0, 1])
def test_noise_alone_is_no_response(noise):
    assert sum(responds(seed, 0, noise=noise) for seed in range(100)) <= 2


@pytest.mark.parametrize(("pole", "delay"), [(0, 0), (0, 20), (0.9, 0), (0.9, 5), (1, 0), (1, 5)])
def test_a_response_of_twice_the_noise_is_seen(pole, delay):
    assert all(responds(seed, 2, pole=pole, delay=delay) for seed in range(50))


@pytest.mark.parametrize("pole", [0.8, 0.95, 0.99])
def test_the_filtered_noise_of_a_plant_that_stands_still_is_no_response(pole):
    assert sum(responds(seed, 0, noise=0.01, noise_pole=pole) for seed in range(100)) <= 5


@pytest.mark.parametrize(("pole", "delay"), [(0, 20), (0.9, 5), (1, 5)])
def test_a_tiny_response_that_is_clear_of_the_noise_is_seen(pole, delay):
    assert all(responds(seed, 0.2, pole=pole, delay=delay, noise=0.01) for seed in range(50))
