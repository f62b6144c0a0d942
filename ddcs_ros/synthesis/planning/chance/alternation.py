"""The quickest way, for limits that bind mostly the mean: plan the mean and the gains by turns.

The mean plan puts a price p on each row's room, so its std s costs p z s. Near the present s, that
is the cost of a weight p z / (2 s) on the variance, and the Riccati search gives the best gains for
such weights. Once the weights reproduce themselves, mean and gains are jointly optimal.
"""

import numpy as np

from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.steps import (
    FeasibleSchedule,
    feedback_for,
    plan_within,
    revised,
)

_SETTLED = 1e-3
"""The share of the cost that the remaining change of the weights may be worth."""

_SETTLED_WITH_SENSOR_NOISE = 5e-3
"""The Riccati search is then only near to optimal itself, and the weights never quite repeat."""

_LEAST_STD = 1e-4
_MOST_ROUNDS = 25
_LEAST_STEP = 0.05


def plan_by_turns(rows: ChanceConstraints, start: Schedule) -> tuple[FeasibleSchedule | None, bool]:
    """With no route: the best plan from the gains of `start`, and whether it is optimal."""
    best = plan_within(rows, start)
    if best is None:
        return None, False
    weights, feedback, step = np.zeros(len(rows.room)), None, 1.0
    settled = _SETTLED_WITH_SENSOR_NOISE if rows.model.sensor_covariance.any() else _SETTLED
    for _ in range(_MOST_ROUNDS):
        std = rows.deviations(best.schedule)
        wanted = rows.z * best.prices / (2 * np.maximum(std, _LEAST_STD))
        if 2 * np.abs(wanted - weights) @ std**2 <= settled * best.cost:
            return best, True
        tried = weights + step * (wanted - weights)
        found = feedback_for(rows, rows.weighted(tried, ()), feedback)
        plan = plan_within(rows, revised(best.schedule, found.gains)) if found else None
        if plan and plan.cost < best.cost:
            best, weights, feedback, step = plan, tried, found, min(1.5 * step, 1.0)
        elif (step := step / 3) < _LEAST_STEP:
            break
    return best, False
