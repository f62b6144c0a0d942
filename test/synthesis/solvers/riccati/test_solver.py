import re
from dataclasses import replace

import numpy as np
import pytest
from support.steering import PLANT, baseline, easy_case, land, paper, squeeze

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis import Model, synthesize_from_model
from ddcs_ros.synthesis.planning.feedback import optimal_feedback
from ddcs_ros.synthesis.solvers.riccati import newton

NAMES = ["position", "speed"]


def solve(model, problem):
    return synthesize_from_model(model, problem, solver="riccati")


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("terminal", ["at_most", "exact"])
@pytest.mark.parametrize("seed", range(6))
def test_the_cost_is_that_of_an_sdp_written_by_hand(seed, terminal, noise):
    model, problem = easy_case(seed, noise=noise, terminal=terminal)
    schedule = solve(model, problem)
    ours = land(model, problem, schedule)
    theirs = land(model, problem, baseline.covariance_sdp(model, problem, "CLARABEL"))
    assert ours.miss < 1e-6
    assert ours.covariance_cost == pytest.approx(theirs.covariance_cost, rel=1e-5, abs=1e-8)
    assert schedule.duality_gap <= 2e-6 * ours.covariance_cost


@pytest.mark.parametrize(
    "a", [np.zeros((2, 2)), [[0, 1], [0, 0]], [[0.1, 1], [0, 0.1]], [[1, 1], [0, 0]]]
)
def test_an_exact_target_is_met_though_the_plant_forgets_its_start(a):
    model = Model(a, PLANT.B if np.any(a) else np.eye(2))
    problem = paper(horizon=30, terminal="exact")
    schedule = solve(model, problem)
    assert land(model, problem, schedule).miss < 1e-5
    assert schedule.duality_gap < 1e-5 * schedule.covariance_cost


def test_fifty_states_and_five_hundred_steps():
    model, problem = squeeze(50, 10, 500)
    problem = replace(problem, target_covariance=1e-4)
    schedule = solve(model, problem)
    assert land(model, problem, schedule).miss < 1e-6
    assert np.linalg.eigvalsh(schedule.covariances[-1])[-1] == pytest.approx(1e-4)


def test_a_warm_start_changes_nothing_but_the_work():
    model = Model(PLANT.A, PLANT.B, process_covariance=1e-3)
    near, problem = (paper(target_covariance=c).sized(2, 1) for c in (0.021, 0.02))
    warm = optimal_feedback(model, problem, start=optimal_feedback(model, near))
    assert np.allclose(warm.gains, optimal_feedback(model, problem).gains, atol=1e-6)


def test_the_direction_that_cannot_be_squeezed_is_named_with_its_limit():
    # Noise reaches the position before any input can answer: 0.2 + 0.1, and then 0.2 again.
    model = Model(PLANT.A, PLANT.B, process_covariance=[0.2, 0.1], state_names=NAMES)
    with pytest.raises(InfeasibleError, match=r"of 'position' cannot be squeezed below (2 |1\.99)"):
        solve(model, paper(target_covariance=[0.25, 100]))


@pytest.mark.parametrize("terminal", ["at_most", "exact"])
@pytest.mark.parametrize("seed", range(8))
def test_the_advised_target_can_be_met_and_is_nearly_the_tightest(seed, terminal):
    model, problem = easy_case(seed, noise=1.0, terminal=terminal)
    with pytest.raises(InfeasibleError) as caught:
        solve(model, problem)
    factor = float(re.search(r"by (\S+) or more", str(caught.value))[1])
    wider = replace(
        problem, target_covariance=problem.target_covariance * factor, terminal="at_most"
    )
    assert land(model, wider, solve(model, wider)).miss < 1e-6
    with pytest.raises(InfeasibleError):
        solve(model, replace(wider, target_covariance=wider.target_covariance * 0.97))


@pytest.mark.parametrize("b", [[[1], [0]], [[0], [0]]])
def test_a_state_beyond_the_inputs_is_left_alone_or_named(b):
    model = Model(np.diag([0.1, 0.5]), b, state_names=NAMES)
    problem = paper(horizon=2, initial_mean=0, initial_covariance=1, target_mean=0)
    assert land(model, problem, solve(model, problem)).miss == 0
    with pytest.raises(InfeasibleError, match=r"'speed' cannot be squeezed below 6\.2"):
        solve(model, replace(problem, target_covariance=0.01))
    with pytest.raises(InfeasibleError, match=r"met exactly .*\n.* use terminal: at_most"):
        solve(model, replace(problem, terminal="exact"))


def test_not_converged_is_not_called_infeasible(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    model = Model(PLANT.A, PLANT.B, process_covariance=1e-3)
    with pytest.raises(VerificationError, match="did not converge"):
        solve(model, paper(target_covariance=0.02))
