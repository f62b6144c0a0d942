"""The nonlinear model against maps that are known."""

import numpy as np
import pytest

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis import Dataset
from ddcs_ros.synthesis.identification.nonlinear import fitting
from ddcs_ros.synthesis.identification.nonlinear.fitting import fit_nonlinear


def curved(y, late):
    return 0.9 * y + 0.2 * np.sin(2 * y) + (0.4 + 0.2 * np.cos(y)) * late


def record(step, samples=500):
    """The input acts two steps late."""
    random = np.random.default_rng(0)
    inputs, states = random.standard_normal(samples), [0.0]
    for late in [0, 0, *inputs[:-2]]:
        states.append(step(states[-1], late) + 0.01 * random.standard_normal())
    return np.array(states), inputs


@pytest.fixture(scope="module")
def model():
    return fit_nonlinear(Dataset.from_trajectory(*record(curved)))


def on_grid(model):
    y, u = np.linspace(-1.5, 1.5, 13)[:, None], np.full((13, 1), 0.3)
    return model.lags.at_rest(y, u), u, curved(y, u)


def test_it_finds_the_delay_the_curve_and_the_noise(model):
    states, inputs, true = on_grid(model)

    assert (model.lags.q, model.is_linear) == (2, False)
    assert model.predict(states, inputs) == pytest.approx(true, abs=0.01)
    assert model.residuals.std() == pytest.approx(0.01, rel=0.15)


def test_its_jacobians_are_the_derivatives_of_its_predictions(model):
    states, inputs, _ = on_grid(model)
    jacobians, point = model.jacobians(states, inputs, friction=True), np.hstack([states, inputs])
    for i, nudge in enumerate(1e-5 * np.eye(point.shape[1])):
        ahead, behind = (model.predict(*np.hsplit(point + d, [-1])) for d in (nudge, -nudge))
        np.testing.assert_allclose(jacobians[..., i], (ahead - behind) / 2e-5, atol=1e-4)


def test_its_doubt_covers_its_error_and_grows_away_from_the_data(model):
    states, inputs, true = on_grid(model)
    random = np.random.default_rng(0)
    near, far = (model.draw_errors(z, inputs, 200, random)[0].std(0) for z in (states, states + 8))

    assert (np.abs(model.predict(states, inputs) - true) < 4 * near).all()
    assert far.min() > 10 * near.max()


def test_a_linear_plant_is_found_linear():
    assert fit_nonlinear(Dataset.from_trajectory(*record(lambda y, u: 0.8 * y + u))).is_linear


def test_a_few_false_transitions_do_not_bend_it():
    states, inputs = record(curved)
    inputs[::60] += 2  # not what the plant got
    model = fit_nonlinear(Dataset.from_trajectory(states, inputs))
    states, inputs, true = on_grid(model)

    assert model.predict(states, inputs) == pytest.approx(true, abs=0.02)


def test_of_long_data_it_keeps_a_bounded_part_with_the_rare_places_in_it(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_SAMPLES", 600)
    states, inputs = record(lambda y, u: 0.5 * y + 0.1 * u, 5000)
    rare = (10 + states[:50], inputs[:49])
    model = fit_nonlinear(Dataset.from_trajectories([(states, inputs), rare]))

    assert len(model.outputs) == 600
    assert (model.outputs > 5).sum() > 30


def test_too_few_data_ask_for_more():
    with pytest.raises(NotExcitingError) as caught:
        fit_nonlinear(Dataset.from_trajectory(*record(curved, 60)))
    assert caught.value.more_data
