"""One design on a nonlinear model: the plan, its feedback, and what the model expects of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import deviations, inverse_root, transposed
from ddcs_ros.synthesis.core.margins import quantile, signals, worst_breach
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.region import Box
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.planning.check import mean_square_ratio, target_miss
from ddcs_ros.synthesis.planning.nonlinear.gains import FeedbackDesigner, LocalFeedback
from ddcs_ros.synthesis.planning.nonlinear.linearization import schedule_for
from ddcs_ros.synthesis.planning.nonlinear.local_plants import FOR_DESIGN, LocalPlants, PlantFamily
from ddcs_ros.synthesis.planning.nonlinear.rest import nearest_rest
from ddcs_ros.synthesis.planning.nonlinear.trajectory import Trajectory, TrajectoryOptimizer

_RESERVE = 0.1
"""The share of each input's range that the plan leaves to the feedback."""
_MOST_EXCESS, _ROOM = 4.0, 0.8
_RESTRAINTS, _SPARE = 8, 1.15
_FOR_PROMISE, _BATCHES = PlantFamily(plants=50, episodes=30, stress=0.5, doubt=2.0), 4


@dataclass(frozen=True, eq=False)
class NonlinearDesign:
    """A schedule that has not been checked, and what it came from.

    Attributes:
        rests: whether the plant can stay at the target.
    """

    schedule: Schedule
    model: NonlinearModel
    plan: Trajectory
    feedback: LocalFeedback
    rests: bool

    @property
    def held(self) -> int:
        """The steps of its hold that are judged, and that a trial runs."""
        return _held_steps(self.schedule.horizon, rests=self.rests)

    @cached_property
    def fault(self) -> str | None:
        """How the schedule fails its check, if it does."""
        return worst_breach(self.schedule) or target_miss(self.schedule)

    def if_quieter(self) -> Schedule | None:
        """The same law for less noise, if a few times too much noise is all that fails its check.

        The noise is that of excited trials, and a plant at rest may have far less: an encoder then
        counts nothing. Only trials can show that, so this schedule is for them to test.
        """
        problem = self.schedule.problem
        ratio = mean_square_ratio(self.schedule, inverse_root(problem.target_covariance))
        if not 1 < ratio < _MOST_EXCESS or worst_breach(self.schedule):
            return None
        quieter = schedule_for(self.model, problem, self.plan, self.feedback, _ROOM / ratio)
        return None if target_miss(quieter) else quieter

    def spread(self, held: int, excitation: Array | float = 0.0) -> Array:
        """The deviation of each state from the plan at steps 0 to N + `held`, over many plants.

        It comes from a quantile, so that a few plants on which the loop runs away do not decide.
        """
        outputs = self._outputs(self._tube_plants, excitation)[: self.schedule.horizon + held + 1]
        return np.quantile(np.abs(outputs[:, :, 0]), 0.9, axis=1) / quantile(0.05)

    @cached_property
    def misses(self) -> Array:
        """On each of 200 fresh plants, the multiple of the target or a waypoint that is met."""
        problem, found = self.schedule.problem, []
        white = inverse_root(problem.target_covariance)
        for seed in range(2, 2 + _BATCHES):
            plants = LocalPlants(self.model, problem, self.plan, _FOR_PROMISE, held=0, seed=seed)
            outputs = self._outputs(plants) + self.schedule.means[:, None, None]
            errors = [(outputs[-1] - problem.target_mean) @ white.T]
            for each in problem.waypoints:
                passing = outputs[each.step][..., each.states] - each.mean
                errors.append(passing @ inverse_root(each.covariance).T)
            found.append(np.max([_mean_square(each) for each in errors], axis=0))
        return np.concatenate(found)

    @cached_property
    def _tube_plants(self) -> LocalPlants:
        problem = self.schedule.problem
        return LocalPlants(self.model, problem, self.plan, FOR_DESIGN, held=self.held, seed=1)

    def _outputs(self, plants: LocalPlants, excitation: Array | float = 0.0) -> Array:
        gains, rate = self.feedback.gains, self.feedback.rate
        return plants.run(gains[None], np.array([rate]), excitation)[:, 0]


