"""The problem in coordinates where the target covariance is the identity.

The solvers see only this form, so their results do not depend on the units of the states.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.propagation import propagate_covariance


@dataclass(frozen=True, eq=False)
class Normalized:
    """Steer the covariance of z = `whitening` x from `initial_covariance` to the identity.

    Attributes:
        A, B: the dynamics at each step, of shapes (N, n, n) and (N, n, m).
        noise: the covariance added to z by each step, of shape (N, n, n), or None.
        final_weight: on the covariance of z_N, or None. Only the Riccati search heeds it.
        exact: whether the identity is to be met exactly, and not only as a bound.
        coloring: the inverse of `whitening`.
        state_labels: how a message names each state.
    """

    A: Array
    B: Array
    state_weight: Array
    input_weight: Array
    initial_covariance: Array
    noise: Array | None
    exact: bool
    whitening: Array
    coloring: Array
    state_labels: tuple[str, ...]
    final_weight: Array | None = None

    @property
    def horizon(self) -> int:
        """The number of steps, N."""
        return len(self.state_weight)

    def turned(self, axes: Array) -> Normalized:
        """The same problem for axes' z, where `axes` is orthogonal."""
        return replace(
            self,
            A=axes.T @ self.A @ axes,
            B=axes.T @ self.B,
            state_weight=axes.T @ self.state_weight @ axes,
            initial_covariance=axes.T @ self.initial_covariance @ axes,
            noise=None if self.noise is None else axes.T @ self.noise @ axes,
            final_weight=None if self.final_weight is None else axes.T @ self.final_weight @ axes,
            whitening=axes.T @ self.whitening,
            coloring=self.coloring @ axes,
        )

    def outcome(self, gains: Array) -> tuple[float, float]:
        """By what share these gains miss the target, and their cost."""
        covariances = propagate_covariance(
            self.A + self.B @ gains, self.initial_covariance, self.noise
        )
        if not np.isfinite(covariances).all():
            return np.inf, np.inf
        excess = linalg.eigenvalues(covariances[-1]) - 1
        miss = np.abs(excess).max() if self.exact else max(excess[-1], 0.0)
        weights = self.state_weight + linalg.transposed(gains) @ self.input_weight @ gains
        return float(miss), float(np.vdot(weights, covariances[:-1]))

    def input_units(self) -> Array:
        """For each input, the amount that moves z by one, within reason for a feeble input."""
        effects = np.linalg.norm(self.B, axis=1).max(axis=0) / np.sqrt(
            self.input_weight[0].diagonal()
        )
        effects = np.maximum(effects, 1e-4 * effects.max() or 1.0)
        return 1 / (effects * np.sqrt(self.input_weight[0].diagonal()))

    def describe(self, direction: Array) -> str:
        """The combination direction' z of the states, in the user's names and units."""
        weights = direction @ self.whitening
        shares = np.abs(weights) * np.hypot.reduce(np.abs(self.coloring), axis=1)
        main, *others = (i for i in np.argsort(-shares)[:4] if shares[i] > 0.05 * shares.max())
        text = self.state_labels[main]
        for i in others:
            ratio = weights[i] / weights[main]
            text += f" {'+' if ratio > 0 else '-'} {abs(ratio):.3g} {self.state_labels[i]}"
        return text


@dataclass(frozen=True, eq=False)
class MeanProblem:
    """Steer the mean from `initial_mean` to `target_mean`, in the user's units.

    Attributes:
        drift: how far a step moves a state at `target_mean` under `input_reference`: one
            vector, or a row a step.
        passes: for each waypoint, (k, W, w) where the mean at step k is to have W x = w.
    """

    initial_mean: Array
    target_mean: Array
    state_reference: Array
    input_reference: Array
    drift: Array
    passes: tuple[tuple[int, Array, Array], ...] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    """Gains on z, the terminal constraint's multiplier, and the duality gap if it is known."""

    gains: Array
    multiplier: Array
    duality_gap: float | None


@dataclass(frozen=True, eq=False)
class ResidualInputs:
    """The freedom that noisy data give the paper's direct design, and its price.

    Attributes:
        effects: X1 V, for an orthonormal basis V of the residuals' row space.
        penalty: the paper's lambda.
    """

    effects: Array
    penalty: float
