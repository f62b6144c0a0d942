"""How far noise moves a plant that is being held."""

import numpy as np
from scipy.special import erf

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import ControlLaw
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.settled_filter import settled_filter

_DOUBLINGS = 14
_CLAMPING_ROUNDS = 10


def held_variance_ratio(model: Model, law: ControlLaw) -> float:
    """The `variance_ratio` of the hold of `law`, on the `model` that it was designed for.

    Raises:
        InfeasibleError: if the plant cannot be held at all.
    """
    problem, estimator = law.problem, law.estimator
    plant, believed = (each.at(problem.horizon - 1) for each in (model, estimator.model))
    correction = settled_filter(estimator)[0]
    room = headroom(problem, law.hold.equilibrium(problem.target_mean)[1])
    return variance_ratio(plant, believed, correction, law.require_hold(), problem, room)


def headroom(problem: SizedProblem, resting_input: Array) -> Array:
    """How far each input may move both ways from where it rests."""
    limits = problem.limits
    return np.minimum(limits.input_max - resting_input, resting_input - limits.input_min)


def variance_ratio(
    plant: Model,
    believed: Model,
    correction: Array,
    gain: Array,
    problem: SizedProblem,
    room: Array,
) -> float:
    """The stationary variance of the true output over its target, in the worst direction.

    The input is `gain` times the estimate z + `correction` (y - C z), where z is predicted by the
    `believed` model. So the noise that the estimate of the loads feeds back is counted. Clamping
    each input to its `room` counts as a loss of gain, by statistical linearisation. The ratio is
    infinite if the loop runs away.
    """
    passed, white = np.ones(len(gain)), inverse_root(problem.target_covariance)
    with np.errstate(all="ignore"):
        for _ in range(_CLAMPING_ROUNDS):
            output, estimate = _stationary(plant, believed, correction, passed[:, None] * gain)
            asked = np.sqrt(np.abs(np.diag(gain @ estimate @ gain.T)))
            before, passed = passed, np.where(room > 0, erf(room / (np.sqrt(2) * asked)), 1.0)
            if not np.abs(passed - before).max() > 1e-3:
                break
        ratios = white @ output @ white.T
    return float(np.linalg.eigvalsh(ratios)[-1]) if np.isfinite(ratios).all() else np.inf


def _stationary(
    plant: Model, believed: Model, correction: Array, gain: Array
) -> tuple[Array, Array]:
    """The covariances of the true output and of the estimate, after very many steps."""
    order, size = plant.order, believed.order
    # The joint state is (x, z), and `moved` takes the estimate to its next value.
    moved = np.vstack([plant.B @ gain, believed.A + believed.B @ gain])
    estimate = np.hstack([correction @ plant.C, np.eye(size) - correction @ believed.C])
    loop, by_innovation = moved @ estimate, moved @ correction
    loop[:order, :order] += plant.A
    by_innovation[:order] += plant.innovation_gain
    innovation = plant.output_covariance + plant.sensor_covariance
    covariance = by_innovation @ innovation @ by_innovation.T
    covariance[:order, :order] += plant.process_covariance
    for _ in range(_DOUBLINGS if covariance.any() else 0):
        covariance, loop = covariance + loop @ covariance @ loop.T, loop @ loop
    return (
        plant.C @ covariance[:order, :order] @ plant.C.T + plant.output_covariance,
        estimate @ covariance @ estimate.T + correction @ innovation @ correction.T,
    )
