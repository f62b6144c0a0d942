"""`terminal: exact` keeps its limits on the real plant too, or says that it may not."""

import numpy as np
from scipy.special import ndtri
from support.noisy import cart, dataset, errand, true_moments

from ddcs_ros.synthesis import Limits, synthesize

PLANT, RISK = cart(process=0.004), 0.05


def schedule_within(bound):
    limits = Limits(input_min=-bound, input_max=bound, risk=RISK)
    problem = errand(terminal="exact", target_covariance=0.05, limits=limits)
    return synthesize(dataset(PLANT, 400), problem, method="robust", memory=0)


def true_reach(schedule):
    """The largest |mean| + z std of the input, on the true plant."""
    means, covariances = true_moments(PLANT, schedule)
    return max(
        abs(schedule.input(k, means[k])[0])
        - ndtri(RISK) * np.sqrt(gain @ covariances[k] @ gain.T).item()
        for k, gain in enumerate(schedule.gains)
    )


def test_the_limits_are_moved_in_until_the_true_plant_keeps_them():
    schedule = schedule_within(0.3)
    assert true_reach(schedule) <= 0.3 and not schedule.warnings
    assert schedule.confidence >= 0.95
    assert schedule.problem.limits.input_max == 0.3


def test_limits_that_cannot_be_moved_in_draw_a_warning():
    schedule = schedule_within(0.285)
    assert true_reach(schedule) > 0.285
    assert any("is kept on the fitted model" in each for each in schedule.warnings)
