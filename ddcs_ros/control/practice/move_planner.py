"""Plan moves that go no further than the model can be trusted, and give each its tube."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.moves import EXPLORE, RETURN, TEST, Move
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.margins import quantile
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.region import Box
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.planning.check import limit_breach
from ddcs_ros.synthesis.planning.nonlinear.design import (
    NonlinearDesign,
    design_along_plan,
    widened_to_fit,
)
from ddcs_ros.synthesis.planning.nonlinear.trajectory import Trajectory

# These four are shares of the width of the box that spans the experiment, the start and the target.
_STRIDE = 0.35
"""How far a trial may go beyond the states that were visited. It is halved by each break-off."""
_PLAN_MARGIN = 0.2
"""How far outside that box a plan may go, unless it cannot arrive otherwise."""
_LEAST_RADIUS, _MOST_SPREAD = 0.2, 0.1
"""A tube's least radius; and the predicted deviation from which the model is not trusted."""
_SIGMAS = 5.0
_EXCITATIONS = (0.4, 0.2, 0.1, 0.0)
_SHORTER, _TRIES = 0.6, 8
_SETTLING = 0.2
"""The share of a horizon for which a return holds before it is judged."""


class MovePlanner:
    """For one problem.

    Args:
        amplitude: the root mean square of the experiment's excitation.
        resets: whether the plant is reset after each trial, so that a trial need not end at rest.
    """

    def __init__(self, experience: Experience, problem: SizedProblem, amplitude: Array) -> None:
        self._experience, self._problem, self._amplitude = experience, problem, amplitude
        explored, tolerance = experience.explored, deviations(problem.target_covariance)
        box = Box.around(explored.low, explored.high, problem.initial_mean, problem.target_mean)
        self._box = box.widened((2 * tolerance - box.width).clip(0) / 2)
        self._stride = _STRIDE
        self._plans: dict[str, Trajectory] = {}

    def heed(self, *, broken_off: bool) -> None:
        """Shorten the stride after a trial that left its tube, and else let it recover."""
        self._stride = self._stride / 2 if broken_off else min(1.5 * self._stride, _STRIDE)

    def furthest(self) -> tuple[NonlinearDesign, float]:
        """The design that goes furthest towards the target, and the share of the way.

        Raises:
            InfeasibleError: if not even a short move can be trusted.
        """
        problem, model, visited = self._problem, self._experience.model(), self._experience.visited
        start, way = problem.initial_mean, problem.target_mean - problem.initial_mean
        known = Box.around(visited.low, visited.high, start)
        trusted = known.widened(self._stride * np.maximum(self._box.width, known.width))
        edge, reach = (_share_inside(box, start, way) for box in (known, trusted))
        # A goal at the very edge leaves the plan no room to overshoot.
        reach, obstacle = (reach if reach == 1 else 0.97 * reach), ""
        for attempt in range(_TRIES):
            goal = problem.target_mean if reach == 1 else start + reach * way
            design = self._design(EXPLORE, model, replace(problem, target_mean=goal))
            obstacle = self._obstacle(design, trusted)
            if design is not None and not obstacle:
                self._plans[EXPLORE] = design.plan
                return design, reach
            beyond = attempt < _TRIES // 2 and reach > edge
            reach = edge + _SHORTER * (reach - edge) if beyond else _SHORTER * reach
        raise InfeasibleError(
            f"Not even a short trial can be planned. {obstacle}",
            remedies=["Excite the plant more strongly, lengthen the horizon, or widen the limits."],
            more_data=True,
        )

    def is_known(self, design: NonlinearDesign) -> bool:
        """Whether the plan stays among the states that were visited."""
        known = self._experience.visited.widened(_MOST_SPREAD / 2 * self._box.width)
        return not known.excess(design.schedule.means).any()

    def exploring(self, design: NonlinearDesign, trial: int, reach: float) -> Move:
        """With as much excitation as keeps the limits. It holds for as long again, if it can."""
        held = design.schedule.horizon - 1 if design.rests else 0
        for share in _EXCITATIONS:
            spread = design.spread(held, share * self._amplitude)
            if not self._too_wide(design.schedule, spread):
                break
        schedule = widened_to_fit(design.schedule)
        return Move(schedule, EXPLORE, trial, reach, share, self._radii(schedule, spread))

    def testing(self, design: NonlinearDesign, schedule: Schedule) -> Move:
        """`schedule` as it is, and half a horizon of its hold. It is the design's, or a linear one."""
        held = schedule.horizon // 2 if design.rests else 0
        if schedule is design.schedule:
            spread = design.spread(held)
        else:
            spread = np.pad(deviations(schedule.covariances), [(0, held), (0, 0)], mode="edge")
        return Move(schedule, TEST, 0, 1.0, 0.0, self._radii(schedule, spread))

    def returning(self, model: NonlinearModel, way: SizedProblem, trial: int) -> Move | None:
        """The move that `way` asks for, or the nearest to it. None if it would pass a limit."""
        design = self._design(RETURN, model, way)
        if design is None or limit_breach(design.schedule):
            return None
        self._plans[RETURN], schedule = design.plan, widened_to_fit(design.schedule)
        spread = design.spread(int(_SETTLING * way.horizon))
        return Move(schedule, RETURN, trial, 1.0, 0.0, self._radii(schedule, spread))

    def _design(
        self, kind: str, model: NonlinearModel, problem: SizedProblem
    ) -> NonlinearDesign | None:
        region = self._box.widened(_PLAN_MARGIN * self._box.width)
        return design_along_plan(model, problem, region, self._plans.get(kind))

    def _obstacle(self, design: NonlinearDesign | None, trusted: Box) -> str:
        """Why this design must not be tried, or nothing."""
        if design is None:
            return "The model runs away under every plan that was tried."
        schedule = design.schedule
        if (outside := trusted.excess(schedule.means).any(axis=0)).any():
            name = schedule.model.state_names[int(outside.argmax())]
            return f"It would take {name} too far beyond the data."
        if breach := limit_breach(schedule):
            return breach
        if self._too_wide(schedule, design.spread(schedule.horizon // 2 * design.rests)):
            return "The model is too uncertain to keep the plant near the plan, within its limits."
        return ""

    def _too_wide(self, schedule: Schedule, spread: Array) -> bool:
        """The start's own spread is no fault of the model."""
        limits, width = schedule.problem.limits, self._box.width
        nominal = np.pad(
            deviations(schedule.covariances),
            [(0, len(spread) - len(schedule.means)), (0, 0)],
            mode="edge",
        )
        added = np.sqrt((spread**2 - (1.5 * nominal) ** 2).clip(0))
        means = schedule.means[np.minimum(np.arange(len(spread)), schedule.horizon)]
        room = np.minimum(limits.state_max - means, means - limits.state_min)
        return not ((added <= _MOST_SPREAD * width) & (quantile(limits.risk) * added <= room)).all()

    def _radii(self, schedule: Schedule, spread: Array) -> Array:
        """The tube ends short of a state limit, so that a trial is broken off before that trips."""
        limits, problem = schedule.problem.limits, schedule.problem
        noise = schedule.model.sensor_covariance + problem.initial_covariance
        predicted = _SIGMAS * np.sqrt(spread**2 + noise.diagonal())
        means = schedule.means[np.minimum(np.arange(len(spread)), schedule.horizon)]
        room = np.minimum(limits.state_max - means, means - limits.state_min)
        least = _LEAST_RADIUS * self._box.width
        radii = np.maximum(np.minimum(predicted, 1.25 * least), least)
        return np.maximum(np.minimum(radii, 0.8 * room), _SIGMAS * self._own(schedule, len(spread)))

    def _own(self, schedule: Schedule, samples: int) -> Array:
        """The deviations that the schedule's own model predicts for the measured states."""
        covariances = schedule.covariances + schedule.model.sensor_covariance
        return np.pad(deviations(covariances), [(0, samples - len(covariances)), (0, 0)], mode="edge")


def _share_inside(box: Box, start: Array, way: Array) -> float:
    """How much of the straight `way` from `start` lies in the box."""
    room = np.where(way > 0, box.high, box.low) - start
    return float(np.divide(room, way, out=np.ones_like(way), where=way != 0).min().clip(0, 1))
