import numpy as np
import pytest
from support.lagging import move, spring_data
from support.noisy import cart, errand

from ddcs_ros.synthesis import synthesize, synthesize_from_model
from ddcs_ros.synthesis.core.estimator import KalmanFilter
from ddcs_ros.synthesis.core.settled_filter import DOUBLINGS, settled_filter


@pytest.mark.parametrize("memory", [False, True])
def test_it_is_the_filter_after_a_long_run(memory):
    schedule = (
        synthesize(spring_data(), move()) if memory else synthesize_from_model(cart(), errand())
    )
    assert (schedule.memory is not None) == memory
    kalman, model = KalmanFilter(schedule.law.estimator), schedule.model
    for _ in range(2**DOUBLINGS):
        kalman.correct(np.zeros(model.n_states))
        kalman.predict(np.zeros(model.n_inputs))
    gain, covariance = settled_filter(schedule.law.estimator)
    sizes = np.sqrt(kalman.covariance.diagonal())
    np.testing.assert_allclose(
        (covariance - kalman.covariance) / np.outer(sizes, sizes), 0, atol=1e-6
    )
    kalman.correct(np.zeros(model.n_states))
    np.testing.assert_allclose(gain, kalman.gain, rtol=1e-6, atol=1e-9)


def test_preparing_a_correction_changes_no_estimate_though_samples_are_lost():
    estimator, random = (
        synthesize_from_model(cart(), errand()).law.estimator,
        np.random.default_rng(0),
    )
    plain, early = KalmanFilter(estimator), KalmanFilter(estimator)
    for k in range(600):
        measured, applied = random.normal(size=plain.model.n_states), random.normal(size=1)
        early.prepare()
        for kalman in (plain, early):
            if k == 9:
                kalman.restart(kalman.mean, 2 * kalman.covariance)
            if k not in (3, 4, 500):
                kalman.correct(measured)
            kalman.predict(applied)
        np.testing.assert_array_equal(early.mean, plain.mean)
