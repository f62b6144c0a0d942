"""The Riccati recursion over a long horizon, by the doubling algorithm."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import symmetrized


def long_run_cost(A: Array, B: Array, Q: Array, R: Array, steps: int) -> Array:
    """The cost to go P of LQR over at least `steps` steps, with no terminal weight.

    With A', C', W and V in the place of A, B, Q and R, it is a Kalman filter's covariance of
    prediction. Unlike the algebraic equation, this has an answer when a mode that the inputs
    cannot move is on the unit circle, as that of a load is, or just outside it.
    """
    reach, cost = B @ np.linalg.solve(R, B.T), Q
    for _ in range(int(np.ceil(np.log2(steps)))):
        both = np.linalg.solve(np.eye(len(A)) + reach @ cost, np.hstack([A, reach]))
        closed, reached = np.hsplit(both, 2)
        reach = symmetrized(reach + A @ reached @ A.T)
        cost = symmetrized(cost + A.T @ cost @ closed)
        A = A @ closed
    return cost
