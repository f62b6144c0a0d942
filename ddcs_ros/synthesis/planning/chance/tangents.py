"""The general way: mean and covariance in one semidefinite program, solved a few times over.

A std s is not convex in the variance s^2, but lies below its tangent at any t > 0:
s <= s^2 / (2 t) + t / 2. Each program keeps that safe bound, and the next takes its tangents at the
last solution. All rows may overrun by one common slack, at a high price. So poor tangents never
make a program infeasible, and a slack that will not go shows that the limits are.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import cvxpy as cp
import numpy as np
from scipy.linalg import eigh

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import symmetrized
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.core.tolerances import TOLERANCE
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.covariances import LocalCovarianceProgram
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
from ddcs_ros.synthesis.solvers import semidefinite

# Tangents, slacks and the back-off are shares of a limit's size.
_FIRST_TANGENTS = np.array([0.02, 0.5])
_LEAST_TANGENT = 5e-4
_BACK_OFF = 2e-4

_COST_SETTLED = 2e-4
_SPREAD_SETTLED = 5e-3
_SLACK_SETTLED = 0.01
_MOST_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class _Round:
    """What one program found. Only with no slack is `schedule` near to keeping the limits."""

    rows: ChanceConstraints
    schedule: Schedule
    slack: float
    prices: Array
    on_waypoints: Array
    plan: FeasibleSchedule | None = None

    @property
    def cost(self) -> float:
        return total_cost(self.schedule)

    @property
    def overshoot(self) -> float:
        """By what share the final covariance passes the target's, in the worst direction."""
        target, final = self.schedule.problem.target_covariance, self.schedule.covariances[-1]
        return float(eigh(final, target, eigvals_only=True)[-1] - 1)

    def betters(self, last: "_Round") -> bool:
        return self.slack < last.slack if self.slack > NO_SLACK else self.cost < last.cost

    def repeats(self, last: "_Round") -> bool:
        if self.slack > NO_SLACK:
            return abs(last.slack - self.slack) < _SLACK_SETTLED * self.slack
        settled = min(_COST_SETTLED * self.cost, _SPREAD_SETTLED * self.schedule.covariance_cost)
        return bool(self.plan) and abs(last.cost - self.cost) <= max(settled, 1e-7 * self.cost)


def plan_by_tangents(
    rows: ChanceConstraints, start: Schedule, solver: str, *, any_plan: bool = False
) -> FeasibleSchedule | LimitViolation:
    """The best plan, or with `any_plan` the first; or else how far the limits fall short.

    Raises:
        VerificationError: if the solver shows neither.
    """
    best = latest = None
    with suppress(InfeasibleError, VerificationError, np.linalg.LinAlgError):
        for latest in islice(_rounds(rows, start, solver), _MOST_ROUNDS):
            best = cheapest(best, latest.plan)
            if best and any_plan:
                break
        if not best and latest and latest.slack > NO_SLACK:
            return LimitViolation(
                latest.rows, latest.slack + _BACK_OFF, latest.prices, latest.on_waypoints
            )
    if best is None:
        raise VerificationError(f"{solver} found no schedule within the limits")
    return best


def _rounds(rows: ChanceConstraints, start: Schedule, solver: str) -> Iterator[_Round]:
    """Solutions from the gains of `start` on, until they settle."""
    tangents = np.clip(rows.deviations(start), *_FIRST_TANGENTS / max(rows.z, 1))
    last = _Round(rows, replace(start, solver=solver), np.inf, 0 * tangents, np.empty(0))
    streak, damping = 0, 0.0
    while True:
        try:
            latest = _solve(rows, last, tangents, damping, solver)
        except VerificationError:  # A little curvature mends most factorisations that break down.
            latest = _solve(rows, last, tangents, 2 * damping + 1e-4, solver)
        yield latest
        if latest.repeats(last):
            return
        rows = rows.about(latest.schedule)
        # A tangent holds its std back, so a steady drift is slow. Any tangent is safe: lead it.
        streak = streak + 1 if latest.betters(last) else 0
        std, before = (rows.deviations(each.schedule) for each in (latest, last))
        lead = max(streak - 2, 0) / (streak + 1) * (std - before)
        tangents = np.maximum(np.maximum(std + lead, std / 4), _LEAST_TANGENT)
        # Sensor noise is right to first order only: shorten steps that keep missing the target.
        if TOLERANCE < last.overshoot < 2 * latest.overshoot:
            damping = max(5 * damping, 0.1)
        last = latest


def _solve(
    rows: ChanceConstraints, last: _Round, tangents: Array, damping: float, solver: str
) -> _Round:
    mean, unit = rows.mean, last.cost or rows.mean.cost_unit
    moments = LocalCovarianceProgram(last.schedule, unit)
    scale = np.sqrt(unit / mean.cost_unit)
    unknowns, penalty = cp.Variable(len(mean.slopes)), cp.Variable(nonneg=True)
    slopes = rows.z / (2 * tangents)
    within = []
    if len(slopes):
        margins = cp.multiply(slopes, moments.variances(rows.step, rows.directions))
        margins += rows.z * tangents / 2 + _BACK_OFF
        within = [scale * rows.by_mean @ unknowns + margins <= rows.room + penalty / SLACK_PRICE]
    cost = cp.quad_form(unknowns, cp.psd_wrap(mean.weights)) + 2 * mean.slopes / scale @ unknowns
    cost += moments.cost / unit + penalty + (damping * moments.change if damping else 0)
    passing = [
        moments.covariance(each.step, each.whitening(rows.model.n_states))
        << (1 - _BACK_OFF + penalty / SLACK_PRICE) * np.eye(len(each.states))
        for each in rows.problem.waypoints
    ]
    constraints = [*moments.constraints, mean.dynamics @ unknowns == mean.fixed / scale, *passing]
    semidefinite.run(cost, constraints + within, solver)

    prices = unit * np.maximum(within[0].dual_value, 0) if within else slopes
    on_waypoints = [unit * symmetrized(np.atleast_2d(each.dual_value)) for each in passing]
    schedule = revised(last.schedule, moments.gains(), mean.read(scale * unknowns.value))
    if not rows.model.sensor_covariance.any():
        # The program's gains are those of the problem reweighted by its multipliers. The Riccati
        # search finds them without dividing by a covariance, and to the last digits.
        feedback = feedback_for(rows, rows.weighted(prices * slopes, on_waypoints))
        schedule = revised(schedule, feedback.gains) if feedback else schedule
    if not np.isfinite(total_cost(schedule) + schedule.covariances[-1].sum()):
        raise VerificationError(f"the gains from {solver} make the covariance overflow")
    slack = float(np.asarray(penalty.value)) / SLACK_PRICE
    parts = np.array([np.trace(each) for each in on_waypoints])
    return _Round(rows, schedule, slack, prices, parts, plan_within(rows, schedule))
