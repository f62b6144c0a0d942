"""The check that every schedule passes before anyone gets it. It takes no solver's word."""

from dataclasses import replace

import numpy as np

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.clearance import distance_to
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.margins import finite_limits, quantile, worst_breach
from ddcs_ros.synthesis.core.memory import Memory
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.naming import mentions
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import propagate_mean, state_covariances
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.core.tolerances import MEAN_TOLERANCE, TOLERANCE

_FASTEST_DRIFT = 0.5
"""Over a horizon, the logarithm of the growth that a mode may have in the hold."""


@suggests_keywords
def check(schedule: Schedule) -> Schedule:
    """Run the control law through the schedule's model, and compare with what was asked.

    Args:
        schedule: any schedule, such as one that was read from a file.

    Returns:
        The schedule with the predictions that were checked, in place of those that it came with.

    Raises:
        VerificationError: if it misses the target mean or covariance, or breaks a limit.
    """
    _require_well_formed(schedule)
    with np.errstate(all="ignore"):
        schedule = with_predictions(schedule)
    verify(schedule)
    return schedule


def verify(schedule: Schedule) -> None:
    """`check`, for a schedule whose covariances have just come from `propagate`."""
    fault = target_miss(schedule) or worst_breach(schedule)
    if fault:
        raise VerificationError(f"The schedule fails its check: {fault.rstrip('.')}.")


def target_miss(schedule: Schedule) -> str | None:
    """How a schedule fresh from `propagate` misses its target, or None if it does not."""
    whitening = linalg.inverse_triangle(linalg.cholesky(schedule.problem.target_covariance))
    with np.errstate(all="ignore"):
        if schedule.memory is not None:
            return _miss_with_memory(schedule, schedule.memory, whitening)
        return _covariance_miss(schedule, whitening) or _mean_miss(schedule, whitening)


def mean_square_ratio(schedule: Schedule, whitening: Array) -> float:
    """The final mean square error over the target, which `whitening` makes I, at its worst."""
    error = schedule.means[-1] - schedule.problem.target_mean
    moment = whitening @ (schedule.covariances[-1] + np.outer(error, error)) @ whitening.T
    return float(linalg.eigenvalues(moment)[-1]) if np.isfinite(moment).all() else np.inf


def require_ends_within(model: Model, problem: SizedProblem) -> None:
    """The ends and the waypoints' means are given, so no schedule can mend a breach there."""
    exact = problem.terminal == "exact"
    ends = (
        ("initial", problem.initial_mean, problem.initial_covariance, True),
        ("target", problem.target_mean, problem.target_covariance * exact, exact),
    )
    z = quantile(problem.limits.risk)
    for limit in finite_limits(model, problem.limits):
        for end, mean, covariance, spread in ends if limit.kind == "state" else ():
            std = np.sqrt((covariance + model.sensor_covariance)[limit.index, limit.index])
            reach = mean[limit.index] + limit.sign * z * std
            if limit.sign * (reach - limit.value) > 0:
                keys = f"{end}_mean or {end}_covariance" if spread else f"{end}_mean"
                clean = mean[limit.index] + limit.sign * z * np.sqrt(
                    covariance.diagonal()[limit.index]
                )
                raise InfeasibleError(
                    f"The limit {limit} cannot be kept: at a risk of {problem.limits.risk:g}, the "
                    f"{end} state already reaches {reach:.6g}.",
                    remedies=[f"Widen the limit, or change {keys}."],
                    notes=["A longer horizon does not help."],
                    certain=bool(limit.sign * (clean - limit.value) > 0),
                )
        for waypoint in problem.waypoints if limit.kind == "state" else ():
            if (
                limit.sign * (waypoint.mean[waypoint.states == limit.index] - limit.value) >= 0
            ).any():
                raise InfeasibleError(
                    f"The limit {limit} cannot be kept: the mean of {waypoint} is past it.",
                    remedies=["Widen the limit, or move the waypoint."],
                    certain=True,
                )
    for region in problem.keep_out:
        for end, mean, covariance, spread in ends:
            if (distance := distance_to(region, mean, covariance + model.sensor_covariance)) < z:
                keys = f"{end}_mean or {end}_covariance" if spread else f"{end}_mean"
                raise InfeasibleError(
                    f"The region {region} cannot be kept clear: the {end} state is only "
                    f"{distance:.3g} standard deviations from it, and a risk of "
                    f"{problem.limits.risk:g} takes {z:.3g}.",
                    remedies=[f"Shrink the region, or change {keys}."],
                    certain=not model.sensor_covariance.any(),
                )


