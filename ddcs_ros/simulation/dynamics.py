"""Equations of motion in continuous time, each with the integrator that suits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.synthesis.core.arrays import Array

_FRICTION_SWEEPS = 20  # at most; weakly coupled joints need two or three
_AT_REST = 1e-12  # a sweep that changes no velocity by more has converged


class Dynamics(Protocol):
    """The physics of a `Machine`, between its drive and its sensors."""

    def rest(self, pose: Array) -> tuple[Array, Array]:
        """The state at rest at `pose`, and the input that keeps it there."""

    def advance(self, state: Array, applied: Array, duration: float) -> Array:
        """The state after one substep of `duration` seconds under a constant input."""


@dataclass(frozen=True)
class Mechanism:
    """M(q) dv/dt = force(q, v, u) + dry friction, with the state [q, v] and v = dq/dt.

    Attributes:
        mass: M, as a matrix, its diagonal, or a function of q that returns the matrix.
        force: every generalised force but dry friction: drive, gravity, springs, damping.
        equilibrium: from a pose, the positions q at rest and the input that holds them.
        friction: the Coulomb force of each coordinate. One at rest sticks under any smaller force.
    """

    mass: ArrayLike | Callable[[Array], Array]
    force: Callable[[Array, Array, Array], ArrayLike]
    equilibrium: Callable[[Array], tuple[ArrayLike, ArrayLike]]
    friction: Sequence[float] = ()

    def rest(self, pose: Array) -> tuple[Array, Array]:
        """The state at rest at `pose`, and the input that keeps it there."""
        positions, applied = (np.array(part, float, ndmin=1) for part in self.equilibrium(pose))
        return np.concatenate([positions, np.zeros_like(positions)]), applied

    def advance(self, state: Array, applied: Array, duration: float) -> Array:
        """One leapfrog step, which neither feeds nor damps a swing."""
        size = len(state) // 2
        velocities = state[size:]
        midway = state[:size] + duration / 2 * velocities
        mobility = self._inverse_mass(midway)
        force = np.asarray(self.force(midway, velocities, applied))
        velocities = velocities + duration * (mobility @ force)
        if any(self.friction):
            velocities, _ = braked(velocities, mobility, [duration * f for f in self.friction])
        return np.concatenate([midway + duration / 2 * velocities, velocities])

    def _inverse_mass(self, positions: Array) -> Array:
        mass = np.array(self.mass(positions) if callable(self.mass) else self.mass, float, ndmin=1)
        return np.diag(1 / mass) if mass.ndim == 1 else np.linalg.inv(mass)


def braked(free: Array, mobility: Array, bounds: list[float]) -> tuple[Array, list[float]]:
    """The velocities after dry friction, and its impulses: those that take most energy away.

    Impulse i is within `bounds`[i], and adds itself times row i of `mobility` to the velocities.
    This is projected Gauss-Seidel, on lists: at these sizes that is faster than NumPy.
    """
    velocities, rows, impulses = free.tolist(), mobility.tolist(), [0.0] * len(bounds)
    for _ in range(_FRICTION_SWEEPS):
        largest = 0.0
        for i, (row, bound) in enumerate(zip(rows, bounds, strict=True)):
            impulse = min(max(impulses[i] - velocities[i] / row[i], -bound), bound)
            if change := impulse - impulses[i]:
                velocities = [v + w * change for v, w in zip(velocities, row, strict=True)]
                impulses[i], largest = impulse, max(largest, abs(change * row[i]))
        if largest <= _AT_REST:
            break
    return np.array(velocities), impulses


@dataclass(frozen=True)
class Process:
    """dx/dt = rates(x, u), as for levels and temperatures.

    Attributes:
        rates: the derivative of the state.
        equilibrium: from a pose, the state at rest and the input that holds it.
    """

    rates: Callable[[Array, Array], ArrayLike]
    equilibrium: Callable[[Array], tuple[ArrayLike, ArrayLike]]

    def rest(self, pose: Array) -> tuple[Array, Array]:
        """The state at rest at `pose`, and the input that keeps it there."""
        state, applied = self.equilibrium(pose)
        return np.array(state, float, ndmin=1), np.array(applied, float, ndmin=1)

    def advance(self, state: Array, applied: Array, duration: float) -> Array:
        """One step of the midpoint rule."""
        midway = state + duration / 2 * np.asarray(self.rates(state, applied))
        return state + duration * np.asarray(self.rates(midway, applied))
