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
    for k, (A, B, gain) in enumerate(zip(task.A, task.B, gains, strict=True)):
        if B.any():
            gain = gain + _gain_change(A, B, task.input_weight[k], gain, root, dither[k])
        absorbed.append(gain)
        root = (A + B @ gain) @ root
        if task.noise is not None:
            root = _triangle(np.hstack([root, linalg.square_root(task.noise[k])]))
    return np.array(absorbed)


def _gain_change(A: Array, B: Array, R: Array, gain: Array, root: Array, dither: Array) -> Array:
    """The change of one step's `gain` that takes up its `dither`. `root` is that step's C."""
    cheap = linalg.inverse_root(R).T
    left, values, right = np.linalg.svd(B @ cheap)
    rank = np.count_nonzero(values > 1e-12 * values[0])
    to_input = cheap @ right[:rank].T
    in_inputs = left[:, :rank].T / values[:rank, None]
    free = np.linalg.svd(left[:, rank:].T @ A @ root)[2][len(root) - rank :].T

    moved = in_inputs @ (A + B @ gain) @ root @ free
    longer = _triangle(np.hstack([moved, in_inputs @ B @ dither]))
    turn, _, back = linalg.svd(longer.T @ in_inputs @ A @ root @ free)
    change = to_input @ (longer @ turn @ back - moved) @ free.T
    return np.linalg.lstsq(root.T, change.T, rcond=None)[0].T


def _triangle(wide: Array) -> Array:
    """The square C with C C' = wide wide'."""
    return np.linalg.qr(wide.T)[1].T
