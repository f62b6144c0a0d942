"""The algebra of the search, against sweeps, finite differences and dense solves."""

import numpy as np
import pytest
from support.steering import easy_case

from ddcs_ros.synthesis.core.propagation import propagate_covariance
from ddcs_ros.synthesis.planning.normalization import normalize
from ddcs_ros.synthesis.solvers.riccati.dither import absorb_dither
from ddcs_ros.synthesis.solvers.riccati.dual import Dual
from ddcs_ros.synthesis.solvers.riccati.lyapunov import LyapunovSum
from ddcs_ros.synthesis.solvers.riccati.sweep import sweep

pytestmark = pytest.mark.parametrize("seed", range(8))


def setting(seed, noise):
    model, problem = easy_case(seed, noise=noise)
    roots = np.random.default_rng(seed).standard_normal((3, model.n_states, model.n_states))
    return normalize(model, problem.sized(*model.B.shape)), roots @ roots.transpose(0, 2, 1)


def covariances(task, gains, noise):
    return propagate_covariance(task.A + task.B @ gains, task.initial_covariance, noise)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_one_sweep_predicts_what_any_other_weight_does(seed, noise):
    task, (base, weight, _) = setting(seed, noise)
    response, gains = Dual(task, sweep(task, base)).respond(weight), sweep(task, weight).gains
    assert np.allclose(response.final, covariances(task, gains, task.noise)[-1])
    assert response.cost == pytest.approx(task.outcome(gains)[1])


def test_the_newton_system_inverts_the_derivative(seed):
    task, (base, weight, change) = setting(seed, 0.01)
    dual = Dual(task, sweep(task, base))
    below, here, above = (dual.respond(weight + step * change) for step in (-1e-6, 0, 1e-6))
    slope = (above.final - below.final) / 2e-6
    found = LyapunovSum(here.gramians, here.parts).solve(change - slope)
    assert np.allclose(found, change, atol=1e-5)


@pytest.mark.parametrize("temperature", [0, 0.01])
def test_the_closed_form_ends_on_the_target(seed, temperature):
    task, (base, *_) = setting(seed, 0)
    found = sweep(task, Dual(task, sweep(task, base)).transport().weight(temperature))
    dither = task.B @ found.unit_inputs
    final = covariances(task, found.gains, temperature * dither @ dither.transpose(0, 2, 1))[-1]
    assert np.allclose(final, np.eye(len(base)), atol=1e-7)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_gains_can_stand_in_for_dither_at_no_more_cost(seed, noise):
    task, (weight, *_) = setting(seed, noise)
    found = sweep(task, weight)
    inputs = found.unit_inputs @ found.unit_inputs.transpose(0, 2, 1)
    added = task.B @ inputs @ task.B.transpose(0, 2, 1) + (task.noise if noise else 0)
    dithered = covariances(task, found.gains, added)
    inputs += found.gains @ dithered[:-1] @ found.gains.transpose(0, 2, 1)
    cost = np.vdot(task.state_weight, dithered[:-1]) + np.vdot(task.input_weight, inputs)

    gains = absorb_dither(task, found.gains, found.unit_inputs)
    assert np.allclose(covariances(task, gains, task.noise), dithered)
    assert task.outcome(gains)[1] <= cost
