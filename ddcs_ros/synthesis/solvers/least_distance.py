"""The shortest vector that keeps linear inequalities, by Lawson and Hanson's reduction to NNLS."""

from typing import Any

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array

_ROUNDING = 1e-9


def least_distance(rows: Array, bounds: Array, guess: Any = ()) -> tuple[Array, Any] | None:
    """The x of least norm with `rows` x <= `bounds`, and the rows that bind; None if there is none.

    Most rows never bind, so each is taken in only once it is broken, or if it is in `guess`.
    """
    from scipy.optimize import nnls  # slow to import, and needed only where limits bind

    lengths = np.linalg.norm(rows, axis=1)
    if (bounds[lengths == 0] < 0).any():
        return None
    lengths[lengths == 0] = 1.0
    rows, bounds = rows / lengths[:, None], bounds / lengths
    x, binding, unit = np.zeros(rows.shape[1]), np.empty(0, dtype=int), -bounds.min(initial=0)
    taken = np.zeros(len(rows), dtype=bool)
    while (broken := (rows @ x - bounds > _ROUNDING * unit) & ~taken).any():
        taken |= broken if taken.any() or not len(guess) else np.isin(np.arange(len(rows)), guess)
        columns = -np.vstack([rows[taken].T, bounds[taken] / unit])
        last = np.eye(len(columns))[-1]
        try:
            weights = nnls(columns, last, maxiter=30 * len(rows))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        residual = columns @ weights - last
        if residual[-1] > -1e-14:
            return None
        x, binding = -unit * residual[:-1] / residual[-1], np.flatnonzero(taken)[weights > 0]
    return x, binding
