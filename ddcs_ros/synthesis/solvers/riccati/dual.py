"""The final covariance as a function of the terminal weight, from one sweep."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import symmetrized, transposed
from ddcs_ros.synthesis.solvers.normalized import Normalized
from ddcs_ros.synthesis.solvers.riccati.sweep import Sweep


@dataclass(frozen=True, eq=False)
class Response:
    """What the LQR policy for the terminal weight L does.

    Attributes:
        final: the final covariance. It is the sum of `parts`, one for each source of spread.
        gramians: one for each part. A change dL moves `final` by minus the sum of
            gramian dL part + part dL gramian.
        cost: the covariance cost, without the terminal term.
    """

    final: Array
    parts: Array
    gramians: Array
    cost: float


@dataclass(frozen=True, eq=False)
class Transport:
    """The closed form for an exact target with no noise; with noise, a first guess.

    With Y = L - `floor` = G^-1 + L - L0, the final covariance is Y^-1 G^-1 S G^-1 Y^-1, and a
    dither of temperature t adds t Y^-1. So Y^2 = G^-1 S G^-1 + t Y, whose first term has these
    `axes` and the squares of these `values`. `cost` is the optimum for t = 0.
    """

    floor: Array
    axes: Array
    values: Array
    cost: float

    def weight(self, temperature: float = 0.0) -> Array:
        """L."""
        roots = temperature / 2 + np.hypot(temperature / 2, self.values)
        return self.floor + (self.axes * roots) @ self.axes.T


class Dual:
    """The response to any terminal weight, with no further sweep.

    Let the sweep have the weight L0, let S_k be the spread that enters at step k, carried to step
    N by its closed loop, and G_k the Gramian of its `reach` from step k on. With
    M_k = (I + G_k (L - L0))^-1, the final covariance is the sum of M_k S_k M_k'.

    Attributes:
        weight: L0.
        at_base: the response to L0.
        lower_bound: the dual function at L0. No gains that meet the target cost less.
    """

    def __init__(self, task: Normalized, sweep: Sweep) -> None:
        self.task, self.sweep, self.weight = task, sweep, sweep.terminal_weight
        self.identity = np.eye(len(self.weight))
        sources = task.initial_covariance[None]
        if task.noise is None:
            reach = sweep.total_reach
            gramians = (reach @ reach.T)[None]
        else:
            sources = np.concatenate([sources, task.noise])
            gramians = np.zeros_like(sources)
            gramians[:-1] = np.cumsum((sweep.reach @ transposed(sweep.reach))[::-1], axis=0)[::-1]
        to_end = sweep.to_end[: len(sources)]
        parts = to_end @ sources @ transposed(to_end)
        final = symmetrized(parts.sum(axis=0))
        self._value = float(np.vdot(sweep.cost_to_go[: len(sources)], sources))
        self.at_base = Response(final, parts, gramians, self._value - np.vdot(self.weight, final))
        self.lower_bound = self._value - float(np.trace(self.weight))

    @property
    def weight_unit(self) -> float:
        """The size at which a change of the weight starts to tell."""
        return float(1 / np.trace(self.at_base.gramians[0]))

    def respond(self, weight: Array) -> Response:
        """The response to the terminal weight `weight`."""
        gramians, change = self.at_base.gramians, weight - self.weight
        shrink = np.linalg.inv(self.identity + gramians @ change)
        halves = shrink @ self.at_base.parts
        parts = halves @ transposed(shrink)
        final = symmetrized(parts.sum(axis=0))
        cost = self._value + np.vdot(change, halves.sum(axis=0)) - np.vdot(weight, final)
        return Response(final, parts, shrink @ gramians, cost)

    def transport(self, cutoff: float = 1e-20) -> Transport:
        """No eigenvalue of G_0 counts for less than `cutoff` times the largest."""
        axes, lengths = self.sweep.reach_axes()
        inverse = (axes / np.maximum(lengths**2, cutoff * lengths[0] ** 2)) @ axes.T
        final = self.at_base.final
        axes, values, _ = linalg.svd(inverse @ linalg.square_root(final))
        cost = self.lower_bound + np.vdot(inverse, final + self.identity) - 2 * values.sum()
        return Transport(self.weight - inverse, axes, values, abs(cost))
