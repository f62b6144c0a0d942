"""Plan moves that go no further than the model can be trusted, and give each its tube."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.moves import EXPLORE, RETURN, TEST, Move
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import deviations, stacked
from ddcs_ros.synthesis.core.margins import quantile, signals, worst_breach
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.region import Box
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.check import target_miss
from ddcs_ros.synthesis.planning.nonlinear.design import (
    NonlinearDesign,
    design_along_plan,
    widened_to_fit,
)
from ddcs_ros.synthesis.planning.nonlinear.obstacles import room_to_regions, shortest_way
from ddcs_ros.synthesis.planning.nonlinear.trajectory import Trajectory

# These are shares of the width of the box that spans the experiment and the way to the target.
_STRIDE = 0.35
"""How far a trial may go beyond the states that were visited. It is halved by each break-off."""
_PLAN_MARGIN = 0.2
"""How far outside that box a plan may go, unless it cannot arrive otherwise."""
_RADII = (0.2, 0.25)
"""The least and the most radius of a tube, unless the start or the noise asks for more."""
_KNOWN = 0.05
"""How far beyond those states a plan may go, and still count as covered by the data."""
_MOST_SPREADS = (0.1, 0.15, 0.25, 0.25, 0.25, 0.25, 0.25)
"""The predicted deviation from the plan at which the model is no longer trusted, for each attempt
at a move. A shorter move may be less certain, since the tube guards it and only data will help."""

_OVERSHOOT = 1.2
"""Of the stride, for the plan as a whole. Its goal keeps to the stride itself."""
_UNARRIVED = 5.0  # deviations of the target
_SIGMAS, _SHORT_OF_LIMIT = 5.0, 0.8
_EXCITATIONS = (0.4, 0.2, 0.1)
_SHORTER, _STRIDES = 0.6, 2
"""An attempt that fails shortens the stride beyond the data, so many times; then the whole move."""
_WELL_BEFORE = 0.8
_SETTLING = 0.1
"""The share of a horizon for which a return holds before it is judged."""


class MovePlanner:
    """For one problem.

    Args:
        amplitude: the root mean square of the experiment's excitation.

    Attributes:
        obstacle: why the latest move that was shortened could go no further.
    """

    def __init__(self, experience: Experience, problem: SizedProblem, amplitude: Array) -> None:
        self._experience, self._problem, self._amplitude = experience, problem, amplitude
        explored, tolerance = experience.explored, deviations(problem.target_covariance)
        box = Box.around(explored.low, explored.high, problem.initial_mean, problem.target_mean)
        box = box.widened((2 * tolerance - box.width).clip(0) / 2)
        self._box = Box.around(box.low, box.high, shortest_way(problem, box.width))
        self._stride, self.obstacle = _STRIDE, ""
        self._plans: dict[str, Trajectory] = {}

    def heed(self, *, broken_off: bool) -> None:
        """Shorten the stride after a trial that left its tube, and else let it recover."""
        self._stride = self._stride / 2 if broken_off else min(1.5 * self._stride, _STRIDE)

    def furthest(self) -> tuple[NonlinearDesign, float]:
        """The design that goes furthest towards the target, and the share of the way.

        Raises:
            InfeasibleError: if not even a short move can be trusted.
        """
        return self._furthest(EXPLORE, self._problem)

    def within_data(self) -> NonlinearDesign | None:
        """A design for the target that stays among the states that were visited, if any does."""
        problem, visited = self._problem, self._experience.visited
        if self._known().excess(np.array([problem.initial_mean, problem.target_mean])).any():
            return None
        region = Box.around(visited.low, visited.high, problem.initial_mean, problem.target_mean)
        region = region.widened((_KNOWN * self._box.width - region.width).clip(0))
        design = design_along_plan(self._experience.model(), problem, region)
        return design if design is not None and self.is_known(design.schedule) else None

    def _furthest(self, kind: str, problem: SizedProblem) -> tuple[NonlinearDesign, float]:
        model, visited = self._experience.model(), self._experience.visited
        start, way = problem.initial_mean, shortest_way(problem, self._box.width)
        known = Box.around(visited.low, visited.high, start)
        stride = self._stride * np.maximum(self._box.width, known.width)
        trusted, allowed = known.widened(stride), known.widened(_OVERSHOOT * stride)
        region = self._box.widened(_PLAN_MARGIN * self._box.width).within(trusted)
        edge, reach = (_share_inside(box, way) for box in (known, trusted))
        obstacle, design, planned = "", None, -1.0
        for attempt, most_spread in enumerate(_MOST_SPREADS):
            if reach != planned:
                aim = problem if reach == 1 else _as_far_as(problem, way, reach)
                design, planned = (
                    design_along_plan(model, aim, region, self._plans.get(kind)),
                    reach,
                )
            obstacle = self._obstacle(design, allowed, most_spread)
            if not obstacle and kind == RETURN and design is not None and not design.rests:
                obstacle = "The plant cannot rest there."
            if design is not None and not obstacle:
                self._plans[kind] = design.plan
                return design, reach
            self.obstacle = obstacle
            beyond = attempt < _STRIDES
            reach = edge + _SHORTER * (reach - edge) if beyond else _SHORTER * reach
        raise InfeasibleError(
            f"Not even a short move can be planned. {obstacle}",
            remedies=["Excite the plant more strongly, lengthen the horizon, or widen the limits."],
            more_data=True,
        )

    def is_known(self, schedule: Schedule) -> bool:
        """Whether the plan stays among the states that were visited."""
        return not self._known().excess(schedule.means).any()

    def _known(self) -> Box:
        return self._experience.visited.widened(_KNOWN * self._box.width)

    def exploring(self, design: NonlinearDesign, trial: int, reach: float) -> Move:
        """With as much excitation as its tube allows, and half a horizon of its hold."""
        held = design.held
        for share in _EXCITATIONS:
            spread = design.spread(held, share * self._amplitude)
            if not self._too_wide(design.schedule, spread, _MOST_SPREADS[0]):
                break
        schedule = widened_to_fit(design.schedule)
        return Move(schedule, EXPLORE, trial, reach, share, self._radii(schedule, spread))

    def testing(self, design: NonlinearDesign, schedule: Schedule) -> Move:
        """The design's `schedule` or a linear one, as it is, and half a horizon of its hold."""
        held = design.held
        if schedule.model.linearized:
            spread = design.spread(held)
        else:
            spread = _own_spread_and_room(schedule, schedule.horizon + held + 1)[0]
        return Move(schedule, TEST, 0, 1.0, 0.0, self._radii(schedule, spread))

    def returning(self, state: Array, trial: int, horizon: int) -> Move:
        """From rest near `state` to the start, or as far towards it as can be trusted.

        Raises:
            InfeasibleError: if not even a short move can be.
        """
        problem = self._problem
        way = replace(
            problem,
            horizon=horizon,
            state_weight=stacked(problem.state_weight[-1], horizon),
            input_weight=stacked(problem.input_weight[-1], horizon),
            initial_mean=self._experience.rest_near(state, problem),
            initial_covariance=problem.target_covariance,
            target_mean=problem.initial_mean,
            waypoints=(),
        )
        design, reach = self._furthest(RETURN, way)
        schedule = widened_to_fit(design.schedule)
        spread = design.spread(int(_SETTLING * way.horizon))
        return Move(schedule, RETURN, trial, reach, 0.0, self._radii(schedule, spread))

    def _obstacle(self, design: NonlinearDesign | None, allowed: Box, most_spread: float) -> str:
        """Why this design must not be tried, or nothing."""
        if design is None:
            return "The model runs away under every plan that was tried."
        schedule = design.schedule
        if (outside := allowed.excess(schedule.means).any(axis=0)).any():
            name = schedule.model.state_names[int(outside.argmax())]
            return f"It would take {name} too far beyond the data."
        if design.rests and design.plan.miss > _UNARRIVED:
            return "No plan comes to rest there within the horizon and the limits."
        exploring = widened_to_fit(schedule)
        if fault := worst_breach(exploring) or target_miss(exploring):
            return f"Its schedule fails the check: {fault.rstrip('.')}."
        if self._too_wide(schedule, design.spread(design.held), most_spread):
            return "The model is too uncertain to keep the plant near the plan, within its limits."
        return ""

    def _widths(self, schedule: Schedule) -> Array:
        """The box's, unless the plan itself spans more."""
        return np.maximum(self._box.width, np.ptp(schedule.means, axis=0))

    def _too_wide(self, schedule: Schedule, spread: Array, share: float) -> bool:
        """Only the spread that the model's uncertainty adds counts, not that of the start."""
        own, room = _own_spread_and_room(schedule, len(spread))
        added = np.sqrt((spread**2 - (1.5 * own) ** 2).clip(0))
        most = np.minimum(
            share * self._widths(schedule), room / quantile(self._problem.limits.risk)
        )
        return not (added <= most).all()

    def _radii(self, schedule: Schedule, spread: Array) -> Array:
        """The tube ends short of each bound, so that a trial is broken off before that trips."""
        own, room = _own_spread_and_room(schedule, len(spread))
        least, most = (share * self._widths(schedule) for share in _RADII)
        radii = np.minimum((_SIGMAS * spread).clip(least, most), _SHORT_OF_LIMIT * room)
        return np.maximum(radii, _SIGMAS * own)


