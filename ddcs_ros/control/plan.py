"""A schedule, checked and made ready to run from wherever the plant is."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ddcs_ros.control.practice.moves import Move
from ddcs_ros.control.resting import resting_input
from ddcs_ros.control.tube import tube_radii
from ddcs_ros.control.warm_start import WarmStart
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array, as_text
from ddcs_ros.synthesis.core.clearance import distance_to
from ddcs_ros.synthesis.core.controller import ControlLaw
from ddcs_ros.synthesis.core.hold_noise import held_variance_ratio
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.margins import quantile, worst_breach
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.anchoring import Anchoring, with_law

_FAR = 1e-6  # a start less likely than this is not from the initial distribution
_UNLIKELY = 1e-3  # the same where doubt costs only a new plan, or a longer wait
_INSIDE = (0.3, 0.7)  # of its tube, where a move may begin: from an unlikely start, a likely one
_OFF_REST = (0.25, 1.0)  # target deviations to the nearest equilibrium: to warn, to refuse
_NOISY_HOLD = 1.01  # the held variance over the target's, from which to warn


class Plan:
    """Does the slow preparations once, so that starting takes a fraction of a sample time.

    With `anchored`, the mean plan is moved to start where the plant is, unless its model holds only
    where it was planned. With `hold`, the target is held afterwards. `practised` says that the run
    has practice: its models differ from plan to plan, and a plan that does not fit can be replaced.
    With `push`, a sentence on how the plant left its tube, it takes the place of that tube's plan.

    Attributes:
        move: the move of practice that this is the plan of, if any.
        warm_start: None if the schedule always begins at rest.

    Raises:
        InfeasibleError: if the target is to be held and cannot be.
    """

    def __init__(
        self,
        planned: Schedule | Move,
        *,
        anchored: bool,
        hold: bool,
        practised: bool = False,
        push: str = "",
    ) -> None:
        self.move = planned if isinstance(planned, Move) else None
        schedule = planned.schedule if isinstance(planned, Move) else planned
        schedule.controller()  # The first one designs the hold, and later ones share it.
        self.schedule = vet_hold(schedule) if hold and not self.move else schedule
        self._push = push
        local = schedule.model.linearized
        self.anchored, self.practised = anchored and not local, practised
        self.hold = hold or self.move is not None
        self.warm_start = None if local else WarmStart(self.schedule)
        self.tube_radii = self.move.radii if self.move else tube_radii(self.schedule)
        self._anchoring = Anchoring(self.schedule) if self.anchored else None
        resting_input(schedule, schedule.problem.initial_mean)  # slow only the first time

    @property
    def follows_push(self) -> bool:
        """Whether it takes the place of a plan whose tube the plant has left."""
        return bool(self._push)

    def after(self, push: str) -> Plan:
        """The same plan, to be begun again after that push. This is quick."""
        again = copy(self)
        again._push = push
        return again

    def starting_at(self, state: Array, estimate: Array | None = None) -> Schedule:
        """The schedule to run from the measured `state`.

        One with memory is anchored at the `estimate` of z, or without one at rest.

        Raises:
            InfeasibleError: if there is none.
        """
        schedule = self._fitted(state, estimate)
        return _warned(schedule, self._push) if self._push else schedule

    def _fitted(self, state: Array, estimate: Array | None) -> Schedule:
        schedule, problem, model = self.schedule, self.schedule.problem, self.schedule.model
        error, spread = state - problem.initial_mean, problem.initial_covariance
        advice = "Move the plant there, or set problem.initial_mean: measured."
        if self.practised or model.linearized:
            spread = _start_tolerance(problem, model.C @ model.dynamics(0)[3] @ model.C.T)
            advice = "Bring the plant to rest there, or keep it still with experiment.gain."
        distance = self._distance(error, spread)
        near = distance**2 <= chdtri(len(state), _UNLIKELY if self.anchored else _FAR)
        if self.move is not None:
            near = (np.abs(error) <= _INSIDE[bool(near)] * self.move.radii[0]).all()
        if self._anchoring is not None:
            moved = self._anchoring.moved(state, estimate)
            arrives = self._anchoring.arrives(moved)
            if arrives and worst_breach(moved) is None:
                if near or schedule.confidence is None:
                    return moved
                return _warned(
                    moved,
                    f"The confidence was estimated for a start at {as_text(problem.initial_mean)}, "
                    f"and may not hold from {as_text(state)}, where steering began.",
                )
            breach = "pass a limit or leave its route" if problem.has_route else "pass a limit"
            fault = breach if arrives else "miss the target"
            advice = f"A plan from there would {fault}. Keep the plant still with experiment.gain."
        if near:
            return schedule
        raise InfeasibleError(
            f"The plant is not steered: it is at {as_text(state)}, {distance:.3g} standard "
            f"deviations from the plan's initial mean {as_text(problem.initial_mean)}. {advice}"
        )

    def has_arrived(self, state: Array) -> bool:
        """Whether `state` could be a draw from the target distribution."""
        problem = self.schedule.problem
        distance = self._distance(state - problem.target_mean, problem.target_covariance)
        return bool(distance**2 <= chdtri(len(state), _UNLIKELY))

    def has_passed(self, waypoint: Waypoint, state: Array) -> bool:
        """Whether `state` could be a draw from the waypoint's distribution."""
        states, sensor = waypoint.states, self.schedule.model.sensor_covariance
        spread = waypoint.covariance + sensor[np.ix_(states, states)]
        distance = _mahalanobis(state[states] - waypoint.mean, spread)
        return bool(distance**2 <= chdtri(len(states), _FAR))

    def _distance(self, error: Array, covariance: Array) -> float:
        return _mahalanobis(error, covariance + self.schedule.model.sensor_covariance)


