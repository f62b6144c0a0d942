"""The quadratic program of one Newton step: a mean plan, room bought from the gains, and slack.

The derivatives of the variances are dense, which makes a sparse solver slow. So where the mean's
response to prices is at hand, the dual is solved instead, with the prices as its only unknowns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.sensitivity import packed
from ddcs_ros.synthesis.solvers.mean_qp import solve_constrained_mean_qp
from ddcs_ros.synthesis.solvers.simplex_qp import solve_simplex_qp

_FIRM = 100.0
"""How many times dearer slack is for a mean inside a region."""


class RoomForSale(NamedTuple):
    """A rise dp of the prices makes the room L e, with P e = L' dp.

    L is `layout`. P is the identity but for the block `coupled`, whose inverse has these
    eigenvalues and eigenvectors.
    """

    layout: sparse.csr_matrix
    coupled: Indices
    values: Array
    vectors: Array

    def curvature(self) -> sparse.csr_matrix:
        """P."""
        identity = sparse.eye(self.layout.shape[1], format="csr")
        block = self.vectors / self.values @ self.vectors.T
        placed = identity[self.coupled]
        return identity + placed.T @ sparse.csr_matrix(block - np.eye(len(block))) @ placed

    def coupling(self) -> Array:
        """L P^-1 L', the room that a rise of the prices makes."""
        inverse = np.eye(self.layout.shape[1])
        inverse[np.ix_(self.coupled, self.coupled)] = self.vectors * self.values @ self.vectors.T
        return np.asarray(self.layout @ (self.layout @ inverse).T)


class StepSolution(NamedTuple):
    """The optimum of a `StepProgram`.

    Attributes:
        unknowns: those of the mean's program.
        prices: the cost that a unit of room in each bound would save.
        on_means: the same for the rows that keep the mean itself out of the regions.
        first_order, second_order: the two terms in the cost of the room that is bought.
    """

    unknowns: Array
    prices: Array
    on_means: Array
    slack: float
    first_order: float
    second_order: float


@dataclass(frozen=True, eq=False)
class StepProgram:
    """The least cost of the mean, of room and of slack, within `bounds`.

    Attributes:
        bounds: on each of the `rows`, and then on each waypoint's covariance, white and `packed`.
        present: the prices for which the present gains are optimal, over `unit`.
        unit: about the size of the cost.
    """

    rows: ChanceConstraints
    bounds: Array
    market: RoomForSale
    present: Array
    unit: float
    slack_price: float

    def solve(self) -> StepSolution | None:
        """None if no solver finds the optimum."""
        return self.solve_dual() or self.solve_primal()

    def solve_dual(self) -> StepSolution | None:
        """The prices add up to that of slack at most, and slack is the multiplier of that bound."""
        rows, unit, present = self.rows, self.unit, self.present
        if (response := rows.response) is None:
            return None
        by_gains, scale = unit * self.market.coupling(), unit / rows.mean.cost_unit
        excess = rows.by_mean @ response.free + by_gains @ present - self.bounds
        coupling = scale * response.coupling + by_gains
        if (found := solve_simplex_qp(coupling, excess, self.slack_price / unit, present)) is None:
            return None
        prices, slack = found
        bought = by_gains @ (prices - present)
        return StepSolution(
            response.free - response.shifts @ (scale * prices),
            unit * prices,
            np.empty(0),
            slack,
            unit * float(present @ bought),
            unit * float((prices - present) @ bought) / 2,
        )

    def solve_primal(self) -> StepSolution | None:
        """By Clarabel, with waypoints and regions too."""
        rows, unit, count = self.rows, self.unit, len(self.rows.room)
        bought, curvature = self.market.layout * np.sqrt(unit), self.market.curvature()
        sizes = [len(waypoint.states) for waypoint in rows.problem.waypoints]
        by_slack = np.concatenate([np.ones(count), *(packed(np.eye(size)) for size in sizes)])
        slack = sparse.csr_matrix(-by_slack[:, None] * unit / self.slack_price)
        size = len(rows.mean.slopes)
        by_mean = sparse.vstack([rows.by_mean, sparse.csr_matrix((len(by_slack) - count, size))])
        # No squeezing makes up for a mean inside a region, which might come out on another side.
        outside = rows.of_regions
        firm = sparse.bmat(
            [
                [None, sparse.csr_matrix((1, bought.shape[1])), [[-1]]],
                [rows.by_mean[outside], None, slack[outside] / _FIRM],
            ]
        )
        linear = bought.T @ self.present
        solution = solve_constrained_mean_qp(
            rows.mean,
            sparse.vstack([firm, sparse.hstack([by_mean, -bought, slack])]),
            np.concatenate([[0], rows.room[outside], self.bounds]),
            unit,
            extra=(sparse.block_diag([curvature, [[0]]]), np.append(linear, 1)),
            semidefinite=sizes,
        )
        if solution is None:
            return None
        unknowns, purchases, penalty = np.split(solution[0], [size, -1])
        _, on_means, prices = np.split(solution[1], [1, firm.shape[0]])
        return StepSolution(
            unknowns,
            prices,
            on_means,
            penalty[0] * unit / self.slack_price,
            unit * linear @ purchases,
            unit * purchases @ (curvature @ purchases) / 2,
        )
