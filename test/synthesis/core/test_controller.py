"""The controller of a schedule without memory."""

import numpy as np
import pytest

from ddcs_ros.synthesis import Model, Problem, synthesize_from_model

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


@pytest.mark.parametrize("lost", [1, 3])
def test_lost_first_samples_do_not_make_a_load_of_the_initial_spread(lost):
    problem = Problem(
        horizon=30,
        initial_mean=0,
        initial_covariance=[0.04, 0.01],
        target_mean=[1, 0],
        target_covariance=1e-4,
    )
    schedule = synthesize_from_model(Model(A, B), problem)
    controller, x = schedule.controller(), np.array([0.3, -0.1])
    for k in range(30):
        u = controller.step(None if k < lost else x)
        expected = schedule.feedforward[k] if k < lost else schedule.input(k, x)
        np.testing.assert_allclose(u, expected, atol=1e-9)
        x = A @ x + B @ u
    np.testing.assert_allclose(x, [1, 0], atol=0.03)
