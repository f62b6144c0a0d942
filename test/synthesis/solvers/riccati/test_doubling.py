import numpy as np
from scipy.linalg import solve_discrete_are

from ddcs_ros.synthesis.solvers.riccati.doubling import long_run_cost
from ddcs_ros.synthesis.solvers.riccati.sweep import riccati_sweep

A, B = np.array([[1.1, 0.2], [0.0, 0.9]]), np.array([[0.0], [1.0]])


def test_a_long_run_is_the_algebraic_solution():
    expected = solve_discrete_are(A, B, np.eye(2), np.eye(1))
    np.testing.assert_allclose(long_run_cost(A, B, np.eye(2), np.eye(1), 1000), expected)


def test_a_mode_out_of_reach_leaves_the_cost_of_the_finite_run():
    drifting, Q = np.diag([1.0, 0.5]), np.array([np.eye(2)] * 16)
    expected = riccati_sweep(drifting, B, Q, np.eye(1), np.zeros((2, 2))).cost_to_go[0]
    np.testing.assert_allclose(long_run_cost(drifting, B, np.eye(2), np.eye(1), 16), expected)