def _own_spread_and_room(schedule: Schedule, samples: int) -> tuple[Array, Array]:
    """At each sample: the deviations that the schedule predicts, and the plan's room to a bound."""
    steps, limits = np.minimum(np.arange(samples), schedule.horizon), schedule.problem.limits
    means, own = (moment[steps] for moment in signals(schedule)["state"])
    to_limits = np.minimum(limits.state_max - means, means - limits.state_min)
    return own, np.minimum(to_limits, room_to_regions(schedule.problem, schedule.means)[steps])


def _share_inside(box: Box, way: Array) -> float:
    """How much of `way` lies in the box, before it first leaves."""
    moves = np.diff(way, axis=0)
    room = np.where(moves > 0, box.high, box.low) - way[:-1]
    shares = (
        np.divide(room, moves, out=np.ones_like(moves), where=moves != 0).min(axis=1).clip(0, 1)
    )
    whole = int(np.argmin(np.append(shares, 0) == 1))
    return float(shares[: whole + 1].sum() / len(shares))


def _as_far_as(problem: SizedProblem, way: Array, share: float) -> SizedProblem:
    """The move to that share of the way. It takes the whole horizon, so its waypoints come later.

    It keeps those that it passes well before its end, since the data must come to cover them.
    """
    places = np.linspace(0, 1, len(way))
    target = np.array([np.interp(share, places, state) for state in way.T])
    passed = (
        each for each in problem.waypoints if each.step < _WELL_BEFORE * share * problem.horizon
    )
    later = tuple(replace(each, step=int(each.step / share)) for each in passed)
    return replace(problem, target_mean=target, waypoints=later)
