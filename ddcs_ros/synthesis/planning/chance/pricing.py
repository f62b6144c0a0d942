"""Newton's method on the weights of the variances, with no semidefinite program.

It seeks the weights that `alternation` does, but knows how the variances answer to them. So it also
serves where the first gains leave no room for a mean plan, and shows when no gains do.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from math import inf

import numpy as np

from ddcs_ros.synthesis.core.margins import waypoint_ratios
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.newton import Step, Weights, newton_step
from ddcs_ros.synthesis.planning.chance.sensitivity import Sensitivity
from ddcs_ros.synthesis.planning.chance.steps import (
    NO_SLACK,
    SLACK_PRICE,
    FeasibleSchedule,
    LimitViolation,
    cheapest,
    feedback_for,
    plan_within,
    revised,
    total_cost,
)
from ddcs_ros.synthesis.planning.chance.warm_start import PriceIterate

_SETTLED = 3e-4
"""The share of the cost that a further step may promise to save."""
_SETTLED_WITH_SENSOR_NOISE = 3e-3
"""The Riccati search is then only near to optimal itself, and the weights never quite repeat."""
_SLACK_SETTLED = 0.01
_FORESIGHT = 5
"""After a warm start, slack is no verdict if it would be gone in so many rounds like the last."""
_MOST_ROUNDS, _PATIENCE = 60, 8
_FIRST_PRICE, _PRICE_RISE = 2.0, 8.0
"""Of slack, in the cost of the schedule. A high price from the start makes the steps wild."""
_SHARES = (1.0, 0.1, 0.01)
"""Of a step, in turn, until the Riccati search finds gains."""
_OUTDONE = (3.0, 1.5, 1.25, 1.15, 1.1, 1.05)
"""After each round, the multiple of a rival's cost from which a plan will not catch up."""


@dataclass(frozen=True, eq=False)
class Priced:
    """The best plan, or else how far the best attempt falls short; and whether that is final."""

    found: FeasibleSchedule | LimitViolation | None
    settled: bool
    end: PriceIterate | None = None
    """The last iterate, if it is final."""


@dataclass(frozen=True, eq=False)
class _Round:
    """A step, and by how much its mean plan overruns under the gains that followed.

    Attributes:
        dear: whether slack was so dear that the step left none that it could avoid.
    """

    rows: ChanceConstraints
    step: Step
    schedule: Schedule
    overrun: float
    dear: bool
    iterate: PriceIterate


def plan_by_prices(
    rows: ChanceConstraints,
    start: Schedule,
    first: PriceIterate | None = None,
    *,
    any_plan: bool = False,
    rival: float = inf,
    deadline: float = inf,
) -> Priced:
    """From `first`, or else the unconstrained gains of `start`. The rest is as for `search`."""
    best: FeasibleSchedule | None = None
    nearest: _Round | None = None
    last_cost, last_slack, stalls = inf, inf, 0
    settled = _SETTLED_WITH_SENSOR_NOISE if rows.model.sensor_covariance.any() else _SETTLED
    for count, latest in enumerate(islice(_rounds(rows, start, first), _MOST_ROUNDS)):
        step, stalls = latest.step, stalls + 1
        promising = step.slack < NO_SLACK and (any_plan or step.decrement < 10 * settled)
        if promising or latest.overrun <= 0:
            plan = plan_within(latest.rows, latest.schedule)
            if plan and (best is None or plan.cost < (1 - settled) * best.cost):
                stalls = 0
            best = cheapest(best, plan)
            # The tangent planes of regions go on moving for as long as that saves anything.
            steady = abs(step.cost - last_cost) < settled * step.cost or not rows.problem.keep_out
            if best and (any_plan or (steady and best.cost < (1 + 2 * settled) * step.cost)):
                return Priced(best, True, latest.iterate)
        if step.cost > _OUTDONE[min(count, len(_OUTDONE) - 1)] * rival:
            return Priced(best, True, latest.iterate)
        if best is None:
            if nearest is None or latest.overrun < (1 - _SLACK_SETTLED) * nearest.overrun:
                stalls = 0
            elif step.slack > NO_SLACK and not latest.dear:
                stalls = 0  # The weights lag behind a price that is still rising.
            nearest = min(nearest or latest, latest, key=lambda each: each.overrun)
            # From a warm start, slack is dear before the weights have answered to the change.
            lasting = first is None or step.slack > _FORESIGHT * (last_slack - step.slack)
            if latest.dear and lasting and _confirms(step.slack, nearest.overrun):
                return Priced(_violation(nearest), True, latest.iterate)
        if time.thread_time() > deadline:
            return Priced(best, False)
        if stalls >= _PATIENCE:
            break
        last_cost, last_slack = step.cost, step.slack
    return Priced(best or (_violation(nearest) if nearest else None), False)


def _confirms(slack: float, overrun: float) -> bool:
    """Whether a step that is free to choose promises hardly less `slack` than was reached."""
    return overrun > 0 and abs(overrun - slack) < min(overrun / 2, _SLACK_SETTLED * (1 + overrun))


def _violation(nearest: _Round) -> LimitViolation:
    step = nearest.step
    on_waypoints = np.array([np.trace(each) for each in step.weights.waypoints])
    return LimitViolation(nearest.rows, nearest.overrun, step.prices, on_waypoints)


def _rounds(
    rows: ChanceConstraints, start: Schedule, first: PriceIterate | None
) -> Iterator[_Round]:
    """Steps, until the solver or the Riccati search fails."""
    schedule = replace(start, solver="riccati")
    if first is None:
        weights, price = (
            Weights.none(rows),
            _FIRST_PRICE * (total_cost(start) or rows.mean.cost_unit),
        )
        weighted, feedback = rows.problem, feedback_for(rows, rows.problem)
    else:
        weights, price = first.weights, first.price
        weighted = rows.weighted(weights.rows, weights.waypoints)
        if feedback := feedback_for(rows, weighted, first.feedback):
            schedule = revised(schedule, feedback.gains)
    while feedback is not None:
        try:
            sensitivity = Sensitivity(rows, schedule, weighted, feedback.multiplier)
            step = newton_step(rows, schedule, weights, sensitivity, price)
        except np.linalg.LinAlgError:
            return
        if step is None:
            return
        rows = rows.about(step.schedule)
        for share in _SHARES:
            tried = weights.towards(step.weights, share)
            weighted = rows.weighted(tried.rows, tried.waypoints)
            if found := feedback_for(rows, weighted, feedback):
                break
        else:
            return
        weights, feedback, schedule = tried, found, revised(step.schedule, found.gains)
        excess = rows.by_mean @ step.unknowns + rows.z * rows.deviations(schedule) - rows.room
        overrun = max(excess.max(initial=0), max(waypoint_ratios(schedule), default=0) - 1)
        most = SLACK_PRICE * (total_cost(schedule) or rows.mean.cost_unit)
        iterate = PriceIterate(rows.problem.target_covariance, weights, feedback, price)
        yield _Round(rows, step, schedule, overrun, price >= most / _PRICE_RISE, iterate)
        price = min(_PRICE_RISE * price, most) if step.slack > NO_SLACK else price
