"""Try the quick way, then the general one on each solver in turn."""

from contextlib import suppress

from ddcs_ros.errors import InputError, VerificationError
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.pricing import plan_by_prices
from ddcs_ros.synthesis.planning.chance.steps import FeasibleSchedule, LimitViolation, cheapest


def search(
    rows: ChanceConstraints, start: Schedule, solver: str, *, any_plan: bool = False
) -> FeasibleSchedule | LimitViolation:
    """The best plan, or with `any_plan` the first; or else how far the limits fall short.

    Raises:
        VerificationError: if no solver shows either.
        InputError: if it takes a semidefinite program, and that is too large.
    """
    quick = None
    if solver in ("auto", "riccati"):
        quick, optimal = plan_by_prices(rows, start)
        if quick and (optimal or any_plan):
            return quick
    try:
        found = _by_tangents(rows, quick.schedule if quick else start, solver, any_plan)
    except (InputError, VerificationError):
        if quick is None:
            raise
        return quick
    return cheapest(quick, found if isinstance(found, FeasibleSchedule) else None) or found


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
            "No schedule within the limits passed the check, nor were they shown to be too tight.",
            remedies=["Widen the limits or the target_covariance, or try another horizon."],
        ) from None