def with_predictions(schedule: Schedule) -> Schedule:
    """`schedule` with its means and covariances made afresh."""
    model, problem, memory = schedule.model, schedule.problem, schedule.memory
    if memory is None:
        return replace(schedule, covariances=state_covariances(model, problem, schedule.gains))
    try:
        outputs, inputs = PlantEnsemble.of(model).covariances(schedule.output_feedback(), problem)
    except np.linalg.LinAlgError:
        raise VerificationError("The schedule fails its check: its filter breaks down.") from None
    return replace(
        schedule,
        means=memory.estimator.model.output(memory.means),
        covariances=outputs[:, 0],
        memory=replace(memory, input_covariances=inputs[:, 0]),
    )


def _require_well_formed(schedule: Schedule) -> None:
    steps, n, m = schedule.problem.horizon, schedule.model.n_states, schedule.model.n_inputs
    schedule.model.require_horizon(steps)
    size = n if schedule.memory is None else schedule.memory.estimator.model.order
    shapes = {"gains": (steps, m, size), "feedforward": (steps, m), "means": (steps + 1, n)}
    for name, shape in shapes.items():
        array = getattr(schedule, name)
        if array.shape != shape or not np.isfinite(array).all():
            raise VerificationError(
                f"The schedule fails its check: {name} must be finite and of shape {shape}."
            )


def _covariance_miss(schedule: Schedule, whitening: Array) -> str | None:
    final = whitening @ schedule.covariances[-1] @ whitening.T
    if not np.isfinite(final).all():
        return "the covariance grows without bound"
    ratios = linalg.eigenvalues(final)
    if ratios[-1] > 1 + TOLERANCE:
        return f"the final covariance is up to {ratios[-1]:.5g} times the target covariance"
    if ratios[0] < (1 - TOLERANCE if schedule.problem.terminal == "exact" else -TOLERANCE):
        return f"the final covariance is down to {ratios[0]:.5g} times the target covariance"
    return None


def _mean_miss(schedule: Schedule, whitening: Array) -> str | None:
    """The planned means are part of the law, so the true mean is found in closed loop."""
    model, problem, means = schedule.model, schedule.problem, schedule.means
    defects = model.step(means[:-1], schedule.feedforward) - means[1:]
    drift = propagate_mean(
        model.A + model.B @ schedule.gains, problem.initial_mean - means[0], defects
    )
    miss = np.hypot.reduce(np.abs(whitening @ (means[-1] + drift[-1] - problem.target_mean)))
    if not miss <= MEAN_TOLERANCE:
        return f"the final mean is {miss:.3g} standard deviations from the target mean"
    # Midway, the spread of the state may be far wider than the target's.
    variances = schedule.covariances.diagonal(0, 1, 2) + problem.target_covariance.diagonal()
    astray = ~(drift**2 <= MEAN_TOLERANCE**2 * variances)
    if astray.any():
        step, state = np.argwhere(astray)[0]
        return f"the feedforward does not give the mean of {mentions(model)[state]} at step {step}"
    return None


def _miss_with_memory(schedule: Schedule, memory: Memory, whitening: Array) -> str | None:
    """Such a plan ends near the target mean and not on it, so its error counts with the spread."""
    model, problem, means = memory.estimator.model, schedule.problem, memory.means
    defects = model.step(means[:-1], schedule.feedforward) - means[1:]
    start = memory.estimator.start_mean - means[0]
    drift = propagate_mean(model.A + model.B @ schedule.gains, start, defects) @ model.C.T
    variances = schedule.covariances.diagonal(0, 1, 2) + problem.target_covariance.diagonal()
    if not (drift**2 <= MEAN_TOLERANCE**2 * variances).all():
        return "the feedforward does not give the planned means"
    ratio = mean_square_ratio(schedule, whitening)
    if ratio > 1 + TOLERANCE:
        return f"the final mean square error is up to {ratio:.5g} times the target covariance"
    # A mode that the inputs cannot move may drift, but only a bad gain makes one run away.
    A, B, _, _ = model.dynamics(problem.horizon)
    poles = np.abs(np.linalg.eigvals(A + B @ memory.hold_gain))
    if poles.max() > 1 + _FASTEST_DRIFT / problem.horizon:
        return "the gain of the hold does not stabilise the model"
    return None
