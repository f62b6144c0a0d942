"""The hold of a schedule without memory."""

import numpy as np
import pytest

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Model, Problem
from ddcs_ros.synthesis.core.controller import Controller
from ddcs_ros.synthesis.core.measured_law import law_on_measured_state

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def problem(n=2, m=1, target=(1, 0), covariance=0.01):
    return Problem(
        horizon=20,
        initial_mean=0,
        initial_covariance=1,
        target_mean=target,
        target_covariance=covariance,
    ).sized(n, m)


def holding(model, problem):
    """A controller that holds the target from its first sample on."""
    steps, n, m = problem.horizon, model.n_states, model.n_inputs
    idle = np.zeros((steps, m, n)), np.zeros((steps + 1, n)), np.zeros((steps, m))
    controller = Controller(law_on_measured_state(model, problem, *idle, learns_loads=True))
    controller.hold_at(problem.target_mean)
    return controller


def run(controller, plant, state, steps=600, limit=np.inf):
    states = [np.asarray(state, float)]
    for _ in range(steps):
        controller.observe(states[-1])
        applied = np.clip(controller.input(), -limit, limit)
        controller.advance(applied)
        states.append(plant(states[-1], applied))
    return np.array(states[1:])


@pytest.mark.parametrize("gain_error", [0.7, 1, 1.4])
def test_no_error_remains_on_a_plant_that_the_model_gets_wrong(gain_error):
    def plant(x, u):
        return A @ x + B @ (gain_error * u - 2 * np.sin(x[0]) + 0.3)

    states = run(holding(Model(A, B), problem()), plant, np.array([1.0, 0]))
    np.testing.assert_allclose(states[-1], [1, 0], atol=1e-8)


def test_saturation_does_not_wind_it_up():
    controller = holding(Model([[0.9]], [[0.1]]), problem(1, 1, target=1))
    stuck = run(controller, lambda x, u: 0.9 * x + 0.1 * u, np.zeros(1), limit=0.5)
    freed = run(controller, lambda x, u: 0.9 * x + 0.1 * u, stuck[-1])
    assert freed.max() < 1 + 1e-9
    assert freed[20] == pytest.approx(1, abs=0.03)


def test_it_holds_the_same_in_any_units():
    scale = np.diag([1e3, 1e-3])
    plain = holding(Model(A, B), problem())
    model = Model(scale @ A @ np.linalg.inv(scale), scale @ B)
    scaled = holding(model, problem(target=(1e3, 0), covariance=0.01 * scale**2))
    state = np.array([0.3, -0.2])
    np.testing.assert_allclose(scaled.step(scale @ state), plain.step(state), rtol=1e-6)


def test_noise_stays_inside_the_target():
    rng, noise = np.random.default_rng(0), np.array([0.02, 0.01])
    controller = holding(Model(A, B, process_covariance=noise**2), problem())
    states = run(controller, lambda x, u: A @ x + B @ u + rng.normal(0, noise), [1, 0], 20_000)
    assert np.linalg.eigvalsh(np.cov(states.T)).max() < 0.01


def test_the_nearest_equilibrium_of_a_moving_target_stands_still():
    moving = problem(target=(1, 8))
    state, applied = holding(Model(A, B), moving).law.hold.equilibrium(moving.target_mean)
    np.testing.assert_allclose([*state, *applied], [1, 0, 0, 0, 0], atol=1e-9)


def test_an_unstable_mode_out_of_reach_is_refused():
    with pytest.raises(InfeasibleError, match="cannot be held"):
        holding(Model(np.diag([0.5, 1.1]), [[1], [0]]), problem()).step([1, 0])