def design_along_plan(
    model: NonlinearModel, problem: SizedProblem, region: Box, earlier: Trajectory | None = None
) -> NonlinearDesign | None:
    """Plan within `region` if the target allows, and add feedback. None if no plan is found."""
    limits, goal = problem.limits, problem.target_mean
    tolerance = deviations(problem.target_covariance)
    ends = Box.around(problem.initial_mean, goal)
    spread = np.maximum(deviations(problem.initial_covariance), tolerance)
    outputs = Box(limits.state_min, limits.state_max).widened(-2 * quantile(limits.risk) * spread)
    inputs = Box(limits.input_min, limits.input_max)
    try:
        with np.errstate(all="ignore"):
            rest, holding = nearest_rest(model, goal, tolerance)
            beside = np.linalg.norm(inverse_root(problem.target_covariance) @ (rest - goal))
            rests = bool(beside < 1 and not inputs.excess(holding).any())
            reserve = np.minimum(_RESERVE * inputs.width, 2 * model.input_scale)
            plan = TrajectoryOptimizer(
                model,
                problem,
                rests=rests,
                outputs=Box(np.minimum(outputs.low, ends.low), np.maximum(outputs.high, ends.high)),
                inputs=inputs.widened(-reserve),
                region=region,
            ).solve(earlier)
            if plan is None:
                return None
            return _with_feedback(model, problem, plan, rests, region)
    except (np.linalg.LinAlgError, DdcsError):  # The numbers overflowed.
        return None


def _with_feedback(
    model: NonlinearModel, problem: SizedProblem, plan: Trajectory, rests: bool, region: Box
) -> NonlinearDesign:
    """The best feedback, with each input restrained where it would reach its limit too often."""
    limits, horizon = problem.limits, problem.horizon
    widths = np.maximum(region.width, np.ptp(plan.states[:, : model.lags.n], axis=0))
    designer = FeedbackDesigner(model, problem, plan, _held_steps(horizon, rests=rests), widths)
    (weight, rate), restraint = designer.best(), np.ones_like(plan.inputs)
    room = np.minimum(limits.input_max - plan.inputs, plan.inputs - limits.input_min)
    for _ in range(_RESTRAINTS):
        feedback = LocalFeedback(designer.gains(weight, restraint), rate)
        schedule = schedule_for(model, problem, plan, feedback)
        excess = _SPARE * quantile(limits.risk) * signals(schedule)["input"][1] / room
        if not excess.max() > 1 or room.min() <= 0:
            break
        # What an input asks for builds up over the steps before.
        for k in range(horizon - 1, 0, -1):
            excess[k - 1] = np.maximum(excess[k - 1], 0.9 * excess[k])
        restraint = restraint * np.where(excess > 1, 1.2 * excess.clip(1, 2) ** 2, 1)
    return NonlinearDesign(schedule, model, plan, feedback, rests)


def _mean_square(errors: Array) -> Array:
    """Over the episodes of each plant, in the worst direction."""
    moments = np.nan_to_num(transposed(errors) @ errors / errors.shape[1], nan=1e30)
    return np.asarray(np.linalg.eigvalsh(moments)[:, -1])


def _held_steps(horizon: int, *, rests: bool) -> int:
    return horizon // 2 if rests else 0


def widened_to_fit(schedule: Schedule) -> Schedule:
    """The same law, for a target where its plan ends and as wide as its own model asks for.

    It promises nothing at the waypoints, and so has none.
    """
    problem = schedule.problem
    covariance = problem.target_covariance + schedule.covariances[-1]
    return replace(
        schedule,
        problem=replace(
            problem, target_mean=schedule.means[-1], target_covariance=covariance, waypoints=()
        ),
    )
