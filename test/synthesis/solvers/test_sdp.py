"""The reduced program against the paper's own, written out with its T by T unknowns."""

import cvxpy as cp
import numpy as np
import pytest
from support.steering import PLANT, easy_case, land, paper, record, squeeze

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis import Model, synthesize, synthesize_from_model
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning.normalization import normalize
from ddcs_ros.synthesis.solvers import sdp
from ddcs_ros.synthesis.solvers.normalized import ResidualInputs


def literal_optimum(data, problem, penalty):
    x0, u0, x1, (samples, n) = data.states.T, data.inputs.T, data.next_states.T, data.states.shape
    projector = np.eye(samples) - np.linalg.pinv(np.vstack([u0, x0])) @ np.vstack([u0, x0])
    sigma, cost, constraints = problem.initial_covariance, 0, []
    for q, r in zip(problem.state_weight, problem.input_weight, strict=True):
        lmi = cp.Variable((n + samples, n + samples), PSD=True)
        s, y = lmi[n:, :n], lmi[n:, n:]
        constraints += [lmi[:n, :n] == sigma, x0 @ s == sigma]
        cost += cp.trace(q @ sigma) + cp.trace(r @ u0 @ y @ u0.T)
        cost += penalty * cp.norm(projector @ s, "fro")
        sigma = x1 @ y @ x1.T
    constraints.append(sigma == problem.target_covariance)
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")


def reduced_optimum(data, problem, residuals):
    program = sdp.CovarianceProgram(normalize(identify(data).fit.model, problem), residuals)
    sdp.run(program.cost, program.constraints, "clarabel")
    return program.cost.value * program.cost_unit


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("noise", "penalty"), [(0, 0), (0.1, 0), (0.1, 0.002), (0.1, 0.02)])
def test_the_reduced_program_has_the_papers_optimum(noise, penalty):
    data = record(samples=7, noise=noise)
    problem = paper(horizon=4, target_covariance=[0.1, 0.05]).sized(2, 1)
    residuals = ResidualInputs(identify(data).fit.residual_effects(), penalty) if noise else None
    expected = literal_optimum(data, problem, penalty)
    assert reduced_optimum(data, problem, residuals) == pytest.approx(expected, rel=1e-3)


def test_the_program_does_not_grow_with_the_data():
    sizes = set()
    for samples in (10, 1000):
        fitted = identify(record(samples=samples, noise=0.01)).fit
        task = normalize(fitted.model, paper().sized(2, 1))
        program = sdp.CovarianceProgram(task, ResidualInputs(fitted.residual_effects(), 0.02))
        sizes.add(sum(variable.size for variable in program.cost.variables()))
    assert sizes == {10 * 15}


def test_a_large_penalty_gives_certainty_equivalence():
    data, problem = record(noise=0.01), paper(target_covariance=0.02)
    regularized = synthesize(data, problem, method="regularized", regularization=10)
    certain = synthesize(data, problem, method="certainty_equivalence")
    assert np.abs(regularized.gains - certain.gains).max() < 1e-3


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize("terminal", ["at_most", "exact"])
@pytest.mark.parametrize("seed", range(6))
def test_any_sizes_weights_and_noise(seed, terminal, solver):
    model, problem = easy_case(seed, noise=1e-3 * (seed % 2), terminal=terminal)
    schedule = synthesize_from_model(model, problem, solver=solver)
    landing, best = land(model, problem, schedule), synthesize_from_model(model, problem)
    assert schedule.solver == solver
    assert landing.miss < 1e-4
    assert landing.covariance_cost == pytest.approx(best.covariance_cost, rel=1e-4)


def test_gains_survive_a_covariance_that_collapses():
    plant, problem = Model(2 * PLANT.A, PLANT.B), paper(horizon=30, state_weight=10)
    schedule = synthesize_from_model(plant, problem, solver="scs")
    assert schedule.solver == "scs"
    assert land(plant, problem, schedule).miss == 0


def test_a_program_too_large_is_refused_at_once():
    with pytest.raises(InputError, match="too large"):
        synthesize_from_model(*squeeze(50, 10, 100), solver="scs")
