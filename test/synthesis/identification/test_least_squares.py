import numpy as np
import pytest
from support.steering import PLANT, easy_case, record

from ddcs_ros.synthesis import Dataset, Model
from ddcs_ros.synthesis.identification.least_squares import centered_fit
from ddcs_ros.synthesis.identification.result import identify


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("offset", [0.0, 1e-6, 3.0])
def test_exact_data_give_the_plant_and_its_offset(seed, offset):
    model, _ = easy_case(seed)
    fitted = identify(record(Model(model.A, model.B, offset=offset), 40)).fit
    assert fitted.exact
    assert np.abs(fitted.model.A - model.A).max() < 1e-10
    assert np.abs(fitted.model.B - model.B).max() < 1e-10
    assert fitted.model.offset == pytest.approx(offset, rel=1e-6, abs=0)


def test_noisy_data_give_the_papers_least_squares_however_long():
    data = record(Model(0.5 * PLANT.A, PLANT.B), 10_000, noise=0.1)
    fitted = identify(data).fit
    regressors = np.hstack([data.states, data.inputs])
    expected = data.next_states.T @ np.linalg.pinv(regressors.T)
    residuals = data.next_states - regressors @ expected.T
    assert not fitted.exact
    assert np.allclose(np.hstack([fitted.model.A, fitted.model.B]), expected, rtol=0, atol=1e-12)
    effects = fitted.residual_effects()
    assert np.allclose(effects @ effects.T, residuals.T @ residuals)


@pytest.mark.parametrize("samples", [5, 15, 1000])
def test_the_papers_least_noise_is_never_taken_for_rounding(samples):
    assert not any(
        identify(record(samples=samples, seed=s, noise=1e-3)).fit.exact for s in range(30)
    )


def test_an_offset_that_would_fit_anything_is_not_believed():
    data = record(Model([[0.5]], [[1]], offset=1), samples=3)
    assert not identify(data).fit.exact


def test_a_plant_that_runs_away_is_learned_from_its_early_samples():
    plant = Model([[1.5, 1], [0, 0.5]], PLANT.B)
    fitted = identify(record(plant, 100)).fit
    assert fitted.exact
    assert np.abs(fitted.model.B - plant.B).max() < 1e-10


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_extreme_units_do_not_overflow(unit):
    data = record()
    fitted = identify(Dataset(data.states * unit, data.inputs * unit, data.next_states * unit)).fit
    assert fitted.exact
    assert np.allclose(fitted.model.A, PLANT.A)


@pytest.mark.parametrize("samples", [12, 5000])
def test_the_centered_fit_is_that_of_a_qr_of_the_centered_table(samples):
    data = record(Model(0.5 * PLANT.A, PLANT.B, offset=1e4), samples, noise=0.1)
    found = centered_fit(data, identify(data).regression)
    signals = np.hstack([data.states, data.inputs]) - found.center
    table = np.column_stack([signals, np.ones(samples)])
    moves = data.next_states - found.center[:2]
    expected = np.linalg.lstsq(table, moves, rcond=None)[0].T
    residuals = moves - table @ expected.T
    root = np.linalg.qr(table, mode="r") / np.sqrt(samples)
    np.testing.assert_allclose(found.dynamics, expected, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(found.residual, residuals.T @ residuals / samples, atol=1e-10)
    np.testing.assert_allclose(found.whitener @ root.T, np.eye(4), atol=1e-8)
