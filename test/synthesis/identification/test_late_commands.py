"""A few late commands do not sway the fit, and nothing else is left out."""

import numpy as np
import pytest
from support.bench import Arm
from support.late import lateness, position_ratio, record, spring
from support.noisy import errand, true_ratios

from ddcs_ros.synthesis import Dataset, synthesize
from ddcs_ros.synthesis.identification.result import identify

NOISE = {"process": 0.002, "sensor": 0.002}
POSITION_ONLY = {"process": 1e-4, "sensor": 1e-4, "seen": [0]}


def left_out(schedule):
    return [each for each in schedule.warnings if "reached the plant late" in each]


@pytest.mark.parametrize("late", [{7: 1, 19: 0.5}, {0: 1, 29: 0.25}, {11: 2}])
@pytest.mark.parametrize("method", ["auto", "robust"])
def test_otherwise_exact_data_give_the_true_model(late, method):
    schedule = synthesize(record(30, 0, late), errand(), method=method)
    np.testing.assert_allclose(schedule.model.A, spring().A, atol=1e-10)
    np.testing.assert_allclose(schedule.model.B, spring().B, atol=1e-10)
    assert left_out(schedule)[0].startswith("2 of the 30 transitions were left out")


def test_a_late_command_just_after_a_gap_is_left_out_too():
    whole = record(40, 1, {8: 1, 21: 1})
    kept = np.arange(40) != 20
    data = Dataset(whole.states[kept], whole.inputs[kept], whole.next_states[kept])
    assert identify(data).late.tolist() == [8, 20]


def test_long_data_are_searched_to_their_end():
    late = lateness(5200, 0.01, 0, choices=[1])
    assert set(identify(record(5200, 0, late)).late) == set(late)


def test_the_methods_of_the_paper_keep_every_transition():
    data = record(30, 0, {7: 1, 19: 0.5})
    schedule = synthesize(data, errand(), method="certainty_equivalence")
    fitted = np.linalg.lstsq(np.hstack([data.states, data.inputs]), data.next_states, rcond=None)
    np.testing.assert_allclose(schedule.model.A, fitted[0].T[:, :2])
    assert not left_out(schedule)


@pytest.mark.parametrize("share", [0.02, 0.05])
def test_a_noisy_log_lands_as_the_clean_one_does(share):
    problem, plant = errand(target_covariance=1e-4), spring(**NOISE)
    clean = synthesize(record(400, 0, **NOISE), problem)
    late = synthesize(record(400, 0, lateness(400, share, 0), **NOISE), problem)
    assert left_out(late) and not clean.warnings
    np.testing.assert_allclose(late.model.B, clean.model.B, atol=3e-4)
    assert late.confidence == pytest.approx(clean.confidence, abs=0.02)
    assert 0.85 * true_ratios(plant, clean)[-1] < true_ratios(plant, late)[-1] <= 1


def test_a_log_that_needs_memory_lands_as_the_clean_one_does():
    start = {"initial_mean": 1, "initial_covariance": 0.01}
    problem = errand(horizon=30, target_mean=0, target_covariance=4e-6, **start)
    plant, landings = spring(1e-4, 1e-4), []
    for late in ({}, lateness(600, 0.02, 0)):
        schedule = synthesize(record(600, 0, late, **POSITION_ONLY), problem)
        assert schedule.memory and bool(left_out(schedule)) == bool(late)
        landings.append(position_ratio(plant, problem, schedule))
    assert 0.85 * landings[0] < landings[1] <= 1


def test_a_constant_delay_is_still_learned():
    data = record(600, 0, lateness(600, 0.02, 0), delay=3, **POSITION_ONLY)
    assert identify(data).late.size
    assert identify(data).on_time.memory.findings.delays == (3,)


def test_what_was_fitted_under_a_time_limit_is_kept():
    data = record(400, 0, lateness(400, 0.02, 0), **NOISE)
    assert left_out(synthesize(data, errand(), time_limit=60))
    assert "late" in vars(identify(data)) and "estimate" in vars(identify(data).on_time)


def real_effects(seed):
    random = np.random.default_rng([seed, 2])
    tails = 0.05 * random.standard_t(3, 400)
    knocks = random.standard_normal(400) * (random.random(400) < 0.02)
    limited = {-1: 0.0}

    def rate_limit(u, x, t):
        limited[t] = limited[t - 1] + np.clip(u - limited[t - 1], -3, 3)
        return limited[t]

    return {
        "nothing": lambda u, x, t: u,
        "heavy tails": lambda u, x, t: u + tails[t],
        "knocks": lambda u, x, t: u + knocks[t],
        "friction": lambda u, x, t: u - 0.2 * np.tanh(x[1] / 0.01),
        "curvature": lambda u, x, t: u - 0.3 * x[0] ** 3,
        "saturation": lambda u, x, t: np.clip(u, -2.2, 2.2),
        "rate limit": rate_limit,
    }


@pytest.mark.parametrize("options", [NOISE, POSITION_ONLY], ids=["whole state", "position only"])
@pytest.mark.parametrize("effect", real_effects(0))
def test_what_belongs_to_the_plant_is_not_left_out(effect, options):
    for seed in range(3):
        found = identify(record(400, seed, force=real_effects(seed)[effect], **options))
        assert found.on_time is found


def test_commands_that_are_often_late_belong_to_the_plant():
    assert not identify(record(400, 0, lateness(400, 0.3, 0), **NOISE)).late.size


def jittery_record(seed, stalls):
    """The arm takes up commands every 2.5 ms, so that jitter makes many of them a cycle late."""
    random, arm, step = np.random.default_rng(seed), Arm([1.5, -0.3]), 50_000_000
    lateness_ms = random.choice([2, 3], 300, p=[0.8, 0.2])
    lateness_ms[stalls] = 35
    inputs = [1.5, -0.3] + 0.03 * random.choice([-1, 1], (300, 2))
    inputs[stalls] = [3.0, -0.6] - inputs[np.subtract(stalls, 1)]  # Only a change can be late.
    arm.advance(0)
    states = [arm.read()]
    for k, u in enumerate(inputs):
        arm.command(u, k * step + lateness_ms[k] * 10**6, ramp=step)
        arm.advance((k + 1) * step)
        states.append(arm.read())
    return Dataset.from_trajectory(states, inputs)


@pytest.mark.parametrize("seed", range(4))
def test_stalls_are_found_among_commands_that_are_often_a_little_late(seed):
    stalls = [60, 150, 240]
    assert identify(jittery_record(seed, stalls)).late.tolist() == stalls
