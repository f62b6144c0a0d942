"""Against optima that were computed elsewhere, in two independent ways."""

import json

import numpy as np
import pytest
from support.steering import SHARED, paper, record

from ddcs_ros.synthesis import Model, Problem, synthesize, synthesize_from_model

PAPER_CASES = {
    "paper": (paper(), 0.3396829856),
    "paper_exact": (paper(terminal="exact"), 0.4247291261),
    "paper_tight": (paper(target_covariance=0.02), 0.3470260859),
}


@pytest.fixture(scope="module")
def reference():
    path = SHARED / "reference.json"
    if not path.exists():
        pytest.skip("the reference solutions are not beside this checkout")
    return json.loads(path.read_text())


@pytest.mark.parametrize("solver", ["riccati", "scs", "clarabel"])
@pytest.mark.parametrize("method", ["direct", "regularized", "certainty_equivalence"])
@pytest.mark.parametrize("name", PAPER_CASES)
def test_every_method_and_solver_finds_the_optimal_costs(name, method, solver):
    problem, cost = PAPER_CASES[name]
    schedule = synthesize(record(), problem, method=method, solver=solver)
    assert (schedule.method, schedule.solver, schedule.confidence) == (method, solver, None)
    assert schedule.mean_cost == pytest.approx(47.3233397159, abs=1e-8)
    assert schedule.covariance_cost == pytest.approx(cost, abs=1e-7)


@pytest.mark.parametrize("samples", [5, 15, 1000])
@pytest.mark.parametrize("name", PAPER_CASES)
def test_scs_matches_the_reference_from_any_length_of_data(reference, name, samples):
    case = reference[name]
    for seed in range(3):
        data = record(samples=samples, seed=seed)
        schedule = synthesize(data, Problem(**case["problem"]), method="direct", solver="scs")
        assert schedule.solver == "scs"
        assert np.abs(schedule.feedforward - case["expected"]["feedforward"]).max() < 1e-8
        assert np.abs(schedule.gains - case["expected"]["gains"]).max() < 1e-5


@pytest.mark.parametrize("name", [*PAPER_CASES, "process_noise"])
def test_riccati_matches_the_reference(reference, name):
    case, expected = reference[name], reference[name]["expected"]
    model = Model(case["A"], case["B"], process_covariance=case["process_noise_covariance"])
    schedule = synthesize_from_model(model, Problem(**case["problem"]), solver="riccati")
    assert schedule.mean_cost == pytest.approx(expected["mean_cost"], abs=1e-7)
    assert schedule.covariance_cost == pytest.approx(expected["covariance_cost"], abs=1e-7)
    assert np.abs(schedule.gains - expected["gains"]).max() < 1e-6
    assert np.abs(schedule.covariances[-1] - expected["terminal_covariance"]).max() < 1e-7
    assert 0 <= schedule.duality_gap < 1e-7
