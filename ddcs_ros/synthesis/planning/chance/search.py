"""Try the quick ways, then the general one on each solver in turn."""

import time
from contextlib import suppress
from functools import partial
from math import inf

from ddcs_ros.errors import InputError, VerificationError
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.alternation import plan_by_turns
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.pricing import Priced, plan_by_prices
from ddcs_ros.synthesis.planning.chance.steps import (
    BudgetSpent,
    FeasibleSchedule,
    LimitViolation,
    cheapest,
)
from ddcs_ros.synthesis.planning.chance.warm_start import WarmStarts

_SMALL = 100_000
"""The size up to which a semidefinite program gives its second opinion within seconds."""
_NEAR_MISS = 0.01


def search(
    rows: ChanceConstraints,
    start: Schedule,
    solver: str,
    *,
    any_plan: bool = False,
    rival: float = inf,
    deadline: float = inf,
    warm: WarmStarts | None = None,
) -> FeasibleSchedule | LimitViolation | None:
    """The best plan, or with `any_plan` the first; or else how far the bounds fall short.

    None means that it gave up, as it found no plan that might cost less than `rival`. If Newton's
    method does not settle from `warm`, it starts again from the gains of `start`.

    Raises:
        VerificationError: if no solver shows any of these.
        InputError: if it takes a semidefinite program, and that is too large.
        BudgetSpent: if the quick way has not ended by the `time.thread_time()` of `deadline`.
    """
    plan = None
    if solver in ("auto", "riccati"):
        plan, optimal = (None, False) if rows.problem.has_route else plan_by_turns(rows, start)
        if plan and (optimal or any_plan):
            return plan
        priced = _by_prices(rows, start, warm or WarmStarts(), any_plan, rival, deadline)
        plan = cheapest(plan, priced.found if isinstance(priced.found, FeasibleSchedule) else None)
        quick = plan or priced.found
        if priced.settled or rival < inf or not _worth_a_second_opinion(rows, quick):
            return quick
        if deadline < inf:  # Advice does not wait for a second opinion.
            if plan is None or time.thread_time() > deadline:
                raise BudgetSpent
            return plan
    try:
        rows = rows.about(plan.schedule) if plan else rows
        found = _by_tangents(rows, plan.schedule if plan else start, solver, any_plan)
    except (InputError, VerificationError):
        if plan is None:
            raise
        return plan
    return cheapest(plan, found if isinstance(found, FeasibleSchedule) else None) or found


def _by_prices(
    rows: ChanceConstraints,
    start: Schedule,
    warm: WarmStarts,
    any_plan: bool,
    rival: float,
    deadline: float,
) -> Priced:
    """Weights that suited another problem may mislead, so only a cold start may end in doubt."""
    newton = partial(plan_by_prices, any_plan=any_plan, rival=rival, deadline=deadline)
    first = warm.nearest(rows.problem.target_covariance)
    priced = newton(rows, start, first)
    if first and not priced.settled and time.thread_time() <= deadline:
        priced = newton(rows, start)
    if priced.end:
        warm.add(priced.end)
    return priced


def _worth_a_second_opinion(
    rows: ChanceConstraints, quick: FeasibleSchedule | LimitViolation | None
) -> bool:
    """A large program takes minutes, so it is kept for where the quick way leaves real doubt."""
    block = sum(rows.model.B.shape[-2:])
    if quick is None or rows.problem.horizon * (block * (block + 1) // 2) ** 2 <= _SMALL:
        return True
    return isinstance(quick, LimitViolation) and quick.slack < _NEAR_MISS


def _by_tangents(
    rows: ChanceConstraints, start: Schedule, solver: str, any_plan: bool
) -> FeasibleSchedule | LimitViolation:
    """SCS stops short too often to be believed when it finds no plan."""
    # This loads cvxpy, which is slow to import.
    from ddcs_ros.synthesis.planning.chance.tangents import plan_by_tangents

    if solver == "scs":
        with suppress(VerificationError):
            found = plan_by_tangents(rows, start, "scs", any_plan=any_plan)
            if isinstance(found, FeasibleSchedule):
                return found
    try:
        return plan_by_tangents(rows, start, "clarabel", any_plan=any_plan)
    except VerificationError:
        raise VerificationError(
            "No schedule was found that keeps the limits and the route, although one may exist.",
            remedies=["Widen them or target_covariance, or try another horizon."],
        ) from None
