"""Where a control law really ends on a known plant, computed apart from the package."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ddcs_ros.synthesis import Model, Problem, Schedule


class Landing(NamedTuple):
    """`moment` is E[(x_N - target_mean)(x_N - target_mean)'], and `miss` its share off target."""

    moment: np.ndarray
    miss: float
    covariance_cost: float


def land(plant: Model, problem: Problem, law: Schedule | np.ndarray) -> Landing:
    """Run a schedule on the plant; or gains alone, with the mean taken to arrive.

    It carries a root of the covariance in extended precision, to be more accurate than what it
    judges.
    """
    asked = problem.sized(plant.n_states, plant.n_inputs)
    mean, root = asked.initial_mean.astype(np.longdouble), _root(asked.initial_covariance)
    process, sensor = _root(plant.process_covariance), _root(plant.sensor_covariance)
    gains, cost = law.gains if isinstance(law, Schedule) else law, 0.0
    for k, gain in enumerate(gains.astype(np.longdouble)):
        if isinstance(law, Schedule):
            mean = plant.step(mean, gain @ (mean - law.means[k]) + law.feedforward[k])
        input_root = gain @ np.hstack([root, sensor])
        cost += np.sum(root * (asked.state_weight[k] @ root))
        cost += np.sum(input_root * (asked.input_weight[k] @ input_root))
        root = np.hstack([plant.A @ np.hstack([root, 0 * sensor]) + plant.B @ input_root, process])
        if root.shape[1] > 200:  # Each step's noise widens it.
            root = np.linalg.qr(root.T.astype(float))[1].T.astype(np.longdouble)
    error = mean - asked.target_mean if isinstance(law, Schedule) else 0 * mean
    with np.errstate(over="ignore"):
        moment = np.array(root @ root.T + np.outer(error, error), dtype=float)
    if not np.abs(moment).max() < 1e100:
        return Landing(moment, np.inf, np.inf)
    excess = eigh(moment, asked.target_covariance, eigvals_only=True) - 1
    miss = np.abs(excess).max() if asked.terminal == "exact" else max(excess[-1], 0.0)
    return Landing(moment, float(miss), float(cost))


def _root(covariance: np.ndarray) -> np.ndarray:
    """Of a covariance that is positive definite, or zero."""
    root = np.linalg.cholesky(covariance) if covariance.any() else covariance[:, :0]
    return root.astype(np.longdouble)
