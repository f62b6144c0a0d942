import numpy as np

from ddcs_ros.synthesis import Model, Problem
from ddcs_ros.synthesis.planning.anchoring import start_sensitivity

A, B, STEPS = np.array([[1, 0.1], [-0.1, 0.95]]), np.array([[0.005], [0.1]]), 20


def sensitivity(*waypoints):
    problem = Problem(
        horizon=STEPS,
        initial_mean=0,
        initial_covariance=0.01,
        target_mean=[1, 0],
        target_covariance=[1e-3, 1e-2],
        waypoints=[waypoint | {"mean": 0, "covariance": 0.01} for waypoint in waypoints],
    )
    return start_sensitivity(Model(A, B), problem.sized(2, 1))


def test_a_moved_start_moves_no_waypoint_and_takes_the_least_effort():
    inputs, means = sensitivity({"step": 6, "states": 0}, {"step": 13})
    powers = [np.linalg.matrix_power(A, k) for k in range(STEPS + 1)]
    fixed = [(6, 0), (13, 0), (13, 1), (STEPS, 0), (STEPS, 1)]
    reach = [[(powers[k - 1 - j] @ B)[i, 0] * (j < k) for j in range(STEPS)] for k, i in fixed]
    least = -np.linalg.pinv(reach) @ [powers[k][i] for k, i in fixed]
    np.testing.assert_allclose(inputs[:, 0], least, atol=1e-7)
    np.testing.assert_allclose([means[k, i] for k, i in fixed], 0, atol=1e-9)


def test_a_waypoint_that_is_out_of_reach_does_not_move_the_end():
    inputs, means = sensitivity({"step": 1})
    np.testing.assert_allclose(means[1:], A @ means[:-1] + B @ inputs, atol=1e-9)
    np.testing.assert_allclose(means[-1], 0, atol=1e-9)
