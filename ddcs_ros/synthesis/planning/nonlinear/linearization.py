"""The model along a plan, and the schedule with memory that steers it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.estimator import Estimator, Loads, with_innovation_as_state
from ddcs_ros.synthesis.core.memory import Memory
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import expected_costs, input_covariances
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.planning.check import with_predictions
from ddcs_ros.synthesis.planning.nonlinear.gains import LocalFeedback
from ddcs_ros.synthesis.planning.nonlinear.trajectory import Trajectory

_SENSOR_SHARE = 1e-4
"""z is what was measured, so nearly all of the noise is the process's."""


def linearized(model: NonlinearModel, plan: Trajectory, noise: Array) -> Model:
    """The time-varying model of z, whose mean under the plan's inputs is the plan."""
    lags, states, inputs = model.lags, plan.states[:-1], plan.inputs
    A, B = lags.dynamics(model.jacobians(states, inputs))
    by_output = lags.at_rest(np.eye(lags.n), np.zeros((lags.n, lags.m))).T
    return Model(
        A,
        B,
        offset=plan.states[1:] - (A @ states[..., None] + B @ inputs[..., None])[..., 0],
        process_covariance=np.pad(noise, (0, lags.order - lags.n)),
        sensor_covariance=_SENSOR_SHARE * noise,
        C=np.eye(lags.n, lags.order),
        rest=np.column_stack([by_output, states[0] - by_output @ states[0, : lags.n]]),
        state_names=model.state_names,
        input_names=model.input_names,
    )


def schedule_for(
    model: NonlinearModel,
    problem: SizedProblem,
    plan: Trajectory,
    feedback: LocalFeedback,
    noise_share: float = 1.0,
) -> Schedule:
    """The schedule with its predictions, not yet checked. It learns a load on each state."""
    (n, m, order), steps = (model.lags.n, model.lags.m, model.lags.order), problem.horizon
    noise, rate = noise_share * model.noise_near(problem.target_mean), feedback.rate
    local = linearized(model, plan, noise)
    plant = with_innovation_as_state(local)
    by_start = plant.rest[:, :-1]
    start = by_start @ problem.initial_covariance @ by_start.T + plant.process_covariance
    means = np.pad(plan.states, [(0, 0), (0, 2 * n)])
    estimator = Estimator(
        plant,
        Loads(np.eye(plant.order, n), np.zeros((n, n)), rate**2 / (1 - rate) * noise),
        means[0],
        block_diag(start, rate / (1 - rate) * noise),
    )
    gains = np.insert(feedback.gains, [order] * n, 0.0, axis=2)  # none on the innovations
    unknown = np.zeros((steps, m, m))
    schedule = with_predictions(
        Schedule(
            gains=gains[:-1],
            feedforward=plan.inputs.copy(),
            means=means[:, :n],
            covariances=np.zeros((steps + 1, n, n)),
            mean_cost=0.0,
            covariance_cost=0.0,
            method="robust",
            solver="riccati",
            model=local,
            problem=problem,
            memory=Memory(estimator, means, gains[-1], None, unknown, None),
        ),
    )
    moments = (schedule.means, schedule.feedforward, schedule.covariances)
    mean_cost, covariance_cost = expected_costs(problem, *moments, input_covariances(schedule))
    return replace(schedule, mean_cost=mean_cost, covariance_cost=covariance_cost)
