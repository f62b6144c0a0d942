"""The gains of a schedule that was tested with memory, for another start and another target."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.final_error import FinalError
from ddcs_ros.synthesis.core.margins import worst_breach
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import propagate
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.memory.estimate import MemoryEstimate
from ddcs_ros.synthesis.planning.anchoring import Anchoring
from ddcs_ros.synthesis.planning.check import target_miss
from ddcs_ros.synthesis.planning.memory.design import confidence_from, fresh_plants, limit_plants
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting
from ddcs_ros.synthesis.planning.normalization import mean_problem, normalize
from ddcs_ros.synthesis.planning.robust.backoff import is_far_from_bounds, overruns
from ddcs_ros.synthesis.planning.robust_method import misled_by_its_model
from ddcs_ros.synthesis.solvers.mean import solve_mean
from ddcs_ros.synthesis.solvers.riccati.sweep import steady_sweep

_MAY_DIFFER = ("initial_mean", "target_mean", "limits", "keep_out")
_ARRIVED = 0.3
"""Target deviations. With memory, the policy of a short move may end a long one further off."""
_UNSEEN_DRAW = 2
"""A design has been tested on the draws before this one."""


class KeptGains:
    """Gives `schedule` other mean plans, and tests each on plants that are drawn only once."""

    def __init__(self, schedule: Schedule, estimate: MemoryEstimate, confidence: float) -> None:
        self._schedule, self.estimate, self._confidence = schedule, estimate, confidence

    @property
    def come_to_rest(self) -> bool:
        """If not, they only pass through their target, and their hold has never been tested."""
        return DesignSetting(self._resting.model, self._schedule.problem).comes_to_rest

    def schedule_for(self, problem: SizedProblem) -> Schedule | None:
        """None unless these gains keep the whole promise, with a plan that no bound has shaped."""
        own = self._schedule.problem
        if not (_differs_only_in_means(own, problem) and self.estimate.covers(own, problem)):
            return None
        setting = DesignSetting(self._resting.model, problem)
        if not setting.comes_to_rest:
            return None
        schedule = self._with_plan_for(setting)
        short = np.linalg.norm(setting.white @ (schedule.means[-1] - problem.target_mean))
        if not short <= _ARRIVED or target_miss(schedule) or worst_breach(schedule):
            return None
        reached = self._reached(schedule.output_feedback(), problem)
        if reached >= self._confidence and schedule.memory is None:
            if not self._holds_alike(schedule):
                return None
            if misled := misled_by_its_model(schedule, self._schedule.law, setting):
                reached = min(reached, self._reached(misled, problem))
        if reached < self._confidence:
            return None
        if not is_far_from_bounds(schedule) and overruns(
            schedule, self._few_plants, self._confidence
        ):
            return None
        return replace(schedule, confidence=reached)

    def _with_plan_for(self, setting: DesignSetting) -> Schedule:
        kept, model, problem = self._schedule, self._schedule.model, setting.problem
        if kept.memory is None:
            sweep = steady_sweep(normalize(model, problem))
            inputs, means = solve_mean(sweep, mean_problem(model, problem))
            planned = propagate(
                model,
                problem,
                kept.gains,
                inputs,
                means=means,
                method=kept.method,
                solver=kept.solver,
            )
            return replace(planned, learns_loads=kept.learns_loads)
        # The plan to stay at the target, moved to the start by the policy of the kept plan.
        state, applied = np.pad(setting.rest_state, (0, model.n_states)), setting.rest_input
        staying = replace(
            kept,
            feedforward=np.tile(applied, (problem.horizon, 1)),
            memory=replace(kept.memory, means=np.tile(state, (problem.horizon + 1, 1))),
            problem=problem,
            warnings=(),
        )
        return Anchoring(staying).moved(problem.initial_mean)

    def _holds_alike(self, schedule: Schedule) -> bool:
        """A hold without memory is designed for its target. Only the kept one was tested."""
        ours, theirs = (each.law.hold.gain for each in (self._schedule, schedule))
        return ours is not None and theirs is not None and np.allclose(ours, theirs)

    def _reached(self, law: OutputFeedback, problem: SizedProblem) -> float:
        misses = np.concatenate([each.misses(law, problem) for each in self._final_errors])
        return confidence_from(self.estimate, misses)

    @cached_property
    def _resting(self) -> MemoryEstimate:
        return self.estimate.resting_at_target(self._schedule.problem)

    @cached_property
    def _final_errors(self) -> list[FinalError]:
        schedule, memory = self._schedule, self._schedule.memory
        law, problem, pushes = (
            schedule.output_feedback(),
            schedule.problem,
            np.eye(schedule.model.n_inputs),
        )
        if memory is not None:
            pushes = np.vstack([memory.estimator.model.B, pushes])
        batches = fresh_plants(self._resting, problem, self._confidence, _UNSEEN_DRAW)
        return [plants.final_error(law, problem, pushes) for plants in batches]

    @cached_property
    def _few_plants(self) -> PlantEnsemble:
        return limit_plants(self._resting, self._schedule.problem)


def _differs_only_in_means(one: SizedProblem, other: SizedProblem) -> bool:
    """Or in its bounds, which are checked for each plan."""
    names = (field.name for field in fields(one) if field.name not in _MAY_DIFFER)
    return not (one.waypoints or other.waypoints) and all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in names
    )
