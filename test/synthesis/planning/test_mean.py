"""The mean plan by the sweep and by OSQP, and its sensitivity to the start."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.steering import PLANT, easy_case, land, paper

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Model, synthesize_from_model
from ddcs_ros.synthesis.planning.anchoring import start_sensitivity
from ddcs_ros.synthesis.planning.normalization import mean_problem, normalize
from ddcs_ros.synthesis.solvers.mean import solve_mean
from ddcs_ros.synthesis.solvers.mean_qp import solve_mean_qp
from ddcs_ros.synthesis.solvers.riccati.sweep import steady_sweep


def by_sweep(model, problem):
    return solve_mean(steady_sweep(normalize(model, problem)), mean_problem(model, problem))


def by_osqp(model, problem):
    return solve_mean_qp(normalize(model, problem), mean_problem(model, problem))


def by_dense_kkt(model, problem):
    steps, (n, m) = problem.horizon, model.B.shape
    free, forced = [problem.initial_mean], [np.zeros((n, steps * m))]
    for k in range(steps):
        free.append(model.A @ free[-1] + model.offset)
        forced.append(model.A @ forced[-1] + model.B @ np.eye(m, steps * m, k * m))
    q, r, g = (
        block_diag(*problem.state_weight),
        block_diag(*problem.input_weight),
        np.vstack(forced[:-1]),
    )
    slope = g.T @ q @ (problem.state_reference - np.array(free[:-1])).ravel()
    slope += r @ np.tile(problem.input_reference, steps)
    kkt = np.block([[g.T @ q @ g + r, forced[-1].T], [forced[-1], np.zeros((n, n))]])
    solution = np.linalg.solve(kkt, np.concatenate([slope, problem.target_mean - free[-1]]))
    return solution[:-n].reshape(steps, m)


@pytest.mark.parametrize("plan", [by_sweep, by_osqp])
@pytest.mark.parametrize("seed", range(12))
def test_the_plan_is_optimal_with_an_offset_and_references(plan, seed):
    model, problem = easy_case(seed, state_reference=2.0, input_reference=-0.7)
    model, sized = Model(model.A, model.B, offset=0.3), problem.sized(*model.B.shape)
    feedforward, means = plan(model, sized)
    assert np.abs(feedforward - by_dense_kkt(model, sized)).max() < 1e-8
    assert np.abs(model.step(means[:-1], feedforward) - means[1:]).max() < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_sensitivity_predicts_the_plan_from_any_other_start(seed):
    model, problem = easy_case(seed, state_reference=1.0)
    sized, shift = problem.sized(*model.B.shape), np.arange(model.n_states) + 5.0
    before = by_sweep(model, sized)
    after = by_sweep(model, replace(sized, initial_mean=sized.initial_mean + shift))
    for old, new, slope in zip(before, after, start_sensitivity(model, sized), strict=True):
        assert np.allclose(old + slope @ shift, new, rtol=0, atol=1e-8)


def test_a_long_plan_for_an_unstable_plant_with_no_state_weight():
    plant, problem = Model([[3, 1], [0, 2]], PLANT.B), paper(horizon=1000, state_weight=0)
    schedule = synthesize_from_model(plant, problem, solver="riccati")
    assert land(plant, problem, schedule).miss < 1e-6


@pytest.mark.parametrize("solver", ["auto", "scs", "clarabel"])
def test_a_mean_out_of_reach_is_named(solver):
    plant = Model(PLANT.A, PLANT.B, state_names=["position", "speed"])
    with pytest.raises(InfeasibleError, match=r"target_mean .* cannot move 'position', which"):
        synthesize_from_model(plant, paper(horizon=1, target_covariance=100), solver=solver)
