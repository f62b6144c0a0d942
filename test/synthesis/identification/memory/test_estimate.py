"""What is learned of plants whose measurement is not their whole state."""

import numpy as np
import pytest
from scipy.linalg import expm
from support.friction import slide
from support.lagging import Spring, record
from support.noisy import cart, dataset

from ddcs_ros.synthesis import Dataset
from ddcs_ros.synthesis.identification.memory.estimate import identify_memory
from ddcs_ros.synthesis.identification.result import identify


def spring_data(step=0.25, sensor=0.01, delay=0, samples=600, hold=1, seed=0):
    plant = Spring(step, sensor, delay=delay, seed=seed)
    return Dataset.from_trajectory(*record(plant, samples, hold, seed))


def step_response(model, steps, size=1.0):
    state, outputs = model.at_rest(np.zeros(model.n_states)), []
    for _ in range(steps):
        state = model.step(state, np.full(model.n_inputs, size))
        outputs.append(model.output(state))
    return np.array(outputs)


def true_response(steps, step=0.25, delay=0):
    plant = Spring(step, 0.0, delay=delay)
    return np.array([plant.step([1.0]) for _ in range(steps)])


@pytest.mark.parametrize("delay", [0, 1, 5, 17])
def test_the_velocity_and_the_delay_are_found(delay):
    found = identify_memory(spring_data(delay=delay))
    assert found.needs_memory
    assert (found.findings.hidden_states, found.findings.delays) == (1, (delay,))
    np.testing.assert_allclose(
        step_response(found.model, 50), true_response(50, delay=delay), atol=0.02
    )


def test_each_input_has_a_delay_of_its_own():
    runs = [record(Spring(0.25, 0.01, delay=d, seed=d), 800, seed=d) for d in (0, 9)]
    found = identify_memory(Dataset.from_trajectory(*map(np.hstack, zip(*runs, strict=True))))
    assert found.findings.delays == (0, 9)


def test_exact_data_give_the_exact_plant():
    found = identify_memory(spring_data(sensor=0.0, delay=2, samples=200))
    np.testing.assert_allclose(
        step_response(found.model, 40), true_response(40, delay=2), atol=1e-4
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_fast_noisy_log_shows_its_hidden_state_and_its_sensor_noise(seed):
    found = identify_memory(spring_data(0.01, 0.02, samples=2000, hold=50, seed=seed))
    assert found.needs_memory
    assert not found.misfit.size.any()
    np.testing.assert_allclose(step_response(found.model, 400), true_response(400, 0.01), atol=0.04)
    assert np.sqrt(found.model.sensor_covariance[0, 0]) == pytest.approx(0.02, rel=0.1)


def test_a_design_without_memory_is_warned_of_what_a_short_look_back_misses():
    data = spring_data(0.001, 0.02, samples=10_000, hold=500)
    assert "hidden state" in [each.kind for each in identify(data).diagnostics]


def test_gaps_in_the_data_are_not_filtered_across():
    whole = spring_data(samples=1500, delay=1)
    kept = np.arange(1500) % 50 < 43
    data = Dataset(whole.states[kept], whole.inputs[kept], whole.next_states[kept])
    found = identify_memory(data)
    np.testing.assert_allclose(
        step_response(found.model, 40), true_response(40, delay=1), atol=0.02
    )


def test_an_unstable_plant_is_learned_under_feedback():
    A, B = np.array([[1.02, 0.1], [0.4, 1.02]]), np.array([0.005, 0.1])
    random, state, outputs, inputs = np.random.default_rng(0), np.zeros(2), [], []
    for _ in range(801):
        outputs.append(state[0] + 0.002 * random.standard_normal())
        inputs.append(random.standard_normal() - 12 * outputs[-1] - 4 * state[1])
        state = A @ state + B * (inputs[-1] + 0.05 * random.standard_normal())
    model = identify_memory(Dataset.from_trajectory(outputs, inputs[:-1])).model
    assert np.abs(np.linalg.eigvals(model.A)).max() == pytest.approx(1.22, abs=0.02)


def test_units_and_the_operating_point_do_not_matter():
    data = spring_data(delay=1)
    moved = Dataset(1e3 + 1e-4 * data.states, 5e4 * data.inputs, 1e3 + 1e-4 * data.next_states)
    plain, other = identify_memory(data).model, identify_memory(moved).model
    np.testing.assert_allclose(
        other.C @ other.A @ other.B * 5e8, plain.C @ plain.A @ plain.B, rtol=1e-4
    )


def test_data_that_obey_the_old_assumptions_ask_for_nothing_more():
    found = [identify_memory(dataset(cart(0.02, 0.03), 400, seed)) for seed in range(20)]
    assert not any(each.needs_memory or each.misfit.size.any() for each in found)


def test_friction_shows_as_a_misfit_of_about_its_size():
    def misfit(friction):
        machine, random = slide(0, friction), np.random.default_rng(0)
        outputs, inputs = [machine.reset()], []
        for push in random.choice([-4.0, 4.0], 1200):
            inputs.append(push - 6 * outputs[-1])
            outputs.append(machine.step(inputs[-1]))
        return identify_memory(Dataset.from_trajectory(outputs, inputs)).findings.misfit[0]

    assert misfit(0.0) < 0.02
    assert 0.1 < misfit(0.8) < 0.8


def test_held_back_errors_show_a_plant_that_changes():
    outputs, inputs = record(Spring(0.25, 0.005), 800)
    same = identify_memory(Dataset.from_trajectory(outputs, inputs))
    assert same.findings.held_back_errors == pytest.approx(same.findings.fitted_errors, rel=0.2)
    inputs[620:] *= 2
    data = Dataset.from_trajectory(outputs, inputs)
    changed = identify(data).memory
    assert changed.misfit.size.any()
    assert "drift" in [each.kind for each in identify(data).flaws(changed)]


@pytest.mark.parametrize("samples", [5, 11])
def test_runs_that_are_too_short_give_no_model(samples):
    assert identify_memory(spring_data(samples=samples)) is None


def test_a_search_that_starts_badly_does_not_invent_hidden_states():
    """Six lightly damped masses, on data from which the subspace fit is far off."""
    springs, rates = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1), np.eye(16, k=6)
    rates[6:12] = np.hstack([-springs, -0.05 * np.eye(6), np.eye(6)[:, [0, 2, 3, 5]]])
    dynamics, random = expm(0.2 * rates)[:12], np.random.default_rng(3)
    states, inputs = [random.standard_normal(12)], random.standard_normal((1000, 4))
    for u, w in zip(inputs, random.standard_normal((1000, 12)), strict=True):
        states.append(dynamics @ np.append(states[-1], u) + 0.01 * w)
    measured = states + 0.02 * random.standard_normal((1001, 12))
    found = identify_memory(Dataset.from_trajectory(measured, inputs))
    assert not found.needs_memory
    assert not found.misfit.size.any()
