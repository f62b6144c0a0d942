"""Schedules with memory, judged on the true plant."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.friction import GANTRY, SLIDE, flown, gantry, slide
from support.lagging import SENSOR, Spring, episodes, fly, move, record, spring_data

from ddcs_ros.errors import InputError
from ddcs_ros.learning import learn
from ddcs_ros.synthesis import Dataset, Limits, Model, synthesize, synthesize_from_model
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.planning.check import check


@pytest.fixture(scope="module")
def data():
    return spring_data()


@cache
def learned(make, seed):
    config = {slide: SLIDE, gantry: GANTRY}[make]
    return learn(make(seed), config | {"experiment": config["experiment"] | {"seed": seed}})


@pytest.fixture
def on_slide():
    return learned(slide, 0)


def test_it_lands_at_rest_and_as_predicted(data):
    schedule = synthesize(data, move())
    check(schedule)
    final, measured, inputs = episodes(schedule)
    assert (schedule.confidence >= 0.95, schedule.evidence) == (True, "model")
    assert np.mean((final[:, 0] - 0.8) ** 2) < 4e-4
    assert np.sqrt(np.mean(final[:, 1] ** 2)) < 0.05
    assert schedule.means.shape == (21, 1)
    np.testing.assert_allclose(measured.mean(axis=0), schedule.means, atol=0.04)
    predicted = schedule.covariances[:, 0, 0] + SENSOR**2
    np.testing.assert_allclose(measured.var(axis=0)[:, 0], predicted, rtol=0.4)
    spread = schedule.memory.input_covariances[:, 0]
    np.testing.assert_allclose(inputs.var(axis=0).sum(), spread.sum(), rtol=0.25)


def test_both_propagations_agree_on_a_law_with_a_filter(data):
    schedule = synthesize(data, move())
    plant, law = PlantEnsemble.of(schedule.model), schedule.output_feedback()
    *_, (last, _) = plant.follow(law, schedule.problem)
    forwards = (last.covariance[0] + (last.mean[0] - 0.8) ** 2) / 4e-4
    np.testing.assert_allclose(plant.terminal_moments(law, schedule.problem)[0], forwards)


def test_a_linear_plant_pays_little_for_the_promise(data):
    schedule = synthesize(data, move())
    taken_as_true = synthesize_from_model(schedule.model, move())
    assert taken_as_true.confidence is None
    assert schedule.covariance_cost < 1.25 * taken_as_true.covariance_cost
    assert schedule.mean_cost < 1.05 * taken_as_true.mean_cost


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [slide, gantry])
def test_machines_with_delay_and_friction_land_and_stay(make, seed):
    schedule = learned(make, seed)
    assert schedule.memory is not None
    assert 0.95 <= schedule.confidence <= 0.99
    assert max(flown(schedule, make(100 + seed))) < 1


def test_lost_samples_are_bridged(on_slide):
    assert max(flown(on_slide, slide(1), lost=0.2)) < 1


def test_a_payload_that_the_data_never_saw_is_rejected_during_the_schedule(on_slide):
    machine = slide(1)
    machine.payload = -3.0
    assert max(flown(on_slide, machine)) < 1


def test_the_cheapest_design_rejects_a_load_too(data):
    controller, plant = synthesize(data, move()).controller(), Spring(0.25, SENSOR, delay=2)
    y, path = plant.measure(), []
    for _ in range(80):
        y = plant.step(controller.step(y) - 0.1)  # five target deviations, if left alone
        path.append(plant.state[0])
    assert abs(path[19] - 0.8) < 0.02
    assert abs(np.mean(path[60:]) - 0.8) < 0.01


def test_limits_that_bind_are_kept_on_the_true_plant(data):
    limits = Limits(input_min=-0.3, input_max=0.92, state_max=0.86)
    problem = move(initial_covariance=1e-3, state_weight=5, state_reference=1.2, limits=limits)
    free = synthesize(data, replace(problem, limits=None))
    assert free.feedforward.max() > 1
    assert free.means.max() > 0.9
    final, measured, inputs = episodes(synthesize(data, problem))
    assert np.mean((final[:, 0] - 0.8) ** 2) < 4e-4
    assert (inputs >= 0.92).mean(axis=0).max() <= 0.03
    assert (measured > 0.86).mean(axis=0).max() <= 0.03


def test_a_target_in_motion_is_passed_through():
    plant = Spring(0.25, SENSOR, delay=2, n=2)
    problem = move(initial_covariance=[1e-2, 1e-6], target_mean=[0.3, 0.4], target_covariance=1e-3)
    schedule = synthesize(Dataset.from_trajectory(*record(plant, 500)), problem)
    plant = Spring(0.25, SENSOR, delay=2, n=2, start=0.1)
    fly(schedule, plant)
    np.testing.assert_allclose(plant.state, [0.3, 0.4], atol=0.06)


def test_the_law_on_one_sample_points_to_the_controller(data):
    with pytest.raises(InputError, match=r"controller\(\)"):
        synthesize(data, move()).input(0, [0.0])


def test_a_bad_measurement_takes_no_step(data):
    schedule = synthesize(data, move())
    controller = schedule.controller()
    for bad in ([0.1, 0.2], [np.nan], "high"):
        with pytest.raises(InputError, match=r"^y "):
            controller.step(bad)
    np.testing.assert_array_equal(controller.step([0.1]), schedule.controller().step([0.1]))


def test_a_heater_and_a_cooler_hold_with_inputs_that_they_have():
    plant = Model([[0.9]], [[0.1, -0.1]])
    limits = Limits(input_min=0, input_max=2)
    problem = move(initial_covariance=1e-4, target_mean=1, limits=limits)
    controller, y = synthesize_from_model(plant, problem).controller(), np.zeros(1)
    for _ in range(200):
        y = plant.step(y, controller.step(y))
    assert y[0] == pytest.approx(1, abs=1e-6)


def test_a_target_that_the_limits_cannot_hold_is_warned_of(data):
    schedule = synthesize(data, move(limits=Limits(input_min=-2, input_max=0.78)))
    assert "will not stay at the target" in " ".join(schedule.warnings)
