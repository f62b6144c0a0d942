import numpy as np
import pytest
from support.steering import PLANT, paper

from ddcs_ros.synthesis import Model
from ddcs_ros.synthesis.core.propagation import (
    input_covariances,
    propagate,
    propagate_covariance,
    propagate_mean,
)


def test_moments_and_costs_match_a_simulation_with_every_kind_of_noise():
    model = Model(PLANT.A, PLANT.B, offset=[1, -1], process_covariance=0.2, sensor_covariance=0.5)
    problem = paper(horizon=4, state_reference=[15, 0], input_reference=1).sized(2, 1)
    rng, runs = np.random.default_rng(0), 200_000
    gains, feedforward = np.tile([[-0.3, -0.9]], (4, 1, 1)), rng.standard_normal((4, 1))
    schedule = propagate(model, problem, gains, feedforward, method="", solver="")

    x, cost = rng.multivariate_normal(problem.initial_mean, problem.initial_covariance, runs), 0
    for k in range(4):
        measured = x + rng.normal(0, 0.5**0.5, x.shape)
        u = (measured - schedule.means[k]) @ gains[k].T + feedforward[k]
        assert input_covariances(schedule)[k, 0, 0] == pytest.approx(u.var(), rel=0.02)
        cost += (0.01 * ((x - [15, 0]) ** 2).sum() + ((u - 1) ** 2).sum()) / runs
        x = model.step(x, u) + rng.normal(0, 0.2**0.5, x.shape)
    assert np.allclose(schedule.means[-1], x.mean(axis=0), atol=0.02)
    assert np.allclose(schedule.covariances[-1], np.cov(x.T), atol=0.03)
    assert schedule.mean_cost + schedule.covariance_cost == pytest.approx(cost, rel=0.01)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_leading_axis_of_plants_gives_what_each_plant_gives_alone(noisy):
    rng = np.random.default_rng(0)
    transitions, pushes = rng.standard_normal((5, 3, 2, 2)), rng.standard_normal((5, 3, 2, 1))
    noise = pushes @ pushes.swapaxes(-1, -2) if noisy else None
    means = propagate_mean(transitions, np.ones((2, 1)), pushes)
    covariances = propagate_covariance(transitions, np.eye(2), noise)
    for i in range(3):
        alone = propagate_covariance(transitions[:, i], np.eye(2), noise[:, i] if noisy else None)
        assert np.allclose(covariances[:, i], alone)
        alone = propagate_mean(transitions[:, i], np.ones(2), pushes[:, i, :, 0])
        assert np.allclose(means[:, i, :, 0], alone)
