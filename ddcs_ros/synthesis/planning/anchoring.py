"""How the mean plan moves with its starting point."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.planning.normalization import normalize
from ddcs_ros.synthesis.solvers.mean import steer_to_zero
from ddcs_ros.synthesis.solvers.riccati.sweep import steady_sweep


def start_sensitivity(model: Model, problem: SizedProblem) -> tuple[Array, Array]:
    """The derivatives of the feedforward and of the means by `initial_mean`, limits aside.

    Their shapes are (N, m, n) and (N+1, n, n). The plan is affine in its start, so they hold for
    a shift of any size. The last of the second is zero, unless part of the state is out of reach.
    """
    task = normalize(model, problem)
    n, m = model.n_states, model.n_inputs
    with np.errstate(all="ignore"):
        inputs, states = steer_to_zero(
            steady_sweep(task), np.eye(n), np.zeros((task.horizon, m, n)), np.zeros((n, n))
        )
    return inputs @ task.whitening, task.coloring @ states @ task.whitening
