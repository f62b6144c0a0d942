"""The shortest vector that keeps linear inequalities, by Lawson and Hanson's reduction to NNLS."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array

_ROUNDING = 1e-9


def least_distance(rows: Array, bounds: Array) -> Array | None:
    """The x of least norm with `rows` x <= `bounds`; None if there is none.

    Most rows never bind, so each is taken in only once it has been broken.
    """
    from scipy.optimize import nnls  # slow to import, and needed only where limits bind

    lengths = np.linalg.norm(rows, axis=1)
    if (bounds[lengths == 0] < 0).any():
        return None
    rows, bounds = rows[lengths > 0] / lengths[lengths > 0, None], bounds[lengths > 0]
    bounds = bounds / lengths[lengths > 0]
    x, taken = np.zeros(rows.shape[1]), np.zeros(len(rows), dtype=bool)
    unit = float(-bounds.min(initial=0))
    while (broken := (rows @ x - bounds > _ROUNDING * unit) & ~taken).any():
        taken |= broken
        columns = -np.vstack([rows[taken].T, bounds[taken] / unit])
        last = np.eye(len(columns))[-1]
        try:
            residual = columns @ nnls(columns, last, maxiter=30 * len(rows))[0] - last
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        if residual[-1] > -1e-14:
            return None
        x = -unit * residual[:-1] / residual[-1]
    return x
