"""A Kalman filter after a long run, without the run."""

from functools import lru_cache

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, frozen
from ddcs_ros.synthesis.core.estimator import Estimator, KalmanFilter
from ddcs_ros.synthesis.core.linalg import symmetrized

DOUBLINGS = 8


@lru_cache(maxsize=1)  # A plan asks twice.
def settled_filter(estimator: Estimator) -> tuple[Array, Array]:
    """The gain, and the covariance of the prediction, 2^`DOUBLINGS` samples after the first.

    A time-varying model counts as it is at its last step.

    A step takes the covariance X after a correction to H + F X (I + G X)^-1 F', and two such steps
    make one of the same form. Written for X, it needs no noise on the sensors.
    """
    model, kalman = estimator.model, KalmanFilter(estimator)
    A, _, _, noise = model.dynamics(model.horizon or 0)
    C, identity = model.C, np.eye(model.order)
    kalman.correct(np.zeros(model.n_states))
    weighted = np.linalg.solve(C @ noise @ C.T + model.sensor_covariance, C).T
    kept = identity - noise @ weighted @ C
    by_sensor = noise @ weighted @ model.sensor_covariance @ weighted.T @ noise
    step = kept @ A, A.T @ weighted @ C @ A, kept @ noise @ kept.T + by_sensor
    covariance = kalman.covariance
    for _ in range(DOUBLINGS):  # 1 + 2 + 4 + ... steps
        F, G, H = step
        covariance = H + F @ np.linalg.solve(identity + covariance @ G, covariance) @ F.T
        inverse = np.linalg.inv(identity + H @ G)
        step = F @ inverse @ F, G + F.T @ G @ inverse @ F, H + F @ inverse @ H @ F.T
    predicted = symmetrized(A @ covariance @ A.T + noise)
    kalman.restart(kalman.mean, predicted)
    kalman.correct(np.zeros(model.n_states))
    return frozen(kalman.gain), frozen(predicted)
