"""When a schedule gets memory, and how much."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.lagging import Spring, episodes, fly, move, record, spring_data
from support.noisy import cart, dataset, errand

from ddcs_ros.errors import InputError, NotExcitingError
from ddcs_ros.learning import learn
from ddcs_ros.synthesis import Dataset, synthesize
from ddcs_ros.synthesis.identification.result import identify


@pytest.fixture(scope="module")
def data():
    return spring_data()


def test_memory_is_left_out_where_the_promise_holds_without_it():
    whole_state = dataset(cart(0.02, 0.02), 400)
    auto, none = (synthesize(whole_state, errand(), memory=memory) for memory in ("auto", 0))
    assert auto.memory is None
    np.testing.assert_array_equal(auto.gains, none.gains)
    assert auto.confidence == none.confidence

    late = Dataset.from_trajectory(*record(Spring(0.05, 1e-4, delay=1, n=2), 500, hold=20))
    assert identify(late).memory.needs_memory
    easy = move(horizon=60, target_mean=[0.3, 0], target_covariance=0.1)
    schedule, plant = synthesize(late, easy), Spring(0.05, 1e-4, delay=1, n=2)
    fly(schedule, plant)
    assert schedule.memory is None
    np.testing.assert_allclose(plant.state, [0.3, 0], atol=0.1)
    assert synthesize(late, replace(easy, target_covariance=1e-4)).memory is not None


def test_a_number_of_hidden_states_can_be_given(data):
    schedule = synthesize(data, move(), memory=2)
    assert schedule.memory.findings.hidden_states == 2
    assert np.mean((episodes(schedule)[0][:, 0] - 0.8) ** 2) < 4e-4
    with pytest.raises(NotExcitingError, match="too short"):
        synthesize(spring_data(samples=10), move(), memory=2)


@pytest.mark.parametrize(
    "options",
    [{"memory": m} for m in (-1, 1.5, True, "all", None, 99)] + [{"memory": 1, "method": "direct"}],
)
def test_a_wrong_memory_is_refused_by_name(data, options):
    with pytest.raises(InputError, match="memory"):
        synthesize(data, move(), **options)


def test_a_time_limit_gives_the_same_schedule():
    limited = synthesize(spring_data(), move(), time_limit=300)
    np.testing.assert_array_equal(limited.gains, synthesize(spring_data(), move()).gains)


def test_a_lag_is_not_cancelled_as_if_it_were_a_load():
    plant = Spring(0.05, 1e-4, delay=1, n=2)
    data = Dataset.from_trajectory(*record(plant, 500, hold=20))
    schedule = synthesize(
        data, move(horizon=60, target_mean=[0.3, 0], target_covariance=0.1), memory=0
    )
    assert not schedule.learns_loads
    plant, controller = Spring(0.05, 1e-4, delay=1, n=2), schedule.controller()
    y = plant.measure()
    for k in range(60):
        u = controller.step(y)
        np.testing.assert_allclose(u, schedule.input(k, y), atol=1e-12)
        y = plant.step(u + 1.0)


def test_two_sensors_on_one_quantity_still_leave_the_velocity_hidden():
    outputs, inputs = record(Spring(0.1, 0.0), 600)
    twice = outputs + 0.002 * np.random.default_rng(5).standard_normal((601, 2))
    start = [[0.01, 0.00999], [0.00999, 0.01]]
    problem = move(horizon=40, initial_covariance=start)
    controller = synthesize(Dataset.from_trajectory(twice, inputs), problem).controller()
    plant = Spring(0.1, 0.002, start=0.1)
    for _ in range(120):
        plant.step(controller.step([*plant.measure(), *plant.measure()]))
    assert plant.state[0] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(("origin", "unit"), [(1e5, 1.0), (0.0, 1e-6)])
def test_the_operating_point_and_the_units_do_not_matter(data, origin, unit):
    moved = Dataset(origin + unit * data.states, data.inputs, origin + unit * data.next_states)
    problem = move(
        initial_mean=origin,
        initial_covariance=0.04 * unit**2,
        target_mean=origin + 0.8 * unit,
        target_covariance=4e-4 * unit**2,
    )
    plain, other = synthesize(data, move()), synthesize(moved, problem)
    np.testing.assert_allclose(other.feedforward, plain.feedforward, atol=1e-3)


def test_a_plant_without_noise_is_learned_with_the_default_experiment():
    plant = Spring(0.25, 0.0, delay=1)
    plant.reset = plant.measure
    problem = {"horizon": 20, "initial_mean": 0, "initial_covariance": 0.01}
    config = {
        "plant": {"states": ["x"], "inputs": ["u"]},
        "experiment": {"samples": 600},
        "problem": problem | {"target_mean": 0.8, "target_covariance": 4e-4},
    }
    measured, _ = fly(learn(plant, config), Spring(0.25, 0.0, delay=1))
    assert measured[-1, 0] == pytest.approx(0.8, abs=0.02)


def test_the_arrays_of_a_memory_are_read_only(data):
    memory = synthesize(data, move()).memory
    estimator, findings = memory.estimator, memory.findings
    arrays = [memory.means, memory.hold_gain, memory.anchoring_gains, memory.input_covariances]
    arrays += [estimator.start_mean, estimator.start_covariance, estimator.loads.drift]
    arrays += [findings.misfit, findings.held_back_errors, findings.fitted_errors]
    assert not any(array.flags.writeable for array in arrays)


def test_used_data_pickle_as_fresh_data_do(data):
    schedule = synthesize(data, move())
    assert len(pickle.dumps(data)) == len(pickle.dumps(spring_data()))
    again = synthesize(pickle.loads(pickle.dumps(data)), move())
    np.testing.assert_array_equal(again.gains, schedule.gains)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "confidence allows for this"),
        ({"memory": 0}, "Set memory: auto"),
        ({"method": "certainty_equivalence"}, "Use method: robust with memory: auto"),
    ],
)
def test_the_warning_of_a_delay_advises_only_what_was_not_done(options, words):
    late = Dataset.from_trajectory(*record(Spring(0.05, 1e-4, delay=1, n=2), 500, hold=20))
    easy = move(horizon=60, target_mean=[0.3, 0], target_covariance=0.1)
    warnings = " ".join(synthesize(late, easy, **options).warnings)
    assert words in warnings
    assert "wild" not in warnings
    assert ("Use method: robust" in warnings) == ("method" in options)
