"""Which solver answers, and designs for sensor noise."""

from dataclasses import replace

import numpy as np
import pytest
from support.steering import PLANT, easy_case, land, paper, squeeze

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis import Model, synthesize_from_model
from ddcs_ros.synthesis.solvers import sdp
from ddcs_ros.synthesis.solvers.riccati import solver as riccati

TIGHT = paper(target_covariance=0.02)


def spoil(monkeypatch, module, name, only=None):
    """Make a solver return gains that are 10% short, and claim success."""
    solve = getattr(module, name)

    def spoiled(*arguments):
        found = solve(*arguments)
        return found if only and only not in arguments else replace(found, gains=0.9 * found.gains)

    monkeypatch.setattr(module, name, spoiled)


def test_auto_falls_back_on_the_sdp_and_says_so(monkeypatch):
    assert synthesize_from_model(PLANT, TIGHT).solver == "riccati"
    spoil(monkeypatch, riccati, "solve")
    schedule = synthesize_from_model(PLANT, TIGHT)
    assert schedule.solver == "clarabel"
    assert land(PLANT, TIGHT, schedule).miss < 1e-6
    with pytest.raises(
        VerificationError, match=r"riccati: the final covariance .*\nTry solver: auto"
    ):
        synthesize_from_model(PLANT, TIGHT, solver="riccati")


def test_scs_falls_back_on_clarabel(monkeypatch):
    spoil(monkeypatch, sdp, "solve_sdp", only="scs")
    assert synthesize_from_model(PLANT, TIGHT, solver="scs").solver == "clarabel"


def test_when_all_fail_each_is_quoted_unless_unchecked(monkeypatch):
    spoil(monkeypatch, riccati, "solve")
    spoil(monkeypatch, sdp, "solve_sdp")
    with pytest.raises(VerificationError, match=r"riccati: .*; clarabel: .*; scs: "):
        synthesize_from_model(PLANT, TIGHT)
    assert land(PLANT, TIGHT, synthesize_from_model(PLANT, TIGHT, check=False)).miss > 0.1


@pytest.mark.parametrize("terminal", ["at_most", "exact"])
@pytest.mark.parametrize("seed", range(6))
def test_sensor_noise_is_designed_for(seed, terminal):
    quiet, problem = easy_case(seed, terminal=terminal)
    model = Model(quiet.A, quiet.B, process_covariance=1e-4, sensor_covariance=3e-3)
    landing = land(model, problem, synthesize_from_model(model, problem))
    assert landing.miss < 1e-4
    assert landing.miss <= land(model, problem, synthesize_from_model(quiet, problem)).miss


def test_the_sdp_designs_for_sensor_noise_too():
    model = Model(PLANT.A, PLANT.B, sensor_covariance=3e-4)
    by_sdp = synthesize_from_model(model, TIGHT, solver="clarabel")
    assert by_sdp.solver == "clarabel"
    assert np.abs(by_sdp.gains - synthesize_from_model(model, TIGHT).gains).max() < 1e-3


def test_a_heavy_state_weight_does_not_put_a_target_out_of_reach():
    chain, problem = squeeze(4, 1, 30)
    model = Model(chain.A, chain.B, sensor_covariance=0.01)
    heavy = replace(problem, state_weight=10)
    landing = land(model, heavy, synthesize_from_model(model, heavy))
    light = land(model, heavy, synthesize_from_model(model, problem))
    assert landing.miss < 1e-4
    assert landing.covariance_cost < 0.9 * light.covariance_cost


def test_too_much_sensor_noise_is_named():
    with pytest.raises(InfeasibleError, match="sensor noise"):
        synthesize_from_model(Model(PLANT.A, PLANT.B, sensor_covariance=0.05), TIGHT)
