"""Designs with memory, one for each weight on the error and each rate of learning loads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import ControlLaw
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.hold import Hold
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.margins import quantile
from ddcs_ros.synthesis.core.memory import Findings, Memory
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.passing import route_misses
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import expected_costs
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.memory.filters import FilterDesigner
from ddcs_ros.synthesis.planning.memory.gains import feedback_gains
from ddcs_ros.synthesis.planning.memory.mean_plan import Corridor, MeanPlan, MeanPlanner
from ddcs_ros.synthesis.planning.memory.obstacles import Obstacles
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting

_FEEDBACK_SHARE = 0.7
"""Of an input's range, the most that feedback may take. The rest is left to the mean plan."""
_NEARLY_ALL, _OVERSHOOT, _MOST_RESTRAINTS = 0.9, 1.4, 8
"""Gains that take nearly all of that are held back by a little more than they exceed it."""
_LEAST_ROOM = 0.1
"""A hold near a limit may be clamped a little, rather than have no feedback at all."""
_SPARE = 1.001
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Candidate:
    """A control law, and what it does on the model.

    Attributes:
        feedback: `law` for `DesignSetting.steps` steps.
        outputs, inputs: their covariances at steps 0 to N, and 0 to N-1.
        in_corridor: whether the limits and regions left a mean plan. If not, the plan ignores them.
        hold_usage: the share of the inputs' room that the hold's feedback takes.
    """

    law: ControlLaw
    feedback: OutputFeedback
    outputs: Array
    inputs: Array
    in_corridor: bool = True
    hold_usage: float = 0.0

    @property
    def costs(self) -> tuple[float, float]:
        """The user's cost of the mean, and that of the covariance."""
        law = self.law
        means = law.estimator.model.output(law.means)
        return expected_costs(law.problem, means, law.feedforward, self.outputs, self.inputs)

    @property
    def cost(self) -> float:
        """Of the covariance. The mean plan hardly differs between the candidates of one style."""
        return self.costs[1]

    def misses(self, plants: PlantEnsemble) -> Array:
        """On each plant, the multiple of the target or a waypoint that is met, also in the hold."""
        problem = self.law.problem
        misses = route_misses(plants, self.feedback.first(problem.horizon), problem)
        if len(self.feedback) == problem.horizon:
            return misses
        return np.maximum(misses, plants.misses(self.feedback, problem))


class CandidateDesigner:
    """Makes the designs of one style: for the user's cost, or `cautious`.

    Attributes:
        design: from a weight and a rate to their `Candidate`, which is computed once.
    """

    def __init__(self, setting: DesignSetting, *, cautious: bool) -> None:
        self.setting, self.cautious = setting, cautious
        self._filters = FilterDesigner(setting)
        self._planner = MeanPlanner(setting, cautious=cautious)
        self._nominal = PlantEnsemble.of(setting.model)
        self._estimator = cache(self._filters.estimator)
        self.design = cache(self._design)

    def _design(self, weight: float, rate: float) -> Candidate:
        """The gains for `weight`, held back where the inputs have no room, and a plan that fits.

        Raises:
            LinAlgError: if the numbers outgrow double precision.
        """
        setting, problem = self.setting, self.setting.problem
        limits, estimator = problem.limits, self._estimator(rate)
        to_limit = np.minimum(
            limits.input_max - setting.rest_input, setting.rest_input - limits.input_min
        )
        half_range = (limits.input_max - limits.input_min) / 2
        room = _FEEDBACK_SHARE * np.where(np.isfinite(half_range), half_range, np.abs(to_limit))
        restraint = np.ones((problem.horizon, len(room)))
        for _ in range(_MOST_RESTRAINTS):
            gains, hold = (
                setting.equilibria.rejecting(each, estimator.loads)
                for each in feedback_gains(setting, weight, restraint, cautious=self.cautious)
            )
            means, inputs = self._on_estimate(self._planner.free)
            law = ControlLaw(
                estimator, gains, means, inputs, Hold(estimator, problem, hold), problem
            )
            feedback = law.output_feedback(setting.steps)
            outputs, inputs = self._covariances(feedback.first(problem.horizon + 1))
            used = quantile(limits.risk) * deviations(inputs)
            if not (shares := used[: problem.horizon] / room).max() > 1:
                break
            restraint *= np.where(shares > _NEARLY_ALL, _OVERSHOOT * shares, 1)
        hold_usage = float(
            np.max(used[-1] / np.maximum(to_limit, _LEAST_ROOM * room) * np.isfinite(room))
        )
        horizon = problem.horizon
        found = Candidate(
            law, feedback, outputs[: horizon + 1], inputs[:horizon], hold_usage=hold_usage
        )
        return self.within(found, problem)

    def within(self, candidate: Candidate, asked: SizedProblem) -> Candidate:
        """The same gains, with a mean plan that leaves them room to the bounds of `asked`."""
        limits, measured = asked.limits, candidate.outputs + self.setting.model.sensor_covariance
        z = _SPARE * quantile(limits.risk)
        margins = np.hstack([deviations(candidate.inputs), deviations(measured[1:])])
        low = np.concatenate([limits.input_min, limits.state_min])
        high = np.concatenate([limits.input_max, limits.state_max])
        margins *= z
        margins += _ROUNDING * np.nan_to_num(high - low, posinf=0)
        possible = (2 * margins < high - low).all()
        corridor = Corridor(low + margins, high - margins, Obstacles(asked.keep_out, measured, z))
        plan = self._planner.within(corridor) if possible else None
        if plan is None:
            return replace(candidate, in_corridor=False)
        if plan.inputs is candidate.law.feedforward:
            return candidate
        means, inputs = self._on_estimate(plan)
        law = replace(candidate.law, means=means, feedforward=inputs)
        return replace(candidate, law=law, feedback=law.output_feedback(self.setting.steps))

    def schedule(self, candidate: Candidate, findings: Findings | None) -> Schedule:
        """`candidate` as a schedule, not yet checked."""
        law, problem = candidate.law, self.setting.problem
        means, costs = law.estimator.model.output(law.means), candidate.costs
        anchoring = self._planner.anchoring_gains(law.estimator.loads)
        return Schedule(
            gains=law.gains,
            feedforward=law.feedforward,
            means=means,
            covariances=candidate.outputs,
            mean_cost=costs[0],
            covariance_cost=costs[1],
            method="model_based",
            solver="riccati",
            model=self.setting.model,
            problem=problem,
            memory=Memory(
                law.estimator, law.means, law.require_hold(), anchoring, candidate.inputs, findings
            ),
        )

    def _on_estimate(self, plan: MeanPlan) -> tuple[Array, Array]:
        """The means of z, whose loads are zero, and the inputs."""
        return np.pad(plan.states, [(0, 0), (0, self.setting.model.n_states)]), plan.inputs

    def _covariances(self, feedback: OutputFeedback) -> tuple[Array, Array]:
        outputs, inputs = self._nominal.covariances(feedback, self.setting.problem)
        return outputs[:, 0], inputs[:, 0]
