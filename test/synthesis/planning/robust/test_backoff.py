import numpy as np
from support.noisy import cart, dataset, errand
from support.runs import simulate

from ddcs_ros.synthesis import Limits, synthesize
from ddcs_ros.synthesis.core.margins import Limit, signals
from ddcs_ros.synthesis.planning.robust.backoff import Overrun, backed_off, is_far_from_bounds


def test_only_the_limit_overrun_moves_and_never_past_its_partner():
    asked = errand(limits=Limits(input_min=-1, input_max=1)).sized(2, 1)
    upper = Limit("input", 0, 1, 1.0, "force")
    moved = backed_off(asked, [Overrun(upper, 0.1)]).limits
    assert 0.8 < moved.input_max[0] <= 0.9
    assert moved.input_min[0] == -1
    assert backed_off(asked, [Overrun(upper, 2.0)]) is None


def test_a_limit_with_no_room_to_back_off_is_warned_of():
    data = dataset(cart(0.02, 0.05), 100)
    task = {"initial_covariance": 0.001, "initial_mean": [1, -1], "target_covariance": 1}
    means, deviations = signals(synthesize(data, errand(**task)))["state"]
    start_reaches = means[0, 0] + 2.33 * deviations[0, 0]
    schedule = synthesize(data, errand(**task, limits=Limits(state_max=[start_reaches, np.inf])))
    assert any("is kept on the fitted model" in warning for warning in schedule.warnings)


def test_limits_that_count_as_far_off_are_kept_by_the_true_plant():
    plant, verdicts = cart(0.04, 0.02), []
    data = dataset(plant, 60)
    for bound in (4, 8, 16, 32):
        schedule = synthesize(data, errand(target_covariance=0.03, limits=Limits(input_max=bound)))
        verdicts.append(is_far_from_bounds(schedule))
        assert not verdicts[-1] or simulate(schedule, 1000, plant=plant)[1].max() < bound / 2
    assert (verdicts[0], verdicts[-1]) == (False, True)
