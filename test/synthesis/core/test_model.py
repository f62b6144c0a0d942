"""A model that is only partly measured."""

import numpy as np
import pytest

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis import Model, Problem, synthesize_from_model

A, B = np.array([[1, 0.1], [0, 0.9]]), np.array([[0.005], [0.1]])


@pytest.mark.parametrize("name", ["output_offset", "output_covariance", "innovation_gain", "rest"])
def test_what_needs_a_measurement_matrix_is_refused_without_one(name):
    with pytest.raises(InputError, match=f"{name} can only be given with C"):
        Model(A, B, **{name: 1.0})


def test_a_measurement_matrix_needs_the_state_at_rest():
    with pytest.raises(InputError, match=r"needs rest.* 2 by 2"):
        Model(A, B, C=[[1, 0]])


def test_with_both_the_plant_is_steered_from_its_initial_distribution():
    noise = {"sensor_covariance": 1e-6, "process_covariance": 1e-8}
    model = Model(A, B, C=[[1, 0]], rest=[[1, 0], [0, 0]], **noise)
    problem = Problem(
        horizon=30, initial_mean=5, initial_covariance=0.04, target_mean=1, target_covariance=1e-3
    )
    controller, x = synthesize_from_model(model, problem).controller(), np.array([5.2, 0])
    for _ in range(30):
        x = A @ x + B @ controller.step(x[:1])
    assert (x[0] - 1) ** 2 < 1e-3
