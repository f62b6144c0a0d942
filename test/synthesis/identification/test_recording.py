"""A fault of the recording is named first, and healthy data show none."""

from itertools import product

import numpy as np
import pytest
from support.recordings import PLANTS, SIGNALS, recording

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis import Dataset, Problem, synthesize
from ddcs_ros.synthesis.identification.recording.faults import recording_faults

SOME_PLANTS = ["lag", "integrator", "spring", "position only", "two inputs"]


def faults(states, inputs):
    return recording_faults(Dataset.from_trajectory(states, inputs))


def told(states, inputs, covariance, **options):
    """The warnings of the design, or the lines of its refusal."""
    problem = Problem(
        horizon=20,
        initial_mean=0,
        initial_covariance=0.01,
        target_mean=0,
        target_covariance=covariance,
    )
    try:
        return synthesize(Dataset.from_trajectory(states, inputs), problem, **options).warnings
    except DdcsError as error:
        return str(error).splitlines()


def wrapped(states, state, low, turn):
    """With that state as an angle that swings by half a turn, about the point where it wraps."""
    angle = states[:, state] - np.median(states[:, state])
    states = states.copy()
    states[:, state] = low + (angle / np.ptp(angle) * turn / 2) % turn
    return states


@pytest.mark.parametrize("plant", SOME_PLANTS)
@pytest.mark.parametrize(
    ("low", "turn", "words"),
    [
        (-np.pi, 2 * np.pi, "at +-pi"),
        (0, 2 * np.pi, "between 0 and 2 pi"),
        (-180, 360, "at +-180 degrees"),
        (0, 360, "between 0 and 360 degrees"),
    ],
)
def test_an_angle_that_wraps(plant, low, turn, words):
    states, inputs = recording(plant, "binary")
    last = states.shape[1] - 1
    (fault,) = faults(wrapped(states, last, low, turn), inputs)
    assert f"'x[{last}]' wraps {words}" in fault.finding


def test_one_wrap_is_told_from_a_reset():
    states, inputs = recording("integrator", sensor=0.001)
    turning = states + np.linspace(0, 6, 301)[:, None]
    (fault,) = faults((turning + np.pi) % (2 * np.pi) - np.pi, inputs + 0.2)
    assert fault.kind == "wrapped angle"
    turning[150:] -= 4.5
    assert not faults(turning - turning.min(), inputs + 0.2)


@pytest.mark.parametrize("plant", SOME_PLANTS)
@pytest.mark.parametrize("size", [20, 1e6])
def test_commands_that_the_plant_did_not_follow(plant, size):
    states, inputs = recording(plant, "smooth")
    inputs[[40, 41, 170], 0] = size, size, -size
    (fault,) = faults(states, inputs)
    assert f"3 commands of 'u[0]' ({size:g}, {size:g}, {-size:g})" in fault.finding


@pytest.mark.parametrize("plant", SOME_PLANTS)
@pytest.mark.parametrize("size", [2, 1e6])
def test_readings_that_the_plant_did_not_take(plant, size):
    states, inputs = recording(plant)
    states[[40, 41, 100, 170], 0] += size * np.ptp(states[:, 0])
    (fault,) = faults(states, inputs)
    assert fault.finding.startswith("4 wild samples")
    assert fault.signals == ("x[0]",)


@pytest.mark.parametrize("plant", SOME_PLANTS)
@pytest.mark.parametrize("signal", ["white", "smooth", "binary"])
@pytest.mark.parametrize("noise", [0, 0.001])
def test_an_input_one_row_late(plant, signal, noise):
    states, inputs = recording(plant, signal, process=noise, sensor=noise / 2)
    (fault,) = faults(states[1:-1], inputs[:-2])
    assert (fault.kind, len(fault.signals)) == ("late row", inputs.shape[1])


@pytest.mark.parametrize("plant", ["lag", "spring", "two inputs"])
def test_sine_waves_one_row_late(plant):
    states, inputs = recording(plant, "sines", process=0.001, sensor=0.001)
    (fault,) = faults(states[1:-1], inputs[:-2])
    assert fault.kind == "late row"


def test_only_the_late_input_is_named_and_in_closed_loop_too():
    states, inputs = recording("two inputs", feedback=1, sensor=0)
    (fault,) = faults(states[1:], np.c_[inputs[1:, 0], inputs[:-1, 1]])
    assert (fault.kind, fault.signals) == ("late row", ("u[1]",))


@pytest.mark.parametrize("options", [{}, {"memory": 0}, {"method": "certainty_equivalence"}])
def test_one_step_of_a_coarse_sensor_is_not_wild(options):
    heater, temperature = np.repeat([2.0, 0, 2, 0], 200), [0.0]
    for u in heater:
        temperature.append(0.999 * temperature[-1] + 0.001 * u)
    first, *others = told(np.round(temperature, 1), heater, 0.05, **options)
    assert "coarse for this sample time: it reads in steps of 0.1" in first
    assert "wild" not in " ".join(others)


@pytest.mark.parametrize("covariance", [1e-4, 1e3], ids=["tight", "loose"])
@pytest.mark.parametrize("words", ["wraps", "one row late", "did not follow"])
def test_a_design_names_the_cause_and_none_of_its_symptoms(words, covariance):
    states, inputs = recording("spring", samples=100, process=0, sensor=0)
    faulty = {
        "wraps": (wrapped(states, 0, -np.pi, 2 * np.pi), inputs),
        "one row late": (states[1:-1], inputs[:-2]),
        "did not follow": (states, np.where(np.arange(100)[:, None] == 50, 500, inputs)),
    }
    first, *others = told(*faulty[words], covariance, memory=0 if covariance > 1 else "auto")
    assert words in first
    assert not [line for line in others if "barely" in line or "noise" in line]


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"feedback": 1, "process": 0.05},
        {"feedback": 0.5, "sensor": 0.05},
        {"feedback": 1, "dither": 0, "process": 0.05},
        {"delay": 3},
        {"resolution": 0.01, "sensor": 0},
        {"friction": 0.2},
    ],
    ids=str,
)
def test_healthy_data_show_none(conditions):
    cases = enumerate(product(PLANTS, SIGNALS))
    found = {case: faults(*recording(*case, seed, **conditions)) for seed, case in cases}
    assert not {case: each for case, each in found.items() if each}


def test_a_fast_log_of_a_position_alone_lands_or_is_warned_of():
    A, B = np.array([[0.9999, 0.00995], [-0.0199, 0.99]]), np.array([0.0001, 0.0199])
    random = np.random.default_rng(0)

    def run(law, steps, x):
        positions = [x[0] + random.normal(0, 0.02)]
        for k in range(steps):
            x = A @ x + B * law(k, positions[-1])
            positions.append(x[0] + random.normal(0, 0.02))
        return positions, x[0]

    inputs = np.repeat(random.choice([-1.5, 1.5], 20), 50)
    data = Dataset.from_trajectory(run(lambda k, _: inputs[k], 1000, np.zeros(2))[0], inputs)
    problem = Problem(
        horizon=100,
        initial_mean=0,
        initial_covariance=0.01,
        target_mean=0.4,
        target_covariance=3e-3,
    )
    assert "hidden state" in " ".join(synthesize(data, problem, memory=0).warnings)
    schedule = synthesize(data, problem)
    for start in (-0.1, 0.1):
        step = schedule.controller().step
        _, end = run(lambda _, y, step=step: step([y]), 100, np.array([start, 0]))
        assert (end - 0.4) ** 2 < 3e-3
