"""A sample of benchmarks/reliability.py."""

import pytest
from support.steering import SHARED, random_case, reliability, slicot_cases

from ddcs_ros.errors import InfeasibleError


@pytest.mark.parametrize("seed", range(20))
def test_no_worse_than_clarabel(seed):
    case = random_case(seed)
    assert reliability.judge(case, reliability.clarabel(case)).sound


@pytest.mark.parametrize("seed", [*range(20, 100), 211, 224, 377, 732, 907])
def test_hard_problems_are_met_on_the_true_plant_or_proved_infeasible(seed):
    outcome = reliability.attempt(random_case(seed))
    assert outcome.answer in ("riccati", "infeasible")
    assert outcome.miss < 1e-3


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 9, 14, 24])
def test_a_solver_that_refuses_what_can_be_met_is_caught(seed, monkeypatch):
    def refuse(case):
        raise InfeasibleError("No.")

    case = random_case(seed)
    assert reliability.attempt(case).answer == "riccati"
    monkeypatch.setattr(reliability, "solve", refuse)
    assert not reliability.attempt(case).sound


def test_slicot_plants():
    folder = SHARED / "data" / "slicot_dtdsx"
    if not folder.exists():
        pytest.skip("the SLICOT plants are not beside this checkout")
    for case in slicot_cases(folder):
        rival = reliability.clarabel(case) if case.seed % 16 < 4 else None
        outcome = reliability.judge(case, rival)
        assert outcome.sound and outcome.answer == "riccati", case.seed
