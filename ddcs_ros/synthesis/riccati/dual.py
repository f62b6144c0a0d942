"""The final covariance as a function of the terminal weight, from one sweep."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis import linalg
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.linalg import symmetrized, transposed
from ddcs_ros.synthesis.normalized import Normalized
from ddcs_ros.synthesis.riccati.sweep import Sweep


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


class Dual:
    """The response to any terminal weight, with no further sweep.

    Let the sweep have the weight L0, let S_k be the spread that enters at step k, carried to step
    N by its closed loop, and G_k the Gramian of its `reach` from step k on. With
    M_k = (I + G_k (L - L0))^-1, the final covariance is the sum of M_k S_k M_k'.
    """

    def __init__(self, task: Normalized, sweep: Sweep) -> None:
        self.base = sweep.terminal_weight
        self.identity = np.eye(len(self.base))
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
        self.at_base = Response(final, parts, gramians, self._value - np.vdot(self.base, final))

    def respond(self, weight: Array) -> Response:
        """The response to the terminal weight `weight`."""
        gramians, change = self.at_base.gramians, weight - self.base
        shrink = np.linalg.inv(self.identity + gramians @ change)
        halves = shrink @ self.at_base.parts
        parts = halves @ transposed(shrink)
        final = symmetrized(parts.sum(axis=0))
        cost = self._value + np.vdot(change, halves.sum(axis=0)) - np.vdot(weight, final)
        return Response(final, parts, shrink @ gramians, float(cost))

    def inverse_gramian(self, cutoff: float) -> Array:
        """G_0^-1, where no eigenvalue of G_0 counts for less than `cutoff` times the largest."""
        values, vectors = linalg.eigen(self.at_base.gramians[0])
        return (vectors / np.maximum(values, cutoff * values[-1])) @ vectors.T

    def transport_weight(self, cutoff: float) -> Array:
        """The weight that ends exactly on the identity if there is no noise; else a first guess.

        (I + G (L - L0)) times its transpose must be S, so G^-1 + L - L0 = (G^-1 S G^-1)^(1/2).
        """
        inverse = self.inverse_gramian(cutoff)
        left, values, _ = linalg.svd(inverse @ linalg.square_root(self.at_base.final))
        return self.base - inverse + (left * values) @ left.T
