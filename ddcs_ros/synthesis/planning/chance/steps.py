"""The best mean plan for given gains, and the best gains for given weights on the variances."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.margins import worst_breach
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import propagate
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.check import target_miss
from ddcs_ros.synthesis.planning.feedback import Feedback, optimal_feedback
from ddcs_ros.synthesis.solvers.mean_qp import solve_constrained_mean_qp

SLACK_PRICE = 1e3
"""What it costs to overrun all bounds by their sizes, as a multiple of the cost of the schedule."""
NO_SLACK = 1e-6

_BACK_OFF = 1e-7
"""The share of a limit's size that is left unused, so that rounding never passes it."""


class BudgetSpent(Exception):
    """A design that was only to give advice has run past its deadline."""


@dataclass(frozen=True, eq=False)
class FeasibleSchedule:
    """A schedule that passes the check, and the cost that a unit of room in each row would save."""

    schedule: Schedule
    prices: Array

    @property
    def cost(self) -> float:
        """That of its schedule."""
        return total_cost(self.schedule)


@dataclass(frozen=True, eq=False)
class LimitViolation:
    """The share of their sizes by which the bounds have to give way.

    Attributes:
        prices, on_waypoints: the part that each row and each waypoint has in that.
    """

    rows: ChanceConstraints
    slack: float
    prices: Array
    on_waypoints: Array


def total_cost(schedule: Schedule) -> float:
    """Of the mean and the covariance together."""
    return schedule.mean_cost + schedule.covariance_cost


def cheapest(*plans: FeasibleSchedule | None) -> FeasibleSchedule | None:
    """Of those that there are."""
    return min(filter(None, plans), key=lambda plan: plan.cost, default=None)


def revised(schedule: Schedule, gains: Array, mean: tuple[Array, Array] | None = None) -> Schedule:
    """`schedule` with other gains, and perhaps another (feedforward, means), unchecked."""
    feedforward, means = mean or (schedule.feedforward, schedule.means)
    return propagate(
        schedule.model,
        schedule.problem,
        gains,
        feedforward,
        means=means,
        method=schedule.method,
        solver=schedule.solver,
    )


def feedback_for(
    rows: ChanceConstraints, problem: SizedProblem, start: Feedback | None = None
) -> Feedback | None:
    """The optimal gains of a reweighted problem; None if the Riccati search finds none."""
    try:
        return optimal_feedback(rows.model, problem, start=start)
    except (DdcsError, np.linalg.LinAlgError):
        return None


def plan_within(rows: ChanceConstraints, schedule: Schedule) -> FeasibleSchedule | None:
    """Plan the mean in the room that the gains of `schedule` leave; None if that is too little."""
    mean, room = rows.mean, rows.room - rows.z * rows.deviations(schedule) - _BACK_OFF
    if not np.isfinite(room).all():
        return None
    unit = total_cost(schedule) or mean.cost_unit
    solution = solve_constrained_mean_qp(mean, rows.by_mean, room, unit)
    if solution is None:
        return None
    unknowns, prices = solution
    planned = revised(schedule, schedule.gains, mean.read(unknowns))
    if target_miss(planned) or worst_breach(planned):
        return None
    return FeasibleSchedule(planned, prices)
