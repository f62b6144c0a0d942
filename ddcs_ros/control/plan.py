"""A schedule, checked and made ready to run from wherever the plant is."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ddcs_ros.control.regulator import Regulator
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.margins import worst_breach
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.anchoring import start_sensitivity

_FAR = 1e-6  # a start less likely than this is not from the initial distribution
_UNLIKELY = 1e-3  # the same where doubt costs only a new plan, or a longer wait
_OFF_REST = (0.25, 1.0)  # target deviations to the nearest equilibrium: to warn, to refuse


class Plan:
    """Does the slow preparations once, so that starting takes a fraction of a sample time.

    With `anchored`, the mean plan is moved to start at the measured state. With `hold`, there is
    a `regulator` for afterwards.

    Raises:
        InfeasibleError: if the target is to be held and cannot be.
    """

    def __init__(self, schedule: Schedule, *, anchored: bool, hold: bool) -> None:
        model, problem = schedule.model, schedule.problem
        self.regulator = Regulator(model, problem) if hold and not schedule.memory else None
        self.schedule = _vet_rest(schedule, self.regulator) if self.regulator else schedule
        self.anchored = anchored
        self._sensitivity = start_sensitivity(model, problem) if anchored else None

    def starting_at(self, state: Array) -> Schedule:
        """The schedule to run from `state`.

        Raises:
            InfeasibleError: if there is none.
        """
        schedule, problem = self.schedule, self.schedule.problem
        distance = self._distance(state - problem.initial_mean, problem.initial_covariance)
        near = distance**2 <= chdtri(len(state), _UNLIKELY if self.anchored else _FAR)
        if self._sensitivity is not None:
            moved = _moved(schedule, state, *self._sensitivity)
            if worst_breach(moved) is None:
                if near or schedule.confidence is None:
                    return moved
                warning = (
                    f"The confidence was estimated for a start at {_text(problem.initial_mean)}, "
                    f"and may not hold from {_text(state)}, where steering began."
                )
                return replace(moved, warnings=(*moved.warnings, warning))
        if near:
            return schedule
        advice = (
            "Move the plant there, or set problem.initial_mean: measured."
            if self._sensitivity is None
            else "A plan from there would pass a limit. Keep the plant still with experiment.gain."
        )
        raise InfeasibleError(
            f"The plant is not steered: it is at {_text(state)}, {distance:.3g} standard "
            f"deviations from the plan's initial mean {_text(problem.initial_mean)}. {advice}"
        )

    def has_arrived(self, state: Array) -> bool:
        """Whether `state` could be a draw from the target distribution."""
        problem = self.schedule.problem
        distance = self._distance(state - problem.target_mean, problem.target_covariance)
        return bool(distance**2 <= chdtri(len(state), _UNLIKELY))

    def _distance(self, error: Array, covariance: Array) -> float:
        return _mahalanobis(error, covariance + self.schedule.model.sensor_covariance)


def _moved(schedule: Schedule, start: Array, on_inputs: Array, on_means: Array) -> Schedule:
    """The mean plan is affine in its starting point; the gains do not depend on it."""
    problem = schedule.problem
    shift = start - problem.initial_mean
    feedforward, means = schedule.feedforward + on_inputs @ shift, schedule.means + on_means @ shift
    states, inputs = means[:-1] - problem.state_reference, feedforward - problem.input_reference
    cost = np.einsum("ki,kij,kj->", states, problem.state_weight, states)
    cost += np.einsum("ki,kij,kj->", inputs, problem.input_weight, inputs)
    return replace(
        schedule,
        feedforward=feedforward,
        means=means,
        mean_cost=float(cost),
        problem=replace(problem, initial_mean=start),
    )


def _vet_rest(schedule: Schedule, regulator: Regulator) -> Schedule:
    """Refuse a target that the plant cannot rest at, and warn of one that it can only rest near."""
    problem, limits = schedule.problem, schedule.problem.limits
    state, applied = regulator.equilibrium()
    distance = _mahalanobis(state - problem.target_mean, problem.target_covariance)
    finding = (
        f"The target {_text(problem.target_mean)} is no equilibrium: the nearest state that the "
        f"plant can rest at is {_text(state)}."
    )
    advice = "Choose another target, or safety.on_finish: safe_input."
    if distance > _OFF_REST[1]:
        raise InfeasibleError(f"{finding} It cannot be held. {advice}")
    if ((applied < limits.input_min) | (applied > limits.input_max)).any():
        raise InfeasibleError(
            f"Holding the target takes the input {_text(applied)}, outside the limits. {advice}"
        )
    if distance > _OFF_REST[0]:
        return replace(schedule, warnings=(*schedule.warnings, f"{finding} It is held there."))
    return schedule


def _mahalanobis(error: Array, covariance: Array) -> float:
    return float(np.linalg.norm(np.linalg.solve(np.linalg.cholesky(covariance), error)))


def _text(values: Array) -> str:
    return "[" + ", ".join(f"{value:.4g}" for value in values) + "]"
