"""The work that it takes to refuse limits which are very nearly enough, in Newton steps."""

import re
from functools import cache

import pytest
from support.noisy import cart, dataset, errand

from ddcs_ros.synthesis import Limits, synthesize
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning import refusal
from ddcs_ros.synthesis.planning.chance import pricing, search
from ddcs_ros.synthesis.planning.chance.warm_start import WarmStarts
from ddcs_ros.synthesis.planning.robust.design import try_robust

TOO_LITTLE, ENOUGH = 0.624, 0.629


@cache
def data():
    return dataset(cart(0.02, 0.01), 300)


def within(bound, **changes):
    return errand(limits=Limits(input_min=-bound, input_max=bound), **changes)


def tried(problem):
    return try_robust(identify(data()).estimate, problem.sized(2, 1), confidence=0.95)


@pytest.fixture
def steps(monkeypatch):
    """Grows by one entry with each Newton step."""
    taken, step = [], pricing.newton_step
    monkeypatch.setattr(pricing, "newton_step", lambda *given: taken.append(1) or step(*given))
    return taken


@pytest.mark.parametrize(("bound", "met"), [(TOO_LITTLE, False), (ENOUGH, True)])
def test_warm_starts_save_steps_and_keep_the_outcome(bound, met, steps, monkeypatch):
    warm, warm_steps = tried(within(bound)), len(steps)
    steps.clear()
    monkeypatch.setattr(WarmStarts, "nearest", lambda *_: None)
    cold = tried(within(bound))
    assert warm.met == cold.met == met
    assert warm.confidence == pytest.approx(cold.confidence, abs=0.03)
    assert warm_steps <= 0.6 * len(steps)


def test_a_warm_start_that_does_not_settle_is_followed_by_a_cold_one(monkeypatch):
    def cold_only(rows, start, first=None, **options):
        if first:
            return pricing.Priced(None, False)
        return pricing.plan_by_prices(rows, start, **options)

    monkeypatch.setattr(search, "plan_by_prices", cold_only)
    monkeypatch.setattr(search, "_by_tangents", None)
    assert tried(within(ENOUGH)).met


def test_with_no_budget_left_a_near_miss_still_names_limits_that_work(steps, monkeypatch):
    outcome = tried(within(TOO_LITTLE))
    steps.clear()
    monkeypatch.setattr(refusal, "_SHARE_FOR_BOUNDS", 0)
    error = refusal.explain_robust(outcome)
    assert not steps
    assert 0 < error.confidence < 0.95
    wider = float(re.search(r"would take input_m.. = -?([\d.]+)", str(error))[1])
    assert synthesize(data(), within(wider)).confidence >= 0.95


def test_a_target_that_is_advised_under_limits_works(monkeypatch):
    monkeypatch.setattr(refusal, "_SHARE_FOR_BOUNDS", 1)
    multiple = refusal.explain_robust(tried(within(TOO_LITTLE))).target_multiple
    wider = within(TOO_LITTLE, target_covariance=0.01 * multiple)
    assert synthesize(data(), wider).confidence >= 0.95


def test_limits_that_do_not_bind_leave_the_advice_its_long_budget(monkeypatch):
    monkeypatch.setattr(refusal, "_SHARE_FOR_BOUNDS", 0)
    error = refusal.explain_robust(tried(within(100, target_covariance=1e-3)))
    assert error.target_multiple > 1
    assert "would take" not in str(error)
