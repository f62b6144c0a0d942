import numpy as np
import pytest
from support.noisy import cart, errand

from ddcs_ros.synthesis.planning.normalization import normalize
from ddcs_ros.synthesis.solvers.riccati.sweep import riccati_sweep, sweep


def test_the_sweep_on_plain_arrays_is_the_textbooks_recursion():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((6, 3, 3)), rng.standard_normal((6, 3, 2))
    Q, R = rng.random((6, 1, 1)) * np.eye(3), rng.random((6, 1, 1)) * np.eye(2)
    P = 5 * np.eye(3)
    policy = riccati_sweep(A, B, Q, R, P)
    for k in reversed(range(6)):
        K = -np.linalg.solve(R[k] + B[k].T @ P @ B[k], B[k].T @ P @ A[k])
        P = Q[k] + A[k].T @ P @ (A[k] + B[k] @ K)
        assert np.allclose(policy.gains[k], K)
        assert np.allclose(policy.cost_to_go[k], P)


def test_a_cost_with_no_minimum_is_an_error():
    one = np.eye(1)
    with pytest.raises(np.linalg.LinAlgError):
        riccati_sweep(one, one, np.zeros((1, 1, 1)), one, -2 * one)


def test_a_sweep_in_other_coordinates_is_the_sweep_made_there():
    model, weight = cart(), np.array([[2.0, 0.5], [0.5, 1.0]])
    first, second = (
        normalize(model, errand(target_covariance=target).sized(2, 1))
        for target in ([0.01, 0.5], [[0.2, 0.1], [0.1, 0.3]])
    )
    moved = sweep(first, first.coloring.T @ weight @ first.coloring).in_coordinates_of(second)
    made = sweep(second, second.coloring.T @ weight @ second.coloring)
    for name in vars(made).keys() - {"task"}:
        np.testing.assert_allclose(getattr(moved, name), getattr(made, name), atol=1e-12)
