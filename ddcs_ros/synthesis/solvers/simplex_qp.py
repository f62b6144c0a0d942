"""A dense convex quadratic program over a simplex, by the primal-dual active-set method."""

import numpy as np
from scipy.linalg.lapack import dposv

from ddcs_ros.synthesis.core.arrays import Array

_TOLERANCE = 1e-9
_ROUNDING = 1e-7
"""The residual that the free entries may leave, as a share of the size of c."""
_MOST_STEPS = 25
_NEGLIGIBLE = 0.01
"""The share of the mean of a guess below which an entry is taken for zero."""


def solve_simplex_qp(M: Array, c: Array, total: float, guess: Array) -> tuple[Array, float] | None:
    """The x >= 0 with sum(x) <= `total` of least x' M x / 2 - c' x, and the multiplier of the sum.

    Each step solves for the free entries, then fixes all that came out negative at zero and frees
    all that would descend. From a good `guess` that takes a few steps. It can also cycle, or meet a
    singular block of M: the answer is then None. The tolerance suits a c of about unit size.
    """
    free = guess > _NEGLIGIBLE * guess.mean()
    for _ in range(_MOST_STEPS):
        x, level = np.zeros(len(c)), 0.0
        if free.any():
            sides = np.column_stack([c[free], np.ones(free.sum())])
            _, solved, singular = dposv(M[free][:, free].T, sides, lower=1, overwrite_a=1)
            if singular:
                return None
            unbounded, by_level = solved.T
            level = max(float((unbounded.sum() - total) / by_level.sum()), 0.0)
            x[free] = unbounded - level * by_level
        descent = c - M @ x - level
        fixed, freed = x < 0, ~free & (descent > _TOLERANCE)
        if not (fixed.any() or freed.any()):
            accurate = (np.abs(descent[free]) <= _ROUNDING * (1 + np.abs(c).max())).all()
            return (x, level) if accurate else None
        free = free & ~fixed | freed
    return None
