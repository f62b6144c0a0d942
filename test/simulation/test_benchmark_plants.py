"""The benchmarks' plants are what they claim to be, and their judge is right."""

import numpy as np
import pytest
from support.steering import land

from ddcs_ros.files.config import load_config
from ddcs_ros.learning.experiment import Experiment
from ddcs_ros.learning.plants import adapt
from ddcs_ros.synthesis import synthesize_from_model

# isort: split
from hidden_plants import HIDDEN_SETTINGS
from landing import PartlyMeasured, land_partly_measured
from noisy_plants import SETTINGS
from real_plants import TASKS


@pytest.mark.parametrize("name", TASKS)
def test_a_task_starts_where_it_says_and_its_experiment_stays_near(name):
    mapping, make = TASKS[name]
    config = load_config(mapping, {"experiment.samples": 200})
    machine, problem = make(0), config.problem
    experiment = Experiment(adapt(machine, config), config)
    distances = (machine.truth() - problem.initial_mean) / np.sqrt(problem.initial_covariance)
    data = experiment.collect()

    assert np.abs(distances).max() < 4
    assert len(data) == 200
    assert np.abs(data.states - problem.initial_mean).max() < 15


@pytest.mark.parametrize("setting", HIDDEN_SETTINGS, ids=lambda setting: setting.name)
def test_a_command_first_shows_after_the_delay(setting):
    plant, whole = setting.plant, int(setting.delay)
    pulses = [(plant.C @ np.linalg.matrix_power(plant.A, k) @ plant.B)[0, 0] for k in range(10)]
    acted = (1 - setting.delay % 1) * setting.step

    assert pulses[:whole] == [0] * whole
    assert pulses[whole] == pytest.approx(acted**2 / 2, rel=0.05)


def test_both_judges_agree_when_the_whole_state_is_measured():
    setting = next(setting for setting in SETTINGS if setting.center and setting.feedback)
    plant, problem, identity = setting.plant, setting.problem, np.eye(setting.size[0])
    noise = plant.process_covariance, plant.sensor_covariance
    whole = PartlyMeasured(plant.A, plant.B, identity, *noise, identity, plant.offset)
    schedule = synthesize_from_model(plant, problem)
    first, second = land(plant, problem, schedule), land_partly_measured(whole, problem, schedule)

    assert second.moment == pytest.approx(first.moment)
    assert second.covariance_cost == pytest.approx(first.covariance_cost)
