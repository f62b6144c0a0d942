"""The general way: mean and covariance in one semidefinite program, solved a few times over.

A std s is not convex in the variance s^2, but lies below its tangent at any t > 0:
s <= s^2 / (2 t) + t / 2. Each program keeps that safe bound, and the next takes its tangents at the
last solution. All rows may overrun by one common slack, at a high price. So poor tangents never
make a program infeasible, and a slack that will not go shows that the limits are.
"""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis import sdp
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.chance.constraints import Constraints
from ddcs_ros.synthesis.chance.plan import (
    Plan,
    Shortfall,
    cheapest,
    feedback_for,
    plan_within,
    revised,
    total_cost,
)
from ddcs_ros.synthesis.normalized import normalize
from ddcs_ros.synthesis.propagation import step_noise
from ddcs_ros.synthesis.schedule import Schedule

# Tangents, slacks and the back-off are shares of a limit's size.
_FIRST_TANGENTS = np.array([0.02, 0.5])
_LEAST_TANGENT = 5e-4
_BACK_OFF = 2e-4
_NO_SLACK = 1e-6
_SLACK_PRICE = 1e3
"""What a slack of one costs, as a multiple of the cost of the schedule."""

_COST_SETTLED = 2e-4
_SLACK_SETTLED = 0.01
_MOST_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class _Round:
    """What one program found. Only with no slack is `schedule` near to keeping the limits."""

    schedule: Schedule
    slack: float
    prices: Array

    @property
    def cost(self) -> float:
        return total_cost(self.schedule)


def plan_by_tangents(
    rows: Constraints, start: Schedule, solver: str, *, any_plan: bool = False
) -> Plan | Shortfall:
    """The best plan, or with `any_plan` the first; or else how far the limits fall short.

    Raises:
        VerificationError: if the solver shows neither.
    """
    tangents = np.clip(rows.deviations(start), *_FIRST_TANGENTS / max(rows.z, 1))
    last = _Round(replace(start, solver=solver), np.inf, 0 * tangents)
    best = None
    for _ in range(_MOST_ROUNDS):
        try:
            latest = _solve(rows, last, tangents, solver)
        except (InfeasibleError, VerificationError, np.linalg.LinAlgError):
            break
        plan = plan_within(rows, latest.schedule)
        best = cheapest(best, plan)
        if latest.slack > _NO_SLACK:
            if abs(last.slack - latest.slack) < _SLACK_SETTLED * latest.slack:
                return best or Shortfall(latest.slack + _BACK_OFF, latest.prices)
        elif plan and (any_plan or abs(last.cost - latest.cost) <= _COST_SETTLED * latest.cost):
            break
        tangents, last = np.maximum(rows.deviations(latest.schedule), _LEAST_TANGENT), latest
    if best is None:
        raise VerificationError(f"{solver} found no schedule within the limits")
    return best


def _solve(rows: Constraints, last: _Round, tangents: Array, solver: str) -> _Round:
    """The sensor noise that the gains feed back is taken from the last round's gains."""
    mean, noise = rows.mean, step_noise(rows.model, last.schedule.gains)
    program = sdp.CovarianceProgram(normalize(rows.model, rows.problem, noise))
    unknowns, penalty = cp.Variable(len(mean.slopes)), cp.Variable(nonneg=True)
    slack = penalty / _SLACK_PRICE
    factors = _sensor_factors(rows, last.schedule)
    slopes = rows.z * factors / (2 * tangents)
    margins = cp.multiply(slopes, _variances(rows, program)) + rows.z * tangents / 2
    within = rows.by_mean @ unknowns + margins <= rows.room - _BACK_OFF + slack
    mean_cost = cp.quad_form(unknowns, cp.psd_wrap(mean.weights)) + 2 * mean.slopes @ unknowns
    cost = mean_cost * mean.cost_unit + program.cost * program.cost_unit
    unit = last.cost or mean.cost_unit
    constraints = [*program.constraints, mean.dynamics @ unknowns == mean.fixed, within]
    sdp.run(cost / unit + penalty, constraints, solver)

    prices = unit * np.maximum(within.dual_value, 0)
    schedule = revised(
        last.schedule, _gains(rows, program, prices * slopes), mean.read(unknowns.value)
    )
    if not np.isfinite(total_cost(schedule)):
        raise VerificationError(f"the gains from {solver} make the covariance overflow")
    return _Round(schedule, float(slack.value), prices)


def _variances(rows: Constraints, program: sdp.CovarianceProgram) -> Any:
    """Of each row, as an affine expression. That of an input lacks the sensor noise."""
    coloring, (n, m) = program.task.coloring, program.task.B.shape

    def each_step(readout: Array) -> Any:
        picks = sparse.csr_matrix(np.array([np.kron(row, row) for row in readout]).T)
        return cp.vec(program.stacked @ picks, order="C")

    inputs = each_step(np.eye(m, n + m, n) * program.input_units[:, None])
    final = cp.sum(cp.multiply(coloring @ program.final, coloring), axis=1)
    states = cp.hstack([each_step(coloring @ np.eye(n, n + m)), final])
    sensor = np.tile(rows.model.sensor_covariance.diagonal(), rows.problem.horizon + 1)
    return cp.multiply(1 / rows.size**2, cp.hstack([inputs, states + sensor])[rows.signal])


def _sensor_factors(rows: Constraints, schedule: Schedule) -> Array:
    """By how much sensor noise multiplies the variance of each input under these gains."""
    gains, factors = schedule.gains, np.ones(len(rows.mean.origin))
    from_state = ((gains @ schedule.covariances[:-1]) * gains).sum(axis=2).ravel()
    from_sensor = ((gains @ rows.model.sensor_covariance) * gains).sum(axis=2).ravel()
    noisy = np.flatnonzero(from_sensor > 0)
    factors[noisy] += from_sensor[noisy] / np.maximum(from_state, 1e-4 * from_sensor)[noisy]
    return factors[rows.signal]


def _gains(rows: Constraints, program: sdp.CovarianceProgram, weights: Array) -> Array:
    """The program's gains are those of the problem reweighted by its multipliers.

    The Riccati search finds them without dividing by a covariance, and to the last digits.
    """
    problem, task = rows.weighted(weights), program.task
    if not task.exact and any(limit.kind == "state" for limit in rows.limits):
        # A limit on the final state acts as a tighter target, which the program has just found.
        values, vectors = np.linalg.eigh(program.final.value)
        root = task.coloring @ vectors * np.sqrt(np.clip(values, 1e-8, 1))
        problem = replace(problem, target_covariance=root @ root.T)
    feedback = feedback_for(rows, problem)
    return feedback.gains if feedback else program.gains()[0] @ task.whitening