def is_at_start(problem: SizedProblem, noise: Array, state: Array) -> bool:
    """Whether a plant with this `noise` in a step has been brought back to where it is to begin."""
    distance = _mahalanobis(state - problem.initial_mean, _start_tolerance(problem, noise))
    return bool(distance**2 <= chdtri(len(state), _UNLIKELY))


def _start_tolerance(problem: SizedProblem, noise: Array) -> Array:
    """A plant cannot be brought back more exactly than it can be brought to its target."""
    return problem.initial_covariance + problem.target_covariance + noise


def require_resting_target(law: ControlLaw, problem: SizedProblem) -> str | None:
    """Refuse a target at which the law's model cannot rest. Warns of one that it only rests near.

    Returns:
        The warning, if any.
    """
    rest, applied = law.hold.equilibrium(problem.target_mean)
    state, limits = law.estimator.model.output(rest), problem.limits
    distance = _mahalanobis(state - problem.target_mean, problem.target_covariance)
    finding = (
        f"The target {as_text(problem.target_mean)} is no equilibrium: the nearest state that the "
        f"plant can rest at is {as_text(state)}."
    )
    advice = "Choose another target, or safety.on_finish: safe_input."
    if distance > _OFF_REST[1]:
        raise InfeasibleError(f"{finding} It cannot be held. {advice}")
    if ((applied < limits.input_min) | (applied > limits.input_max)).any():
        raise InfeasibleError(
            f"Holding the target takes the input {as_text(applied)}, outside the limits. {advice}"
        )
    return f"{finding} It is held there." if distance > _OFF_REST[0] else None


def vet_hold(schedule: Schedule) -> Schedule:
    """Refuse a schedule whose target cannot be held, and warn where it is held poorly."""
    law = schedule.law
    law.require_hold()
    if warning := require_resting_target(law, schedule.problem):
        schedule = _warned(schedule, warning)
    for region in _regions_near_target(schedule):
        schedule = _warned(
            schedule,
            f"The hold keeps the plant within target_covariance, which reaches into {region}. "
            "Narrow the target, or move it away.",
        )
    if schedule.evidence == "trials":
        return schedule  # They watched the hold on the plant itself.
    if (ratio := held_variance_ratio(schedule.model, law)) > _NOISY_HOLD:
        return _warned(
            schedule,
            f"The hold does not keep the noise inside the target: in the long run, the variance is "
            f"{ratio:.3g} times target_covariance in the worst direction. Widen the target or the "
            "input limits, or lessen the noise.",
        )
    return schedule


def _regions_near_target(schedule: Schedule) -> list[Region]:
    problem = schedule.problem
    spread = problem.target_covariance + schedule.model.sensor_covariance
    z = quantile(problem.limits.risk)
    return [each for each in problem.keep_out if distance_to(each, problem.target_mean, spread) < z]


def _warned(schedule: Schedule, warning: str) -> Schedule:
    return with_law(replace(schedule, warnings=(*schedule.warnings, warning)), schedule.law)


def _mahalanobis(error: Array, covariance: Array) -> float:
    return float(np.linalg.norm(np.linalg.solve(np.linalg.cholesky(covariance), error)))
