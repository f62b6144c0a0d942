"""A primal-dual interior-point method on the terminal weight.

With F(L) the final covariance, the optimum has F(L) + Z = I, where the slack Z and the margin
Y = L - floor are positive semidefinite and Y Z = 0. The method follows Y Z = mu I down to zero,
by Mehrotra's predictor and corrector in the scaling of Nesterov and Todd.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import symmetrized
from ddcs_ros.synthesis.solvers.riccati.dual import Dual, Response
from ddcs_ros.synthesis.solvers.riccati.lyapunov import LyapunovSum

_MOST_STEPS = 80
_MOST_SHRINKING = 0.6
_MOST_GROWTH = 4.0
_IN_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point on the way. The final covariance is held to `level` times the identity."""

    weight: Array
    slack: Array
    level: float
    response: Response
    residual: Array
    gap: float


def iterates(
    dual: Dual,
    floor: Array,
    weight: Array,
    slack: Array,
    *,
    least_gap: float = 0.0,
    fixed_trace: bool = False,
) -> Iterator[Iterate]:
    """Newton's iterates from this weight and slack, until rounding or the step count ends them.

    The gap tr(Y Z) is not driven below `least_gap`. With `fixed_trace` the weight
    keeps its trace and the level is free, which makes it the least that this much weight buys.
    """
    level = 1.0
    for _ in range(_MOST_STEPS):
        try:
            response = dual.respond(weight)
            residual = response.final + slack - level * dual.identity
            gap = float(np.vdot(weight - floor, slack))
            point = Iterate(weight, slack, level, response, residual, gap)
            yield point
            step = _Step(point, weight - floor, fixed_trace)
            weight, slack, level = step.take(least_gap)
        except np.linalg.LinAlgError:
            return


class _Step:
    """One step, in the basis T where Y = T D T' and Z = T^-T D T^-1 with D diagonal."""

    def __init__(self, point: Iterate, margin: Array, fixed_trace: bool) -> None:
        of_margin, of_slack = linalg.cholesky(margin), linalg.cholesky(point.slack)
        left, self.values, right = linalg.svd(of_slack.T.dot(of_margin))
        shrink = self.values**-0.5
        self.basis = basis = of_margin.dot(right.T * shrink)
        self.slack_basis = of_slack.dot(left * shrink)
        self.relative = shrink[:, None] * shrink
        self.point, self.fixed_trace = point, fixed_trace
        gramians = basis.T @ point.response.gramians @ basis
        self.gramian_root = linalg.square_root(gramians[0])
        self.system = LyapunovSum(gramians, basis.T @ point.response.parts @ basis)
        self.residual = basis.T.dot(point.residual).dot(basis)

    def take(self, least_gap: float) -> tuple[Array, Array, float]:
        """The next weight, slack and level."""
        point, values = self.point, self.values
        both = np.diag(values)
        d_weight, d_slack, _ = self._direction(-both)
        length = self._longest(d_weight, d_slack, 1.0)
        kept = np.vdot(both + length * d_weight, both + length * d_slack) / point.gap
        gap = point.gap * min(kept, 1.0) ** 3
        # A gap that closes while the target is still far jams the iterates against the cone's edge.
        least_gap = max(least_gap, _IN_STEP * np.linalg.norm(self.residual / self.relative))
        aim = np.diag(max(gap, least_gap) / len(values) / values - values)
        if gap > least_gap:
            second_order = d_weight.dot(d_slack) * length**2
            aim -= (second_order + second_order.T) / (values[:, None] + values)
        d_weight, d_slack, d_level = self._direction(aim)
        length = self._longest(d_weight, d_slack, 1 - min(max(kept, 1e-3), 0.1))
        return (
            point.weight + length * symmetrized(self.basis.dot(d_weight).dot(self.basis.T)),
            point.slack + length * self.slack_basis.dot(d_slack).dot(self.slack_basis.T),
            point.level + length * d_level,
        )

    def _direction(self, aim: Array) -> tuple[Array, Array, float]:
        """The changes of Y, Z and the level that clear the residual, with dY + dZ = `aim`."""
        d_weight, d_level = self.system.solve(self.residual + aim), 0.0
        if self.fixed_trace:
            identity = self.basis.T.dot(self.basis)
            by_level = self.system.solve(identity)
            d_level = float(np.vdot(identity, d_weight) / np.vdot(identity, by_level))
            d_weight -= d_level * by_level
        return d_weight, aim - d_weight, d_level

    def _longest(self, d_weight: Array, d_slack: Array, share: float) -> float:
        """The step length that goes `share` of the way to the cone's edge, at most.

        F is rational in I + G L, so the linear model holds only while that changes moderately.
        """
        to_edge = min(linalg.eigenvalues(d * self.relative)[0] for d in (d_weight, d_slack))
        change = linalg.eigenvalues(self.gramian_root.T.dot(d_weight).dot(self.gramian_root))
        return 1 / float(
            max(1.0, -to_edge / share, -change[0] / _MOST_SHRINKING, change[-1] / _MOST_GROWTH)
        )
