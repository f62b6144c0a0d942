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
