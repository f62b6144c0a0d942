"""`synthesize`, as a user calls it."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.steering import PLANT, ROOT, easy_case, experiment, land, paper, record

from ddcs_ros import synthesis
from ddcs_ros.errors import DdcsError, InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis import Dataset, Model, Problem, synthesize, synthesize_from_model

TIGHT = paper(target_covariance=0.02)
ROUNDINGS = {
    "float32": np.float32,
    "6 digits": np.vectorize(lambda value: float(f"{value:.6g}")),
    "8 digits": np.vectorize(lambda value: float(f"{value:.8g}")),
    "6 decimals": lambda values: np.round(values, 6),
}


def rounded(rounding, samples, seed):
    run = experiment(PLANT, samples, np.random.default_rng(seed))
    return Dataset.from_trajectory(*map(ROUNDINGS[rounding], run))


@pytest.mark.parametrize("seed", range(20))
def test_auto_finds_the_true_optimum_from_the_fewest_exact_samples(seed):
    plant, problem = easy_case(seed, terminal=["at_most", "exact"][seed % 2])
    n, m = plant.B.shape
    schedule = synthesize(record(plant, (m + 1) * n + m, seed=seed), problem)
    assert (schedule.method, schedule.solver, schedule.warnings) == ("direct", "riccati", ())
    assert land(plant, problem, schedule).miss < 1e-6
    assert np.abs(schedule.gains - synthesize_from_model(plant, problem).gains).max() < 1e-5


@pytest.mark.parametrize("solver", ["auto", "scs"])
def test_a_plant_at_an_operating_point_is_steered_as_one_at_zero(solver):
    state, push = np.array([300.0, 0.0]), 9.81
    plant = Model(PLANT.A, PLANT.B, offset=[0, -push])
    states, inputs = experiment(PLANT, 15, np.random.default_rng(0))
    shifted = paper(
        initial_mean=state + TIGHT.initial_mean,
        target_mean=state + TIGHT.target_mean,
        state_reference=state,
        input_reference=push,
    )
    data = Dataset.from_trajectory(states + state, inputs + push)
    schedule, at_zero = synthesize(data, shifted, solver=solver), synthesize(record(), paper())
    assert np.allclose(schedule.model.offset, plant.offset)
    assert np.allclose(schedule.feedforward, at_zero.feedforward + push, rtol=0, atol=1e-8)
    assert schedule.mean_cost == pytest.approx(at_zero.mean_cost)


@pytest.mark.parametrize("samples", [5, 15, 200])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_data_saved_with_fewer_digits_still_count_as_exact(rounding, samples):
    for method in ("auto", "direct"):
        schedule = synthesize(rounded(rounding, samples, 1), TIGHT, method=method)
        # Six digits of a position that has wandered to 1,000 are too coarse for this target.
        coarse = (method, rounding, samples) == ("auto", "6 digits", 200)
        assert schedule.method == ("robust" if coarse else "direct")
        assert land(PLANT, TIGHT, schedule).miss < 1e-3


def test_rounding_counts_as_noise_when_the_target_is_as_fine():
    problem = paper(target_covariance=1e-6)
    schedule = synthesize(rounded("6 digits", 60, 0), problem)
    assert schedule.method == "robust"
    assert land(PLANT, problem, schedule).miss == 0


def test_auto_is_robust_on_noisy_data():
    schedule = synthesize(record(samples=200, noise=1e-3), TIGHT)
    assert schedule.method == "robust"
    assert schedule.confidence > 0.9


@pytest.mark.parametrize("seed", range(5))
def test_too_few_noisy_samples_are_not_trusted(seed):
    with pytest.raises(DdcsError) as caught:
        synthesize(record(samples=5, seed=seed, noise=0.01), TIGHT)
    assert caught.value.more_data


@pytest.mark.parametrize("solver", ["auto", "scs", "clarabel"])
@pytest.mark.parametrize("samples", [5, 15, 1000])
def test_direct_on_noisy_data_is_refused_and_points_to_what_works(samples, solver):
    data = record(samples=samples, noise=1e-3)
    with pytest.raises(
        VerificationError, match=r"noisy.*\n.*\nUse method: robust.*certainty_equivalence"
    ):
        synthesize(data, paper(), method="direct", solver=solver)
    works = synthesize(data, paper(), method="certainty_equivalence", solver=solver)
    assert land(PLANT, paper(), works).miss == 0


def test_unchecked_direct_shows_its_collapse():
    schedule = synthesize(record(noise=1e-3), paper(), method="direct", solver="scs", check=False)
    assert np.abs(schedule.gains).max() < 1e-3
    assert land(PLANT, paper(), schedule.gains).miss == pytest.approx(102, rel=0.02)


def test_an_impossible_problem_is_not_blamed_on_the_method():
    data = record(noise=1e-3)
    with pytest.raises(InfeasibleError, match="target_mean"):
        synthesize(data, paper(horizon=1), method="regularized")


@pytest.mark.parametrize("solver", ["riccati", "scs", "clarabel"])
def test_units_do_not_change_the_controller(solver):
    x, u, data = np.array([1e4, 1e-4]), 1e5, record()
    problem = Problem(
        horizon=10,
        initial_mean=TIGHT.initial_mean * x,
        initial_covariance=TIGHT.initial_covariance * x**2,
        target_mean=TIGHT.target_mean * x,
        target_covariance=[0.02, 0.2] * x**2,
        state_weight=0.01 / x**2,
        input_weight=1 / u**2,
    )
    scaled = Dataset(data.states * x, data.inputs * u, data.next_states * x)
    schedule = synthesize(scaled, problem, solver=solver)
    plain = synthesize(data, paper(target_covariance=[0.02, 0.2]), solver=solver)
    assert schedule.solver == solver
    assert np.abs(schedule.gains * x / u - plain.gains).max() < (
        1e-4 if solver == "clarabel" else 1e-6
    )
    assert np.abs(schedule.feedforward / u - plain.feedforward).max() < 1e-9


def test_the_callers_arrays_are_neither_changed_nor_kept():
    states, inputs = experiment(PLANT, 15, np.random.default_rng(0))
    given = [states, inputs, np.array([20.0, -2.0]), np.diag([0.02, 0.02])]
    copies = [array.copy() for array in given]
    problem = paper(initial_mean=given[2], target_covariance=given[3])
    schedule = synthesize(Dataset.from_trajectory(states, inputs), problem, solver="scs")
    assert all(
        np.array_equal(a, b) and a.flags.writeable for a, b in zip(given, copies, strict=True)
    )
    given[2][:] = 0
    assert schedule.means[0].tolist() == schedule.problem.initial_mean.tolist() == [20, -2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": np.ones((16, 2))}, "data must be a Dataset"),
        ({"problem": {"horizon": 10}}, "problem must be a Problem"),
        ({"method": "regularised"}, "Did you mean 'regularized'"),
        ({"solver": "SCS"}, "solver must be one of auto, scs, clarabel, riccati"),
        ({"regularization": -1}, "regularization must be zero or more"),
        ({"regularization": [1, 2]}, "regularization must be one number"),
        ({"confidence": 95}, "confidence must be above 0 and below 1"),
        (
            {"data": record(noise=0.01), "method": "direct", "solver": "riccati"},
            "riccati cannot solve method: direct on noisy data",
        ),
    ],
)
def test_wrong_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        synthesize(**{"data": record(), "problem": paper()} | arguments)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-300, 1e-30, 1e30, 1e300])
@pytest.mark.parametrize(
    "key",
    ["initial_mean", "initial_covariance", "target_covariance", "state_weight", "input_weight"],
)
def test_extreme_numbers_give_a_sound_schedule_or_our_own_error(key, size, capfd):
    problem = replace(TIGHT, **{key: size})
    try:
        schedule = synthesize_from_model(PLANT, problem)
    except DdcsError as error:
        assert "nan" not in str(error)
    else:
        assert land(PLANT, problem, schedule).miss < 1e-3
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "certainty_equivalence"])
@pytest.mark.parametrize("unit", [1e-200, 1e-99, 1e99, 1e200])
def test_signals_of_absurd_size_are_refused_by_name(unit, method):
    data, size = record(noise=0.01), "small" if unit < 1 else "large"
    states = Dataset(data.states * unit, data.inputs, data.next_states * unit)
    with pytest.raises(InputError, match=rf"'x\[0\]' are too {size}"):
        synthesize(states, paper(), method=method)
    inputs = Dataset(data.states, data.inputs * unit, data.next_states)
    with pytest.raises(InputError, match=rf"'u\[0\]' are too {size}"):
        synthesize(inputs, paper(), method=method)


@pytest.mark.filterwarnings("error")
def test_data_too_large_to_sum_are_refused():
    data = Dataset.from_trajectory(np.full(21, 1e308), np.arange(20))
    with pytest.raises(InputError, match="too large to sum"):
        synthesize(data, paper(initial_mean=1, initial_covariance=1, target_mean=0))


def test_a_plant_that_ran_away_to_absurd_sizes_is_still_steered():
    plant = Model([[1.5]], [[1]])
    data = Dataset.from_trajectory(*experiment(plant, 500, np.random.default_rng(0)))
    problem = paper(initial_mean=1, initial_covariance=1, target_mean=0)
    assert np.abs(data.states).max() > 1e80
    assert land(plant, problem, synthesize(data, problem)).miss < 1e-3


def test_the_default_path_imports_no_solver_and_no_ros():
    program = (
        "import sys, numpy as np; from ddcs_ros.synthesis import *;"
        "u = np.sin(np.arange(9.) ** 2); data = Dataset.from_trajectory(np.r_[0, u.cumsum()], u);"
        "synthesize(data, Problem(horizon=3, initial_mean=1, initial_covariance=1, target_mean=0,"
        "target_covariance=0.1)); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    heavy = {"cvxpy", "scs", "clarabel", "osqp", "rclpy", "scipy.stats", "scipy.optimize"}
    assert "numpy" in loaded and not heavy & set(loaded)


def test_the_example_on_memory_runs_and_lands():
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "memory.md").read_text())
    names = {}
    exec(example, names)
    assert names["schedule"].memory is not None
    assert abs(names["cart"].position - 0.5) < 0.01


def test_the_manual_runs_and_names_all_that_is_public():
    page, names = (ROOT / "docs" / "python.md").read_text(), {}
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    for example in examples:
        exec(example, names)
    assert len(examples) >= 3
    assert all(f"`{name}" in page for name in synthesis.__all__)
