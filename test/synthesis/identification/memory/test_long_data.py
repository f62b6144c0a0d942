"""Data that are longer than a model with memory uses."""

import numpy as np
import pytest
from support.lagging import SENSOR, Spring, episodes, move, record

from ddcs_ros.synthesis import Dataset, synthesize
from ddcs_ros.synthesis.identification.memory.runs import Runs


def then_idle(samples, idle):
    plant = Spring(0.25, SENSOR, delay=2)
    outputs, inputs = record(plant, samples)
    rest = np.zeros((idle, 1))
    return np.vstack([outputs, *map(plant.step, rest)]), np.vstack([inputs, rest])


@pytest.mark.filterwarnings("error")
def test_a_long_idle_end_does_not_hide_the_experiment():
    schedule = synthesize(Dataset.from_trajectory(*then_idle(2000, 20_100)), move())
    assert schedule.confidence >= 0.95
    assert np.mean((episodes(schedule)[0][:, 0] - 0.8) ** 2) < 4e-4


def test_a_wild_sample_is_found_in_the_part_that_is_used():
    outputs, inputs = then_idle(2000, 20_100)
    outputs[1000] = 2.125
    schedule = synthesize(Dataset.from_trajectory(outputs, inputs), move(target_covariance=0.01))
    assert "to 2.125, far beyond" in " ".join(schedule.warnings)


def test_the_part_used_has_every_input_vary_and_is_otherwise_the_last():
    random = np.random.default_rng(0)
    outputs, inputs = random.normal(size=(5001, 1)), random.normal(size=(5000, 2))
    assert Runs.of(Dataset.from_trajectory(outputs, inputs), 1000).first == 4000
    inputs[:2000, 1] = inputs[3000:, 1] = 0
    inputs[3000:, 0] *= 10
    assert 1900 < Runs.of(Dataset.from_trajectory(outputs, inputs), 1000).first < 3000
