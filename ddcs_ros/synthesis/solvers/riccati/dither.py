"""Gains that do the work of noise added to the input.

An exact target can ask for more spread than the LQR policy leaves, in a direction that the closed
loop has all but erased. The convex problem then adds noise to the input. The control law has no
such term, but it can amplify what is left of the state to the same effect.
"""

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.solvers.normalized import Normalized


def absorb_dither(task: Normalized, gains: Array, dither: Array) -> Array:
    """Gains that give the covariances of u_k = K_k z_k + dither[k] e_k, e white, at no more cost.

    Let C C' be the covariance at step k. The root (A + B K) C of the next one has rows that the
    inputs cannot change, and r rows that they can set freely. Where those r are orthogonal to the
    others, they are lengthened to take up the dither, and turned to need the least input.
    """
    root = linalg.cholesky(task.initial_covariance)
    absorbed = []
    for k, gain in enumerate(gains):
        cheap = linalg.inverse_triangle(linalg.cholesky(task.input_weight[k])).T
        left, values, right = np.linalg.svd(task.B @ cheap)
        rank = np.count_nonzero(values > 1e-12 * values[0])
        to_input = cheap @ right[:rank].T
        in_inputs = left[:, :rank].T / values[:rank, None]
        free = np.linalg.svd(left[:, rank:].T @ task.A @ root)[2][len(root) - rank :].T

        moved = in_inputs @ (task.A + task.B @ gain) @ root @ free
        longer = _triangle(np.hstack([moved, in_inputs @ task.B @ dither[k]]))
        turn, _, back = linalg.svd(longer.T @ in_inputs @ task.A @ root @ free)
        change = to_input @ (longer @ turn @ back - moved) @ free.T
        absorbed.append(gain + np.linalg.lstsq(root.T, change.T, rcond=None)[0].T)

        root = (task.A + task.B @ absorbed[-1]) @ root
        if task.noise is not None:
            root = _triangle(np.hstack([root, linalg.square_root(task.noise[k])]))
    return np.array(absorbed)


def _triangle(wide: Array) -> Array:
    """The square C with C C' = wide wide'."""
    return np.linalg.qr(wide.T)[1].T
