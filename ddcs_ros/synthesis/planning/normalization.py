"""From a model and a problem to the arrays that the solvers take."""

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.naming import mentions
from ddcs_ros.synthesis.core.problem import SizedProblem, WeightedProblem
from ddcs_ros.synthesis.solvers.normalized import MeanProblem, Normalized


def normalize(model: Model, problem: SizedProblem, noise: Array | None = None) -> Normalized:
    """The covariance problem in the target's coordinates, with the model as stacks.

    `noise`, one covariance a step, takes the place of the model's process noise.

    Raises:
        InputError: if the model varies over another number of steps than the problem has.
    """
    steps = problem.horizon
    model.require_horizon(steps)
    coloring = linalg.cholesky(problem.target_covariance)
    whitening = linalg.inverse_triangle(coloring)
    if noise is None and model.process_covariance.any():
        noise = model.process_covariance
    final = problem.final_weight if isinstance(problem, WeightedProblem) else None
    return Normalized(
        final_weight=None if final is None else coloring.T @ final @ coloring,
        A=linalg.stacked(whitening @ model.A @ coloring, steps),
        B=linalg.stacked(whitening @ model.B, steps),
        state_weight=coloring.T @ problem.state_weight @ coloring,
        input_weight=problem.input_weight,
        initial_covariance=whitening @ problem.initial_covariance @ whitening.T,
        noise=None if noise is None else linalg.stacked(whitening @ noise @ whitening.T, steps),
        exact=problem.terminal == "exact",
        whitening=whitening,
        coloring=coloring,
        state_labels=mentions(model)[: model.n_states],
    )


def mean_problem(model: Model, problem: SizedProblem) -> MeanProblem:
    """The part of the problem that only the mean plan depends on."""
    target = problem.target_mean
    whites = [(each, each.whitening(len(target))) for each in problem.waypoints]
    return MeanProblem(
        initial_mean=problem.initial_mean,
        target_mean=target,
        state_reference=problem.state_reference,
        input_reference=problem.input_reference,
        drift=model.step(target, problem.input_reference) - target,
        passes=tuple((each.step, W, W[:, each.states] @ each.mean) for each, W in whites),
    )
