"""The dense dual of a Newton step against Clarabel on the primal."""

from contextlib import suppress

import numpy as np
import pytest
from support.noisy import cart, errand

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Limits, synthesize_from_model
from ddcs_ros.synthesis.planning import refusal
from ddcs_ros.synthesis.planning.chance import step_program
from ddcs_ros.synthesis.planning.chance.step_program import StepProgram
from ddcs_ros.synthesis.solvers.simplex_qp import solve_simplex_qp

TIGHT = Limits(input_min=-0.62, input_max=0.62)


@pytest.mark.parametrize(
    "limits",
    [
        TIGHT,
        Limits(input_min=-0.3, input_max=0.3),
        Limits(input_min=-0.3, input_max=0.5, state_max=[9, 2]),
    ],
    ids=["kept", "not kept", "on states too"],
)
def test_the_dual_solves_the_steps_as_the_primal_does(limits, monkeypatch):
    programs, solve = [], StepProgram.solve
    monkeypatch.setattr(StepProgram, "solve", lambda self: programs.append(self) or solve(self))
    monkeypatch.setattr(refusal, "ADVICE_SECONDS", -1)
    with suppress(InfeasibleError):
        synthesize_from_model(cart(), errand(limits=limits))
    if programs[0].solve_dual() is None:  # With no prices yet, its matrix may be singular.
        assert programs.pop(0).solve_primal()
    assert programs
    for program in programs:
        dual, primal = program.solve_dual(), program.solve_primal()
        assert dual.slack == pytest.approx(primal.slack, abs=1e-5)
        assert dual.prices == pytest.approx(primal.prices, abs=1e-3 * primal.prices.max())
        assert dual.unknowns == pytest.approx(primal.unknowns, abs=1e-2)
        for term in ("first_order", "second_order"):
            expected = pytest.approx(getattr(primal, term), rel=1e-3, abs=1e-4 * program.unit)
            assert getattr(dual, term) == expected


def test_the_primal_answers_where_the_dual_does_not(monkeypatch):
    by_dual = synthesize_from_model(cart(), errand(limits=TIGHT))
    monkeypatch.setattr(step_program, "solve_simplex_qp", lambda *_: None)
    by_primal = synthesize_from_model(cart(), errand(limits=TIGHT))
    assert by_primal.solver == by_dual.solver == "riccati"
    assert by_primal.gains == pytest.approx(by_dual.gains, abs=1e-2)


@pytest.mark.parametrize(
    ("total", "optimum", "level"), [(9, [3, 2, 0], 0), (3, [2, 1, 0], 1), (0.5, [0.5, 0, 0], 2.5)]
)
def test_the_identity_projects_onto_the_simplex(total, optimum, level):
    found = solve_simplex_qp(np.eye(3), np.array([3.0, 2, -1]), total, np.zeros(3))
    assert (*found[0], found[1]) == pytest.approx([*optimum, level])


def test_a_singular_block_gives_no_answer():
    assert solve_simplex_qp(np.ones((2, 2)), np.array([1.0, 2]), 9, np.ones(2)) is None
