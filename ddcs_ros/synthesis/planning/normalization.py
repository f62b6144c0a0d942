"""From a model and a problem to the arrays that the solvers take."""

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.solvers.normalized import MeanProblem, Normalized


def normalize(model: Model, problem: SizedProblem, noise: Array | None = None) -> Normalized:
    """`noise`, one covariance a step, takes the place of the model's process noise."""
    coloring = linalg.cholesky(problem.target_covariance)
    whitening = linalg.inverse_triangle(coloring)
    if noise is None and model.process_covariance.any():
        noise = np.broadcast_to(model.process_covariance, problem.state_weight.shape)
    return Normalized(
        A=whitening @ model.A @ coloring,
        B=whitening @ model.B,
        state_weight=coloring.T @ problem.state_weight @ coloring,
        input_weight=problem.input_weight,
        initial_covariance=whitening @ problem.initial_covariance @ whitening.T,
        noise=None if noise is None else whitening @ noise @ whitening.T,
        exact=problem.terminal == "exact",
        whitening=whitening,
        coloring=coloring,
        state_names=model.state_names,
    )


def mean_problem(model: Model, problem: SizedProblem) -> MeanProblem:
    """The part of the problem that only the mean plan depends on."""
    target = problem.target_mean
    return MeanProblem(
        initial_mean=problem.initial_mean,
        target_mean=target,
        state_reference=problem.state_reference,
        input_reference=problem.input_reference,
        drift=model.step(target, problem.input_reference) - target,
    )
