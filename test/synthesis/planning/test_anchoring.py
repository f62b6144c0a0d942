import numpy as np

from ddcs_ros.synthesis import Model, Problem, synthesize_from_model
from ddcs_ros.synthesis.core.margins import worst_breach
from ddcs_ros.synthesis.planning.anchoring import Anchoring, start_sensitivity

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


def test_a_plan_that_skirts_a_region_can_start_on_either_side_of_its_start():
    problem = Problem(
        horizon=STEPS,
        initial_mean=0,
        initial_covariance=1e-4,
        target_mean=[1, 0],
        target_covariance=1e-4,
        keep_out=[{"center": [0.5, 0.02], "radius": 0.15}],
    )
    plant = Model(np.eye(2), 0.1 * np.eye(2), process_covariance=1e-5)
    anchoring = Anchoring(synthesize_from_model(plant, problem))
    for start in ([0, 0.02], [0, -0.02], [0.02, 0], [-0.02, 0]):
        assert worst_breach(anchoring.moved(np.array(start, dtype=float))) is None
