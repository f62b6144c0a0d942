"""The best mean plan for given gains, and the best gains for given weights on the variances."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.chance.constraints import Constraints
from ddcs_ros.synthesis.check import limit_breach, target_miss
from ddcs_ros.synthesis.feedback import Feedback, optimal_feedback
from ddcs_ros.synthesis.problem import SizedProblem
from ddcs_ros.synthesis.propagation import propagate
from ddcs_ros.synthesis.schedule import Schedule

_BACK_OFF = 1e-7
"""The share of a limit's size that is left unused, so that rounding never passes it."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule that passes the check, and the cost that a unit of room in each row would save."""

    schedule: Schedule
    prices: Array

    @property
    def cost(self) -> float:
        """That of its schedule."""
        return total_cost(self.schedule)


@dataclass(frozen=True, eq=False)
class Shortfall:
    """The share of their sizes by which the limits have to widen, and each row's part in that."""

    slack: float
    prices: Array


def total_cost(schedule: Schedule) -> float:
    """Of the mean and the covariance together."""
    return schedule.mean_cost + schedule.covariance_cost


def cheapest(*plans: Plan | None) -> Plan | None:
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
    rows: Constraints, problem: SizedProblem, start: Feedback | None = None
) -> Feedback | None:
    """The optimal gains of a reweighted problem; None if the Riccati search finds none."""
    try:
        return optimal_feedback(rows.model, problem, start=start)
    except (DdcsError, np.linalg.LinAlgError):
        return None


def plan_within(rows: Constraints, schedule: Schedule) -> Plan | None:
    """Plan the mean in the room that the gains of `schedule` leave; None if that is too little.

    This takes an interior-point method: OSQP is slow to give the prices when many rows bind.
    """
    mean, room = rows.mean, rows.room - rows.z * rows.deviations(schedule) - _BACK_OFF
    if not np.isfinite(room).all():
        return None
    unit = total_cost(schedule) or mean.cost_unit
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(mean.weights) * (2 * mean.cost_unit / unit)),
        mean.slopes * (2 * mean.cost_unit / unit),
        sparse.csc_matrix(sparse.vstack([mean.dynamics, rows.by_mean])),
        np.concatenate([mean.fixed, room]),
        [clarabel.ZeroConeT(len(mean.fixed)), clarabel.NonnegativeConeT(len(room))],
        settings,
    ).solve()
    if not str(solution.status).endswith("Solved"):
        return None
    planned = revised(schedule, schedule.gains, mean.read(np.array(solution.x)))
    if target_miss(planned) or limit_breach(planned):
        return None
    return Plan(planned, unit * np.array(solution.z[len(mean.fixed) :]))
