"""The mean plan, from a Riccati sweep."""

import math

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import transposed
from ddcs_ros.synthesis.core.propagation import propagate_mean
from ddcs_ros.synthesis.core.tolerances import MEAN_TOLERANCE
from ddcs_ros.synthesis.solvers.normalized import MeanProblem, Normalized
from ddcs_ros.synthesis.solvers.riccati.sweep import Sweep

_OUT_OF_REACH = 1e-12


def solve_mean(sweep: Sweep, problem: MeanProblem) -> tuple[Array, Array]:
    """The feedforward and means of least cost that end at the target mean, limits aside.

    A `sweep` for any terminal weight will do.

    Measured from the target mean, the plan ends at zero, where the terminal weight costs nothing.
    With drift c and reference r, the cost to go is z' P_k z + 2 p_k' z plus a constant, where
    p_k = (A + B K_k)' (P_{k+1} c + p_{k+1}) - Q_k r, and the input gains the term
    -(R_k + B' P_{k+1} B)^-1 B' (P_{k+1} c + p_{k+1}).

    Raises:
        InfeasibleError: naming the direction in which the inputs cannot move the state.
    """
    task, target = sweep.task, problem.target_mean
    drift, start, reference = (
        task.whitening @ vector[..., None]
        for vector in (
            problem.drift,
            problem.initial_mean - target,
            problem.state_reference - target,
        )
    )
    pushed, backwards = sweep.cost_to_go[1:] @ drift, transposed(sweep.closed_loop)
    sources = backwards @ pushed - task.state_weight @ reference
    slopes = propagate_mean(backwards[::-1], np.zeros_like(start), sources[::-1])[-2::-1]
    nudges = -sweep.unit_inputs @ (transposed(task.B @ sweep.unit_inputs) @ (pushed + slopes))
    inputs, states = steer_to_zero(sweep, start, nudges, drift)
    _require_arrival(task, states[-1, :, 0], states)
    means = states[:, :, 0] @ task.coloring.T + target
    means[0] = problem.initial_mean
    return inputs[:, :, 0] + problem.input_reference, means


def steer_to_zero(sweep: Sweep, start: Array, nudges: Array, drift: Array) -> tuple[Array, Array]:
    """Inputs K_k z_k + nudges[k], changed at least cost so that z ends at zero, and those z.

    Each column of `start` is steered by itself. What is out of reach is left where it ends.
    """
    task = sweep.task
    left, values, right = linalg.svd(sweep.total_reach)
    rank = np.count_nonzero(values > _OUT_OF_REACH * values[0])
    inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T
    end = sweep.to_end[0] @ start + (sweep.to_end[1:] @ (task.B @ nudges + drift)).sum(axis=0)
    for _ in range(3):  # The later rounds mend the rounding of the first.
        nudges = nudges - sweep.unit_inputs @ (inverse @ end).reshape(nudges.shape)
        states = propagate_mean(sweep.closed_loop, start, task.B @ nudges + drift)
        end = states[-1]
        if np.abs(end).max() < 1e-9:
            break
    return sweep.gains @ states[:-1] + nudges, states


def _require_arrival(task: Normalized, end: Array, states: Array) -> None:
    """A miss that the rounding of the path can explain is left to the check."""
    miss = math.hypot(*end)
    if miss > MEAN_TOLERANCE and miss > 1e-12 * np.abs(states).max():
        raise InfeasibleError(
            f"target_mean cannot be reached in {task.horizon} step(s): the inputs cannot move "
            f"{task.describe(end)}, which ends {miss:.3g} standard deviations from its target.",
            remedies=["Lengthen the horizon, or choose a target that the inputs can reach."],
        )
