import numpy as np
from support.vehicles import NAMES, PLANE, trip, vehicle

from ddcs_ros.synthesis import Limits
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.sensitivity import Sensitivity, packed, unpacked
from ddcs_ros.synthesis.planning.chance.steps import feedback_for, revised
from ddcs_ros.synthesis.planning.unconstrained import design_unconstrained


def test_the_derivatives_are_those_of_the_riccati_search():
    passing = {"step": 3, "states": PLANE, "mean": 1, "covariance": [[0.1, 0.03], [0.03, 0.2]]}
    limits = Limits(input_max=[2, np.inf], state_min=[-np.inf, -3, -np.inf, -np.inf])
    problem = trip(6, target_covariance=[0.01, 0.01, 9, 9], waypoints=[passing], limits=limits)
    start = design_unconstrained(vehicle(6), problem.sized(4, 2, NAMES))
    rows = ChanceConstraints(start)
    count, white = len(rows.room), start.problem.waypoints[0].whitening(4)

    def answer(weights):
        weighted = rows.weighted(weights[:count], [unpacked(weights[count:])])
        feedback = feedback_for(rows, weighted)
        schedule = revised(start, feedback.gains)
        at_waypoint = packed(white @ schedule.covariances[3] @ white.T)
        variances = np.concatenate([rows.deviations(schedule) ** 2, at_waypoint])
        return variances, Sensitivity(rows, schedule, weighted, feedback.multiplier)

    weights = np.concatenate([np.full(count, 0.05), packed(1e-3 * np.eye(2))])
    variances, sensitivity = answer(weights)
    steps = 1e-4 * np.eye(len(weights))
    expected = [(answer(weights - step)[0] - answer(weights + step)[0]) / 2e-4 for step in steps]
    joint = sensitivity.joint(np.arange(count))
    scales = np.sqrt(joint.diagonal()) + 1e-2 * np.sqrt(joint.max())
    np.testing.assert_allclose((joint - expected) / np.outer(scales, scales), 0, atol=0.02)
    assert (sensitivity.own(variances[:count]) >= joint.diagonal()[:count] - 1e-12).all()
