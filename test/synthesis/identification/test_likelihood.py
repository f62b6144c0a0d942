from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support.noisy import cart, dataset

from ddcs_ros.synthesis import Dataset
from ddcs_ros.synthesis.identification.least_squares import centered_fit
from ddcs_ros.synthesis.identification.likelihood import likelihood, pieces
from ddcs_ros.synthesis.identification.parameters import Parameters
from ddcs_ros.synthesis.identification.regression import regress


def broken(data, lost):
    kept = np.random.default_rng(0).random(len(data)) > lost
    return Dataset(data.states[kept], data.inputs[kept], data.next_states[kept])


@pytest.mark.parametrize("lost", [0, 0.5])
def test_pieces_hold_each_transition_once_and_span_no_gap(lost):
    data = broken(dataset(cart(), 150), lost)
    rows = [np.arange(first, first + length) for first, length in pieces(data)]
    assert sorted(np.concatenate(rows)) == list(range(len(data)))
    assert not any(data.starts[piece[1:]].any() for piece in rows)


@pytest.mark.parametrize("correlated", [False, True])
def test_gradient_matches_finite_differences(correlated):
    data = broken(dataset(cart(0.02, 0.05), 60), 0.2)
    parameters = Parameters(centered_fit(data, regress(data)), correlated)
    vector = parameters.initial + 0.1 * np.random.default_rng(1).random(len(parameters.initial))

    def at(point):
        return likelihood(data, pieces(data), parameters, point)

    slopes = [
        (at(vector + h).value - at(vector - h).value) / 2e-6 for h in 1e-6 * np.eye(len(vector))
    ]
    np.testing.assert_allclose(at(vector).gradient, slopes, rtol=1e-5, atol=1e-5)


def test_value_is_the_joint_density_of_the_moving_average_residuals():
    data = dataset(cart(0.02, 0.05), 20)
    parameters = Parameters(replace(centered_fit(data, regress(data)), spread=1e12 * np.eye(2)))
    A, B, offset = parameters.dynamics_about_origin(parameters.initial)
    W, V = parameters.covariances(parameters.noise(parameters.initial))
    residuals = data.next_states - data.states @ A.T - data.inputs @ B.T - offset
    lagged = np.kron(np.eye(20, k=-1), -A @ V)
    covariance = np.kron(np.eye(20), W + V + A @ V @ A.T) + lagged + lagged.T
    density = multivariate_normal(cov=covariance).logpdf(residuals.ravel())
    value = likelihood(data, pieces(data), parameters, parameters.initial).value
    assert value + 20 * np.log(2 * np.pi) == pytest.approx(-density, abs=1e-5)
