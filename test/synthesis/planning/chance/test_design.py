"""Schedules within limits are judged by simulating the true plant, and against another method."""

import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.chance_oracle import least_cost
from support.runs import chain, experiment, simulate

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize, synthesize_from_model

EPISODES = 100_000
A, B = [[1, 1], [0, 1]], [[0], [1]]
CART = Model(A, B, state_names=["position", "velocity"], input_names=["force"])
DISTURBED = Model(A, B, offset=[0, 0.05], process_covariance=5e-4)
NOISY = Model(A, B, offset=[0, 0.1], process_covariance=1e-3, sensor_covariance=3e-3)
PAPER = Problem(
    horizon=10,
    initial_mean=[20, -2],
    initial_covariance=[1, 0.5],
    target_mean=[0, 8],
    target_covariance=0.05,
    state_weight=0.01,
)


def within(bound, **changes):
    return replace(PAPER, limits=Limits(input_min=-bound, input_max=bound), **changes)


CASES = {
    "the mean saturates": within(2.5),
    "only the spread binds": within(0.55, initial_mean=0, target_mean=0),
    "states": replace(PAPER, limits=Limits(state_min=[-7, -4.5], input_max=5, risk=0.05)),
    "the final state": replace(PAPER, limits=Limits(state_max=[np.inf, 8.12])),
    "references": within(2.8, state_reference=[3, 1], input_reference=0.5),
    "varying weights": within(2.8, input_weight=np.linspace(2, 0.5, 10)),
}


def cost(schedule):
    return schedule.mean_cost + schedule.covariance_cost


def assert_kept_and_binding(schedule, plant):
    """On `plant`, the target is met, and the worst limit is passed as often as the risk allows."""
    problem, limits = schedule.problem, schedule.problem.limits
    states, inputs = simulate(schedule, EPISODES, plant=plant)
    passed = [
        *(inputs < limits.input_min, inputs > limits.input_max),
        *(states < limits.state_min, states > limits.state_max),
    ]
    worst = max(each.mean(axis=0).max() for each in passed)
    assert worst == pytest.approx(limits.risk, abs=4 * np.sqrt(limits.risk / EPISODES))
    errors = states[:, -1] - problem.target_mean
    moment = errors.T @ errors / EPISODES - plant.sensor_covariance
    ratios = np.linalg.eigvals(np.linalg.solve(problem.target_covariance, moment)).real
    assert ratios.max() < 1.025
    assert problem.terminal != "exact" or ratios.min() > 0.975


@pytest.mark.parametrize("solver", ["auto", "scs", "clarabel"])
def test_the_papers_example_from_data_uses_its_limit_and_keeps_it(solver):
    schedule = synthesize(experiment(CART, 15), within(3), solver=solver)
    assert_kept_and_binding(schedule, CART)
    assert np.abs(schedule.feedforward).max() > 2.8
    assert schedule.solver == solver.replace("auto", "riccati")


@cache
def optimum(case):
    return least_cost(DISTURBED, CASES[case].sized(2, 1))


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("case", CASES)
def test_the_cost_is_the_global_optimum(case, solver):
    schedule = synthesize_from_model(DISTURBED, CASES[case], solver=solver)
    assert_kept_and_binding(schedule, DISTURBED)
    assert cost(schedule) == pytest.approx(optimum(case), rel=1e-3)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("terminal", ["at_most", "exact"])
@pytest.mark.parametrize("case", ["the mean saturates", "states"])
def test_sensor_noise_fed_back_counts_against_the_limits(case, terminal, solver):
    problem = replace(CASES[case], terminal=terminal)
    assert_kept_and_binding(synthesize_from_model(NOISY, problem, solver=solver), NOISY)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_an_exact_target_wider_than_the_plant_would_land(solver):
    problem = within(3.2, target_covariance=0.5, terminal="exact")
    assert_kept_and_binding(synthesize_from_model(CART, problem, solver=solver), CART)


