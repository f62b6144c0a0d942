"""The Riccati sweep: the LQR policy for a given terminal weight."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import svd, transposed
from ddcs_ros.synthesis.core.propagation import transitions_to_end
from ddcs_ros.synthesis.solvers.normalized import Normalized

_RUNAWAY = 1e3


@dataclass(frozen=True, eq=False)
class Sweep:
    """The policy that minimises the cost plus z_N' L z_N, where L is `terminal_weight`.

    Attributes:
        gains: K_k.
        cost_to_go: P_k, for k from 0 to N.
        closed_loop: A + B K_k.
        to_end: Phi_k, the closed loop's transition from step k to N, for k from 0 to N.
        unit_inputs: C_k with C_k C_k' = (R_k + B' P_{k+1} B)^-1. Adding C_k e to the input at
            step k costs |e|^2.
        reach: Phi_{k+1} B C_k, which takes that e to the final state.
    """

    task: Normalized
    gains: Array
    cost_to_go: Array
    closed_loop: Array
    to_end: Array
    unit_inputs: Array
    reach: Array

    @property
    def terminal_weight(self) -> Array:
        """L."""
        return self.cost_to_go[-1]

    @property
    def total_reach(self) -> Array:
        """The blocks of `reach` side by side, of shape (n, N m)."""
        return self.reach.transpose(1, 0, 2).reshape(self.reach.shape[1], -1)

    def reach_axes(self) -> tuple[Array, Array]:
        """The n directions in which the inputs move the final state, and how far; best first."""
        reach = self.total_reach
        axes, lengths, _ = svd(np.concatenate([reach, np.zeros_like(self.task.A)], axis=1))
        return axes, lengths


def sweep(task: Normalized, terminal_weight: Array) -> Sweep:
    """Sweep backwards from P_N = `terminal_weight`.

    Raises:
        LinAlgError: if that weight is so negative that the cost has no minimum.
    """
    steps, (n, m) = task.horizon, task.B.shape
    dynamics = np.concatenate([task.A, task.B], axis=1)
    pull_back = dynamics.T.dot
    hessians = np.zeros((steps, n + m, n + m))
    hessians[:, :n, :n], hessians[:, n:, n:] = task.state_weight, task.input_weight
    policies = np.empty((steps, n + m, n))
    policies[:, :n] = np.eye(n)
    gains, curvatures, couplings = policies[:, n:], hessians[:, n:, n:], hessians[:, n:, :n]
    costs = [terminal_weight]
    backwards = (stack[::-1] for stack in (hessians, policies, gains, curvatures, couplings))
    for hessian, policy, gain, curvature, coupling in zip(*backwards, strict=True):
        hessian += pull_back(costs[-1].dot(dynamics))
        np.negative(dposv(curvature, coupling, 1)[1], gain)
        # In this form, rounding errors pass through the closed loop and die out.
        costs.append(policy.T.dot(hessian.dot(policy)))
    unit_inputs = transposed(np.linalg.inv(np.linalg.cholesky(curvatures)))
    closed_loop = dynamics @ policies
    to_end = transitions_to_end(closed_loop)
    reach = to_end[1:] @ task.B @ unit_inputs
    return Sweep(task, gains, np.array(costs[::-1]), closed_loop, to_end, unit_inputs, reach)


def steady_sweep(task: Normalized) -> Sweep:
    """The sweep with no terminal weight or, if the state then runs away, with one that holds it.

    Whatever is computed from a closed loop that runs away loses its digits.
    """
    n = len(task.A)
    free = sweep(task, np.zeros((n, n)))
    growth = np.abs(free.to_end).max()
    if growth < _RUNAWAY or not task.B.any():
        return free
    authority = np.trace(task.B @ np.linalg.solve(task.input_weight[-1], task.B.T))
    held = sweep(task, np.eye(n) / authority)
    return free if growth < 10 * np.abs(held.to_end).max() else held
