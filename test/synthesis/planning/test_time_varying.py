"""Time-varying models, against a cone program over feedback from all past disturbances."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

from ddcs_ros.errors import InfeasibleError, InputError
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model
from ddcs_ros.synthesis.core.propagation import propagate
from ddcs_ros.synthesis.planning.anchoring import start_sensitivity
from ddcs_ros.synthesis.planning.check import check

N = 8
PHASE = np.linspace(0, 3, N)
A = np.array([[[1, 0.5], [-0.3 * np.cos(p), 1.05 - 0.05 * p]] for p in PHASE])
B = np.array([[[0.1 * np.sin(p)], [0.6 + 0.15 * p]] for p in PHASE])
B[2] = 0  # a step at which the input does nothing
PARTS = {
    "A": A,
    "B": B,
    "offset": np.column_stack([0.05 * PHASE, -0.2 * np.cos(PHASE)]),
    "process_covariance": np.array([np.diag([2e-4, 1e-3 * (0.2 + p)]) for p in PHASE]),
}
PLANT = Model(**PARTS)
PROBLEM = Problem(
    horizon=N,
    initial_mean=[4, -1],
    initial_covariance=[0.3, 0.1],
    target_mean=[-2, 1],
    target_covariance=0.02,
    state_weight=0.05,
    state_reference=[1, 0],
    input_reference=0.2,
)


def steps_of(model):
    shapes = {"A": (N, 2, 2), "B": (N, 2, 1), "offset": (N, 2), "process_covariance": (N, 2, 2)}
    stacks = (np.broadcast_to(getattr(model, name), shape) for name, shape in shapes.items())
    return enumerate(zip(*stacks, strict=True))


def least_cost(model, problem, bound=None):
    """The state is mean + root e, where e holds the start's and each step's white noise."""
    problem = problem.sized(2, 1)
    mean, cost, constraints = problem.initial_mean, 0, []
    root = np.linalg.cholesky(problem.initial_covariance)
    for _, (a, b, offset, noise) in steps_of(model):
        v, response = cp.Variable(1), cp.Variable((1, root.shape[1]))
        cost += 0.05 * (cp.sum_squares(mean - problem.state_reference) + cp.sum_squares(root))
        cost += cp.sum_squares(v - problem.input_reference) + cp.sum_squares(response)
        if bound:
            constraints.append(cp.abs(v) + norm.isf(0.01) * cp.norm(response[0]) <= bound)
        mean = a @ mean + b @ v + offset
        root = cp.hstack([a @ root + b @ response, np.sqrt(noise)])
    constraints += [mean == problem.target_mean, cp.sigma_max(root) <= np.sqrt(0.02)]
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")


def assert_lands(model, schedule):
    """Run the law on the plant, and return the eigenvalues of its final covariance."""
    mean, covariance = schedule.problem.initial_mean, schedule.problem.initial_covariance
    for k, (a, b, offset, noise) in steps_of(model):
        feedback = b @ schedule.gains[k]
        mean = a @ mean + b @ schedule.input(k, mean) + offset
        covariance = (a + feedback) @ covariance @ (a + feedback).T + noise
        covariance += feedback @ model.sensor_covariance @ feedback.T
    np.testing.assert_allclose(mean, schedule.problem.target_mean, atol=1e-6)
    np.testing.assert_allclose(covariance, schedule.covariances[-1], atol=1e-12)
    ratios = np.linalg.eigvalsh(covariance) / 0.02
    assert ratios[-1] == pytest.approx(1, abs=5e-4)
    return ratios


def cost(schedule):
    return schedule.mean_cost + schedule.covariance_cost


@pytest.mark.parametrize("solver", ["riccati", "clarabel", "scs"])
@pytest.mark.parametrize("varying", [*PARTS, "all"])
def test_the_schedule_lands_at_the_least_cost(varying, solver):
    model = Model(**{k: v if varying in (k, "all") else v[-1] for k, v in PARTS.items()})
    schedule = synthesize_from_model(model, PROBLEM, solver=solver)
    assert schedule.solver == solver
    assert_lands(model, schedule)
    assert cost(schedule) == pytest.approx(least_cost(model, PROBLEM), rel=1e-5)
    check(schedule)


@pytest.mark.parametrize("solver", ["riccati", "clarabel"])
@pytest.mark.parametrize("noise", [{}, {"process_covariance": 0}, {"sensor_covariance": 1e-3}])
def test_an_exact_target_is_met_with_any_noise(noise, solver):
    model = Model(**PARTS | noise)
    schedule = synthesize_from_model(model, replace(PROBLEM, terminal="exact"), solver=solver)
    assert schedule.solver == solver
    np.testing.assert_allclose(assert_lands(model, schedule), 1, atol=5e-4)


def within(bound):
    return replace(PROBLEM, limits=Limits(input_min=-bound, input_max=bound))


@pytest.mark.parametrize("solver", ["riccati", "clarabel"])
def test_limits_that_bind_are_kept_at_the_least_cost(solver):
    free = synthesize_from_model(PLANT, PROBLEM)
    bound = 0.9 * np.abs(free.feedforward).max()
    schedule = synthesize_from_model(PLANT, within(bound), solver=solver)
    assert_lands(PLANT, schedule)
    variances = schedule.gains @ schedule.covariances[:-1] @ schedule.gains.transpose(0, 2, 1)
    reach = np.abs(schedule.feedforward) + norm.isf(0.01) * np.sqrt(variances[:, 0])
    assert 0.999 * bound < reach.max() <= 1.0001 * bound
    assert cost(schedule) == pytest.approx(least_cost(PLANT, PROBLEM, bound), rel=1e-3)


def test_what_is_out_of_reach_is_refused():
    assert least_cost(PLANT, PROBLEM, 0.3) == np.inf
    with pytest.raises(InfeasibleError, match="cannot be kept"):
        synthesize_from_model(PLANT, within(0.3))
    with pytest.raises(InfeasibleError, match="cannot be squeezed"):
        synthesize_from_model(PLANT, replace(PROBLEM, target_covariance=1e-3))


def test_the_plan_follows_from_its_feedforward_and_moves_with_its_start():
    schedule = synthesize_from_model(PLANT, PROBLEM)
    again = propagate(
        PLANT, schedule.problem, schedule.gains, schedule.feedforward, method="", solver=""
    )
    np.testing.assert_allclose(again.means, schedule.means, atol=1e-9)
    moved = synthesize_from_model(PLANT, replace(PROBLEM, initial_mean=[5, 1]))
    inputs, means = start_sensitivity(PLANT, schedule.problem)
    np.testing.assert_allclose(schedule.feedforward + inputs @ [1, 2], moved.feedforward, atol=1e-9)
    np.testing.assert_allclose(schedule.means + means @ [1, 2], moved.means, atol=1e-9)


def test_what_is_constant_keeps_its_shape():
    model = Model(A, B[0])
    assert (model.A.shape, model.B.shape, model.offset.shape) == ((N, 2, 2), (2, 1), (2,))
    assert (model.horizon, model.n_states, model.n_inputs) == (N, 2, 1)
    last = PLANT.at(N - 1)
    assert last.horizon is None
    assert all(np.array_equal(getattr(last, name), part[-1]) for name, part in PARTS.items())


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_another_horizon_is_refused(solver):
    with pytest.raises(InputError, match="horizon is 9, but the model varies over 8 step"):
        synthesize_from_model(PLANT, replace(PROBLEM, horizon=9), solver=solver)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": B[:-1]}, "A has 8, B has 7"),
        ({"A": A[None]}, "A must be n by n"),
        ({"offset": np.zeros((N, 3))}, "offset needs"),
        ({"process_covariance": np.zeros((N, 3, 3))}, "one 2 by 2 matrix a step"),
        ({"process_covariance": -PARTS["process_covariance"]}, "not positive semidefinite"),
    ],
)
def test_wrong_stacks_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        Model(**PARTS | change)