@pytest.mark.parametrize("case", ["the mean saturates", "only the spread binds", "states"])
def test_units_do_not_matter(case):
    problem, x, u = CASES[case], np.array([1e3, 1e-3]), 1e4
    sized, limits = problem.sized(2, 1), problem.limits.sized(2, 1)
    rescaled = Problem(
        horizon=10,
        initial_mean=x * sized.initial_mean,
        initial_covariance=np.outer(x, x) * sized.initial_covariance,
        target_mean=x * sized.target_mean,
        target_covariance=np.outer(x, x) * sized.target_covariance,
        state_weight=1e-6 * sized.state_weight / np.outer(x, x),
        input_weight=1e-6 / u**2,
        limits=Limits(
            input_min=u * limits.input_min,
            input_max=u * limits.input_max,
            state_min=x * limits.state_min,
            risk=limits.risk,
        ),
    )
    plant = Model(x[:, None] * CART.A / x, x[:, None] * CART.B / u)
    plain, other = synthesize_from_model(CART, problem), synthesize_from_model(plant, rescaled)
    np.testing.assert_allclose(other.gains * x / u, plain.gains, atol=1e-3)
    np.testing.assert_allclose(other.feedforward / u, plain.feedforward, atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_random_plants_are_solved_or_refused_as_the_other_method_says(seed):
    random = np.random.default_rng(seed)
    plant = Model(np.eye(3) + 0.2 * random.standard_normal((3, 3)), random.standard_normal((3, 2)))
    problem = Problem(
        horizon=6,
        initial_mean=3 * random.standard_normal(3),
        initial_covariance=0.2,
        target_mean=0,
        target_covariance=0.02,
        state_weight=0.1,
    )
    inputs = simulate(synthesize_from_model(plant, problem), 2000)[1]
    bound = random.uniform(0.4, 0.8) * np.quantile(np.abs(inputs), 0.99, axis=0).max(axis=0)
    problem = replace(problem, limits=Limits(input_min=-bound, input_max=bound))
    try:
        found = cost(synthesize_from_model(plant, problem))
    except InfeasibleError:
        found = np.inf
    assert found == pytest.approx(least_cost(plant, problem.sized(3, 2)), rel=2e-3)


def test_limits_that_do_not_bind_change_nothing():
    model = chain(4)
    problem = replace(within(1e3), initial_mean=1, initial_covariance=1, target_mean=0)
    free, limited = (
        synthesize_from_model(model, replace(problem, limits=None)),
        synthesize_from_model(model, problem),
    )
    np.testing.assert_array_equal(limited.gains, free.gains)


def test_limits_that_bind_the_mean_need_no_semidefinite_program():
    code = (
        "import sys\n"
        "from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model\n"
        f"schedule = synthesize_from_model(Model({A}, {B}), Problem(horizon=10,\n"
        "    initial_mean=[20, -2], initial_covariance=1, target_mean=[0, 8],\n"
        "    target_covariance=0.05, limits=Limits(input_max=2.6)))\n"
        "print(round(schedule.feedforward.max(), 1), 'cvxpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "2.6",
        "False",
    ]


def test_the_manuals_example_runs_and_its_refusal_is_the_real_one():
    page = (Path(__file__).parents[4] / "docs" / "limits.md").read_text(encoding="utf-8")
    code, message = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    exec(code, {})
    with pytest.raises(InfeasibleError) as caught:
        exec(code.replace("input_min=-3, input_max=3", "input_min=-2, input_max=2"), {})
    assert str(caught.value).split() == message.split()


def refusal(problem):
    with pytest.raises(InfeasibleError) as caught:
        synthesize_from_model(CART, problem)
    return str(caught.value)


def test_a_refusal_names_the_limit_at_fault_and_its_advice_works():
    limits = Limits(input_min=-50, input_max=1.5, state_min=-1e3)
    message = refusal(replace(PAPER, limits=limits))
    assert message.startswith("The limit input_max = 1.5 on 'force' cannot be kept")
    wider = float(re.search(r"would take input_max = ([\d.]+)", message)[1])
    steps = int(re.search(r"A longer horizon helps: (\d+) steps", message)[1])
    for problem in (
        replace(PAPER, limits=replace(limits, input_max=wider)),
        replace(PAPER, limits=limits, horizon=steps),
    ):
        assert_kept_and_binding(synthesize_from_model(CART, problem), CART)
    narrower = replace(PAPER, limits=replace(limits, input_max=0.98 * wider))
    assert least_cost(CART, narrower.sized(2, 1)) == np.inf


def test_a_breach_that_comes_before_any_input_can_act_is_not_put_down_to_the_horizon():
    limits = Limits(state_max=[23, np.inf], input_min=-100)
    message = refusal(replace(PAPER, initial_mean=[20, 2], limits=limits))
    assert message.startswith("The limit state_max = 23 on 'position' cannot be kept")
    assert "A longer horizon does not help" in message


@pytest.mark.parametrize(
    ("state_max", "terminal", "key"),
    [
        ([21, 100], "at_most", "initial_mean"),
        ([100, 7], "at_most", "target_mean"),
        ([100, 8.3], "exact", "target_covariance"),
    ],
)
def test_an_end_outside_the_limits_is_named(state_max, terminal, key):
    message = refusal(replace(PAPER, terminal=terminal, limits=Limits(state_max=state_max)))
    assert key in message
    assert "A longer horizon does not help" in message
