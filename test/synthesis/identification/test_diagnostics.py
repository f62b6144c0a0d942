from pathlib import Path

import numpy as np
import pytest
from support.noisy import cart, dataset, errand, record

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis import Dataset, Problem, synthesize
from ddcs_ros.synthesis.identification.result import identify

LOGS = Path(__file__).parents[4] / "shared" / "data"


def flawed(force=lambda x, u, t: u[t], command=lambda x, noise: noise, seen=(0, 1)):
    plant, random = cart(), np.random.default_rng(0)
    states, inputs = np.zeros((501, 2)), np.zeros(500)
    for t in range(500):
        inputs[t] = command(states[t], random.standard_normal())
        pushed = np.array([force(states[t], inputs, t)])
        states[t + 1] = plant.step(states[t], pushed) + 0.01 * random.standard_normal(2)
    return Dataset.from_trajectory(states[:, seen], inputs, input_names=["force"])


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"seen": (0,)}, "points to a hidden state"),
        ({"force": lambda x, u, t: u[t - 1]}, "points to a delay"),
        ({"force": lambda x, u, t: u[t] - 0.5 * x[0] ** 3}, "point to nonlinearity"),
        ({"force": lambda x, u, t: np.clip(u[t], -1.5, 1.5)}, "point to nonlinearity"),
        ({"force": lambda x, u, t: u[t] * (0.7 if t > 375 else 1)}, "held back"),
        ({"command": lambda x, noise: 5 + noise / 1000}, "'force' barely varies"),
        ({"command": lambda x, noise: noise / 1000 - x[1]}, "'force' only follows the state"),
    ],
)
def test_each_flaw_is_named(flaw, words):
    assert any(words in str(each) for each in identify(flawed(**flaw)).diagnostics)


@pytest.mark.parametrize(
    ("plant", "gain"),
    [(cart(0.02), None), (cart(0, 0.05), None), (cart(0.02, 0.03, offset=1), [[-0.5, -1]])],
)
def test_data_that_fit_the_assumptions_rarely_raise_any(plant, gain):
    alarms = [identify(dataset(plant, 300, seed, gain=gain)).diagnostics for seed in range(20)]
    assert sum(map(bool, alarms)) <= 1


@pytest.mark.parametrize("method", ["robust", "certainty_equivalence"])
def test_a_plan_far_from_the_data_is_warned_of_and_not_refused(method):
    data = dataset(cart(0.005), 400)
    assert synthesize(data, errand(), method=method).warnings == ()
    (warning,) = synthesize(data, errand(initial_mean=[9, 0]), method=method).warnings
    assert "leaves the region" in warning
    assert "'x[0]' to 9" in warning


def test_an_offset_that_the_method_leaves_out_is_warned_of():
    def warned(plant, seed, method="certainty_equivalence"):
        schedule = synthesize(dataset(plant, 300, seed), errand(), method=method)
        return any("constant offset" in warning for warning in schedule.warnings)

    assert all(warned(cart(0.02, 0.01, offset=0.05), seed) for seed in range(5))
    assert not any(warned(cart(0.02, 0.03), seed) for seed in range(20))
    assert not warned(cart(0.02, offset=0.05), 0, "robust")


def test_a_glitch_is_pointed_out():
    states, inputs = record(cart(), 300)
    states[100, 1] = 6.28
    first = identify(Dataset.from_trajectory(states, inputs)).diagnostics[0]
    assert (first.kind, first.signals) == ("wild sample", ("x[1]",))
    assert "wild sample" in str(first)


def test_exact_data_raise_none():
    assert synthesize(dataset(cart(0), 10), errand(initial_mean=[90, 0])).warnings == ()


def test_data_too_short_to_fit_raise_none():
    assert (
        identify(dataset(cart(), 3)).diagnostics == identify(dataset(cart(), 8)).diagnostics == ()
    )


def test_a_flaw_is_found_in_long_data_far_from_zero():
    states, inputs = record(cart(), 60_000)
    (first, *_) = identify(Dataset.from_trajectory(states[:, :1] + 1e6, inputs)).diagnostics
    assert "hidden state" in str(first)


def log(name, states, inputs, first=0):
    if not LOGS.is_dir():
        pytest.skip("the public logs are not beside this checkout")
    table = np.loadtxt(LOGS / name, delimiter=",", skiprows=1 + first)
    return Dataset.from_trajectory(
        table[:, states], table[:-1, list(inputs.values())], input_names=list(inputs)
    )


def test_the_heater_log_gives_a_schedule():
    data = log("tclab_mimo/steps_1s.csv", [3, 4], {"Q1": 1, "Q2": 2})
    problem = Problem(
        horizon=120,
        initial_mean=25,
        initial_covariance=1,
        target_mean=[40, 33],
        target_covariance=0.5,
        input_weight=0.01,
    )
    schedule = synthesize(data, problem)
    assert schedule.confidence >= 0.95
    model = schedule.model
    warming = model.C @ np.linalg.matrix_power(model.A, 30) @ model.B
    assert (np.diag(warming) > 0).all()
    plain = synthesize(data, problem, memory=0)
    assert plain.confidence >= 0.95
    assert (np.diag(plain.model.B) > 0).all()


def test_the_idle_heater_is_named():
    data = log("tclab_repeats/sin_5_50_run_1.csv", [1, 2], {"Q1": 3, "Q2": 4})
    with pytest.raises(NotExcitingError, match="Q2"):
        synthesize(data, errand())


def test_the_pendulums_torque_barely_varies():
    data = log("dfki_pendulum/pd_1nm_measured.csv", [1, 2], {"torque": 3}, first=1)
    assert any("'torque' barely varies" in str(each) for each in identify(data).diagnostics)


def test_the_servo_hides_its_velocities():
    data = log("qube_servo/qube_150615.csv", [3, 4], {"voltage": 7})
    assert any("points to a hidden state" in str(each) for each in identify(data).diagnostics)
