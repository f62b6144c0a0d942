import gc
import weakref

import numpy as np
import pytest
from support.noisy import cart, dataset, record

from ddcs_ros.errors import InputError, NotExcitingError
from ddcs_ros.synthesis import Dataset, Model
from ddcs_ros.synthesis.identification.estimate import fewest_noisy_samples
from ddcs_ros.synthesis.identification.result import identify


def dynamics(plant):
    return np.concatenate([plant.A, plant.B, plant.offset[..., None]], axis=-1)


def errors_in_deviations(plant, data):
    fitted = identify(data).estimate
    spread = dynamics(fitted.posterior.draw(500, 0)).std(axis=0)
    return (dynamics(fitted.model) - dynamics(plant)) / spread


@pytest.mark.parametrize("gain", [None, [[-0.5, -1.0]]], ids=["open loop", "under feedback"])
def test_sensor_noise_biases_least_squares_but_not_the_estimate(gain):
    plant = cart(0.02, 0.2, offset=[0.1, -0.2])
    data = dataset(plant, 5000, gain=gain)
    table = np.column_stack([data.states, data.inputs, np.ones(len(data))])
    plain = np.linalg.lstsq(table, data.next_states, rcond=None)[0].T
    model = identify(data).estimate.model
    assert np.abs(plain[:, :2] - plant.A).max() > 0.05
    assert np.abs(model.A - plant.A).max() < 0.01
    assert np.abs(errors_in_deviations(plant, data)).max() < 3.5
    np.testing.assert_allclose(np.diag(model.sensor_covariance), 0.04, rtol=0.1)


def test_many_short_runs_leave_no_bias():
    plant = cart(0.02, 0.2)
    whole = dataset(plant, 20_000)
    kept = np.random.default_rng(0).random(len(whole)) < 0.4
    data = Dataset(whole.states[kept], whole.inputs[kept], whole.next_states[kept])
    assert np.abs(errors_in_deviations(plant, data)).max() < 3.5


@pytest.mark.parametrize(("plant", "samples"), [(cart(0.02), 30), (cart(0.02, 0.05), 200)])
def test_the_stated_uncertainty_is_the_real_one(plant, samples):
    errors = [errors_in_deviations(plant, dataset(plant, samples, seed)) for seed in range(30)]
    assert 0.75 < np.sqrt(np.mean(np.square(errors))) < 1.25


def test_a_state_without_noise_is_found_to_have_none():
    plant = Model([[1, 1], [0, 1]], [[0], [1]], process_covariance=[0, 4e-4])
    model = identify(dataset(plant, 300)).estimate.model
    assert model.process_covariance[0, 0] < 1e-15
    assert model.sensor_covariance.max() < 1e-15
    assert model.process_covariance[1, 1] == pytest.approx(4e-4, rel=0.25)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_sensors_are_taken_as_correlated_only_when_they_are(correlation):
    sensor = 0.004 * np.array([[1, correlation], [correlation, 1]])
    plant = Model(cart().A, cart().B, process_covariance=1e-4, sensor_covariance=sensor)
    found = identify(dataset(plant, 2000)).estimate.model.sensor_covariance
    np.testing.assert_allclose(found, sensor, rtol=0.15, atol=1e-12)


def test_long_data_are_fitted_as_well_as_their_length_allows():
    plant = cart(0.02, 0.05)
    data = dataset(plant, 65_000)
    assert np.abs(errors_in_deviations(plant, data)).max() < 3.5
    assert np.abs(identify(data).estimate.model.A - plant.A).max() < 5e-4


def test_the_fit_is_kept_as_long_as_the_data_and_no_longer():
    data = dataset(cart(), 50)
    assert identify(data).estimate is identify(data).estimate
    kept = weakref.ref(identify(data).estimate)
    del data
    gc.collect()
    assert kept() is None


def test_too_few_noisy_samples_ask_for_more():
    fewest = fewest_noisy_samples(2, 1)
    assert identify(dataset(cart(), fewest)).estimate.posterior is not None
    with pytest.raises(NotExcitingError, match=f"at least {fewest}") as refusal:
        _ = identify(dataset(cart(), fewest - 1)).estimate
    assert refusal.value.more_data


def test_a_constant_state_is_named():
    states, inputs = record(cart(), 50)
    data = Dataset.from_trajectory(np.c_[states, np.full(51, 3.0)], inputs, state_names=[*"xvc"])
    with pytest.raises(NotExcitingError, match="'c' is constant"):
        _ = identify(data).estimate


def test_a_wild_sample_or_a_nearly_repeated_state_still_gives_an_estimate():
    states, inputs = record(cart(0.02, 0.01), 120)
    twin = states[:, 0] + 1e-7 * np.random.default_rng(0).random(121)
    model = identify(Dataset.from_trajectory(np.c_[states, twin], inputs)).estimate.model
    np.testing.assert_allclose(model.B[:2], cart().B, atol=0.01)
    states[50] += 1e6
    assert (
        identify(Dataset.from_trajectory(states, inputs)).estimate.model.process_covariance.max()
        > 1e6
    )


@pytest.mark.parametrize("unit", [1e-170, 1e200])
def test_variances_beyond_double_precision_are_refused(unit):
    states, inputs = record(cart(), 50)
    with pytest.raises(InputError, match="choose units"):
        _ = identify(Dataset.from_trajectory(unit * states, inputs)).estimate


def test_too_many_noisy_states_are_refused_before_any_fit():
    random = np.random.default_rng(0)
    data = Dataset.from_trajectory(random.random((201, 33)), random.random((200, 1)))
    with pytest.raises(InputError, match="up to 32 states"):
        _ = identify(data).estimate
