import numpy as np
import pytest

from ddcs_ros.control.replanning import resumed
from ddcs_ros.synthesis import Problem


@pytest.mark.parametrize(
    ("passed", "horizon", "steps"),
    [(5, 100, [10, 70, 80]), (10, 90, [60, 70]), (75, 70, [50]), (80, 50, []), (100, 50, [])],
)
def test_the_broken_leg_is_begun_again_and_later_ones_keep_their_lengths(passed, horizon, steps):
    problem = Problem(
        horizon=100,
        initial_mean=0,
        initial_covariance=1,
        target_mean=1,
        target_covariance=1,
        input_weight=np.arange(1.0, 101),
        waypoints=[{"step": step, "mean": 0, "covariance": 1} for step in (10, 70, 80)],
    )
    rest, first = resumed(problem.sized(1, 1), passed)
    assert (rest.horizon, first) == (horizon, 100 - horizon)
    assert [waypoint.step for waypoint in rest.waypoints] == steps
    assert rest.input_weight.ravel().tolist() == list(range(first + 1, 101))
