"""The Riccati sweep: the LQR policy for a given terminal weight."""

from dataclasses import dataclass
from typing import NamedTuple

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
    terminal_weight: Array
    gains: Array
    cost_to_go: Array
    closed_loop: Array
    to_end: Array
    unit_inputs: Array
    reach: Array

    @property
    def total_reach(self) -> Array:
        """The blocks of `reach` side by side, of shape (n, N m)."""
        return self.reach.transpose(1, 0, 2).reshape(self.reach.shape[1], -1)

    def reach_axes(self) -> tuple[Array, Array]:
        """The n directions in which the inputs move the final state, and how far; best first."""
        reach = self.total_reach
        axes, lengths, _ = svd(np.concatenate([reach, np.zeros_like(self.task.A[0])], axis=1))
        return axes, lengths

    def in_coordinates_of(self, task: Normalized) -> "Sweep":
        """The same policy for `task`, which is this problem with another target covariance."""
        forth, back = task.whitening @ self.task.coloring, self.task.whitening @ task.coloring
        return Sweep(
            task,
            back.T @ self.terminal_weight @ back,
            self.gains @ back,
            back.T @ self.cost_to_go @ back,
            forth @ self.closed_loop @ back,
            forth @ self.to_end @ back,
            self.unit_inputs,
            forth @ self.reach,
        )


class LqrPolicy(NamedTuple):
    """The inputs u_k = K_k x_k of least cost. The attributes are as in `Sweep`."""

    gains: Array
    cost_to_go: Array
    closed_loop: Array
    unit_inputs: Array


def riccati_sweep(A: Array, B: Array, Q: Array, R: Array, terminal_weight: Array) -> LqrPolicy:
    """Finite-horizon LQR for x_{k+1} = A_k x_k + B_k u_k, backwards from P_N = `terminal_weight`.

    The cost is x_N' P_N x_N plus the sum of x_k' Q_k x_k + u_k' R_k u_k. `A`, `B`, `Q` and `R` are
    stacks of N matrices, though any but `Q` may be one matrix for all steps.

    Raises:
        LinAlgError: if the cost has no minimum.
    """
    steps, (n, m) = len(Q), B.shape[-2:]
    dynamics = np.empty((steps, n, n + m))
    dynamics[:, :, :n], dynamics[:, :, n:] = A, B
    hessians = np.zeros((steps, n + m, n + m))
    hessians[:, :n, :n], hessians[:, n:, n:] = Q, R
    policies = np.empty((steps, n + m, n))
    policies[:, :n] = np.eye(n)
    gains, curvatures, couplings = policies[:, n:], hessians[:, n:, n:], hessians[:, n:, :n]
    costs = [terminal_weight]
    stacks = (dynamics, hessians, policies, gains, curvatures, couplings)
    backwards = zip(*(stack[::-1] for stack in stacks), strict=True)
    for step, hessian, policy, gain, curvature, coupling in backwards:
        hessian += step.T.dot(costs[-1].dot(step))
        np.negative(dposv(curvature, coupling, 1)[1], gain)
        # In this form, rounding errors pass through the closed loop and die out.
        costs.append(policy.T.dot(hessian.dot(policy)))
    unit_inputs = transposed(np.linalg.inv(np.linalg.cholesky(curvatures)))
    return LqrPolicy(gains, np.array(costs[::-1]), dynamics @ policies, unit_inputs)


def sweep(task: Normalized, terminal_weight: Array) -> Sweep:
    """The LQR policy of `task` for this terminal weight, and how it reaches the final state.

    Raises:
        LinAlgError: if that weight is so negative that the cost has no minimum.
    """
    final = terminal_weight if task.final_weight is None else terminal_weight + task.final_weight
    gains, cost_to_go, closed_loop, unit_inputs = riccati_sweep(
        task.A, task.B, task.state_weight, task.input_weight, final
    )
    to_end = transitions_to_end(closed_loop)
    reach = to_end[1:] @ task.B @ unit_inputs
    return Sweep(task, terminal_weight, gains, cost_to_go, closed_loop, to_end, unit_inputs, reach)


def steady_sweep(task: Normalized) -> Sweep:
    """The sweep with no terminal weight or, if the state then runs away, with one that holds it.

    Whatever is computed from a closed loop that runs away loses its digits.
    """
    n = task.A.shape[-1]
    free = sweep(task, np.zeros((n, n)))
    growth = np.abs(free.to_end).max()
    if growth < _RUNAWAY or not task.B.any():
        return free
    authority = (task.B @ np.linalg.inv(task.input_weight[-1]) * task.B).sum(axis=(1, 2)).max()
    held = sweep(task, np.eye(n) / authority)
    return free if growth < 10 * np.abs(held.to_end).max() else held
