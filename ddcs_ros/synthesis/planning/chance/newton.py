"""One Newton step on the weights of the variances, together with the mean plan.

A std s lies below its tangent in the variance, s^2 / (2 t) + t / 2, and near the present weights
the variances are linear in those weights. That leaves a quadratic program in the mean, in which
room can also be bought from the gains. All bounds may overrun by one common slack, at a price.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.sensitivity import Sensitivity, packed, unpacked
from ddcs_ros.synthesis.planning.chance.step_program import RoomForSale, StepProgram
from ddcs_ros.synthesis.planning.chance.steps import revised, total_cost

_LEAST_TANGENT = 1e-4
_SPARE, _BACK_OFF = 3e-4, 1e-6
"""The shares of a std, and of a bound's size, that a step leaves unused."""
_KEPT = 0.25
"""The share of a weight that a step keeps at least. Variances grow fast as their weights fall."""
_MOST_COUPLED, _RIDGE = 400, 1e-4
"""Variances with joint derivatives, and the least eigenvalue of those at unit diagonal."""
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class Weights:
    """On the variance of each row, and on the white covariance at each waypoint."""

    rows: Array
    waypoints: list[Array]

    @classmethod
    def none(cls, rows: ChanceConstraints) -> Weights:
        """All zero."""
        sizes = (len(waypoint.states) for waypoint in rows.problem.waypoints)
        return cls(np.zeros(len(rows.room)), [np.zeros((size, size)) for size in sizes])

    def towards(self, other: Weights, share: float) -> Weights:
        """That share of the way, but no weight falls by much at once."""
        waypoints = []
        for ours, theirs in zip(self.waypoints, other.waypoints, strict=True):
            values, vectors = np.linalg.eigh((1 - share - _KEPT) * ours + share * theirs)
            waypoints.append(_KEPT * ours + vectors * values.clip(0) @ vectors.T)
        rows = self.rows + share * (other.rows - self.rows)
        return Weights(np.maximum(rows, _KEPT * self.rows), waypoints)


@dataclass(frozen=True, eq=False)
class Step:
    """What the program found.

    Attributes:
        schedule: the new mean plan, with the gains as they were.
        unknowns: the same as the mean's program has it.
        prices: the cost that a unit of room in each row would save.
        weights: those that the prices stand for.
        cost: what the schedule should cost once it has the gains for those weights.
        decrement: about how far the present gains are from optimal, as a share of that cost.
    """

    schedule: Schedule
    unknowns: Array
    prices: Array
    weights: Weights
    slack: float
    cost: float
    decrement: float


def newton_step(
    rows: ChanceConstraints,
    schedule: Schedule,
    weights: Weights,
    sensitivity: Sensitivity,
    slack_price: float,
) -> Step | None:
    """From `schedule`, whose gains are optimal for `weights`. None if the solver fails."""
    unit, std = total_cost(schedule) or rows.mean.cost_unit, rows.deviations(schedule)
    tangents, n = np.maximum(std, _LEAST_TANGENT), schedule.model.n_states
    slopes = rows.z / (2 * tangents)
    margins = (1 + _SPARE) * (slopes * std**2 + rows.z * tangents / 2) + _BACK_OFF
    bounds = [rows.room - margins]
    for waypoint in rows.problem.waypoints:
        white, identity = waypoint.whitening(n), np.eye(len(waypoint.states))
        covariance = white @ schedule.covariances[waypoint.step] @ white.T
        bounds.append(packed((1 - 2 * _SPARE) * identity - covariance))
    present = np.concatenate([weights.rows / slopes, *map(packed, weights.waypoints)]) / unit
    market = _room_for_sale(rows, sensitivity, present, slopes, std)
    program = StepProgram(rows, np.concatenate(bounds), market, present, unit, slack_price)
    if (found := program.solve()) is None:
        return None
    prices, *on_waypoints = np.split(found.prices, np.cumsum([len(b) for b in bounds])[:-1])
    planned = revised(schedule, schedule.gains, rows.mean.read(found.unknowns))
    cost = total_cost(planned) + found.first_order + found.second_order
    wanted = Weights(slopes * prices.clip(0), [unpacked(each) for each in on_waypoints])
    prices[rows.of_regions] += found.on_means
    decrement = found.second_order / abs(cost)
    return Step(planned, found.unknowns, prices, wanted, found.slack, cost, decrement)


def _room_for_sale(
    rows: ChanceConstraints, sensitivity: Sensitivity, prices: Array, slopes: Array, std: Array
) -> RoomForSale:
    """Only the variances that have a price are coupled, and the waypoints."""
    count, distinct = len(std), rows.distinct
    worth = np.bincount(rows.twin, prices[:count] * np.maximum(std, _LEAST_TANGENT), len(distinct))
    chosen = np.argsort(-worth)[:_MOST_COUPLED]
    chosen = chosen[worth[chosen] > _NEGLIGIBLE * worth.max(initial=1e-5)]
    size = len(distinct) + len(prices) - count
    coupled = np.concatenate([chosen, np.arange(len(distinct), size)])
    diagonal = np.pad(sensitivity.own(std**2)[distinct], (0, size - len(distinct)))
    values, vectors = np.empty(0), np.empty((0, 0))
    if len(coupled):
        joint = sensitivity.joint(distinct[chosen])
        diagonal[coupled] = np.maximum(joint.diagonal(), 1e-6 * diagonal[coupled]).clip(1e-300)
        scales = np.sqrt(diagonal[coupled])
        values, vectors = np.linalg.eigh(joint / np.outer(scales, scales))
    columns = np.concatenate([rows.twin, np.arange(len(distinct), size)])
    factors = np.ones(len(prices))
    factors[:count] = slopes * (rows.size[distinct][rows.twin] / rows.size) ** 2
    factors *= np.sqrt(diagonal)[columns]
    layout = sparse.csr_matrix((factors, (np.arange(len(prices)), columns)), (len(prices), size))
    return RoomForSale(layout, coupled, np.maximum(values, _RIDGE), vectors)
