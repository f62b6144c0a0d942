"""Decide what to try next, until the trials show the confidence or the budget ends."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ddcs_ros.control.experiment import measured_amplitude
from ddcs_ros.control.practice import refusals
from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.move_planner import MovePlanner
from ddcs_ros.control.practice.moves import Move, MoveResult
from ddcs_ros.errors import DdcsError, InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import Problem, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.evidence import FEWEST_RUNS, Evidence, weigh_runs
from ddcs_ros.synthesis.planning.memory.design import HOLD_SLACK, SUREST_WITH_MISFIT
from ddcs_ros.synthesis.planning.nonlinear.design import NonlinearDesign

LinearDesign = Callable[[Dataset, Problem], Schedule]

_TIGHTER = (0.1, 0.3)
"""Shares of the target for a linear design. A few trials cannot prove one that uses it all."""
_REHEARSALS, _MOST_REHEARSALS = 2, 4
"""Trials with excitation that go all the way: those wanted, and those after which to give up."""
_CLEARLY_POOR = 0.5
"""Of the target. One test is too noisy to give up a schedule that lands better than this."""
_MOST_SCHEDULES = 4
"""To be tested for one target. Of many, one would pass by luck."""
_PROGRESS, _MOST_STALLS = 0.01, 3
"""Practice gives up after so many trials in a row that gain less than this share of the way."""


@dataclass(frozen=True, eq=False)
class PracticeOptions:
    """What the configuration says about practice.

    Attributes:
        trials: the most for one target.
        amplitude: of the experiment's excitation; NaN for `auto`, which the data then tell.
        hold: whether the plant must also stay at the target.
        linear_design: `synthesize`, with the configured options.
    """

    trials: int
    confidence: float
    amplitude: Array
    hold: bool
    linear_design: LinearDesign


@dataclass(frozen=True, eq=False)
class _Tested:
    """A schedule that may be the final one, and its trials so far."""

    move: Move
    results: tuple[MoveResult, ...] = field(default=())

    @cached_property
    def evidence(self) -> Evidence | None:
        """None before the first trial, and for good once one has left its tube."""
        if not self.results or any(result.stray for result in self.results):
            return None
        runs = [(result.states, result.inputs) for result in self.results]
        return weigh_runs(self.move.schedule, runs)


class Practice:
    """Call `next` and run the move that it gives; add its data to `experience`; call `record`.

    Attributes:
        trials: how many have been recorded.
    """

    def __init__(
        self, experience: Experience, problem: SizedProblem, options: PracticeOptions
    ) -> None:
        self.problem, self.trials = problem, 0
        amplitude = options.amplitude
        if np.isnan(amplitude).any():
            amplitude = measured_amplitude(experience.experiment)
        self.planner = MovePlanner(experience, problem, amplitude)
        self.experience, self._options = experience, options
        self._tested: list[_Tested] = []
        self._under_test: int | None = None
        self._rehearsals, self._reach, self._fault = 0, 0.0, ""
        self._last_reach, self._linear_failed, self._stalls = 0.0, False, 0
        self._stray: str | None = None

    def next(self) -> Move | Schedule:
        """The next trial; or the schedule, once its trials show the confidence.

        Raises:
            InfeasibleError: if the budget is spent, or no further trial can help.
        """
        self._tested = [tested for tested in self._tested if tested.results]
        left, best = self._options.trials - self.trials, self._best()
        if best is not None:
            tested, more = self._tested[best], self._trials_lacking(self._tested[best])
            if more == 0 and tested.evidence is not None:
                confidence = tested.evidence.confidence()
                return replace(tested.move.schedule, confidence=confidence, evidence="trials")
            if left and self._deserves_another(tested, left):
                return self._test(best)
        if not left or self._stalls >= _MOST_STALLS or len(self._tested) >= _MOST_SCHEDULES:
            raise self._refusal(best)
        design, reach = self.planner.furthest()
        self._last_reach, self._fault = reach, self._fault_of(design) if reach == 1 else ""
        if reach == 1 and self._is_ready(design, left) and (schedule := self._final(design)):
            self._tested.append(_Tested(self.planner.testing(design, schedule)))
            return self._test(len(self._tested) - 1)
        if self._rehearsals >= _MOST_REHEARSALS and self._fault:
            raise self._refusal(best)
        self._under_test = None
        return self.planner.exploring(design, self.trials + 1, reach)

    def without_trials(self) -> Schedule:
        """The schedule, if the data cover its plan and the model alone shows the confidence.

        Raises:
            InfeasibleError: if not.
        """
        design = self.planner.within_data()
        asked = self._options.confidence
        practise = "Let a run practise the move, and use its folder."
        if design is None:
            raise InfeasibleError(
                "The plant is not linear, and the data do not cover the way to the target.",
                remedies=[practise],
            )
        if design.model.is_linear and (linear := self._linear((1.0,))):
            return linear
        if fault := self._fault_of(design):
            raise InfeasibleError(
                f"The nonlinear model has no schedule for the target: {fault.rstrip('.')}.",
                remedies=[refusals.WIDER],
            )
        confidence = min(float(np.mean(design.misses <= 1)), SUREST_WITH_MISFIT)
        if confidence < asked:
            raise InfeasibleError(
                f"On the nonlinear model the confidence is {confidence:.0%}, and {asked:.0%} was "
                "asked for.",
                remedies=[practise, refusals.WIDER],
                confidence=confidence,
            )
        return replace(design.schedule, confidence=confidence)

    def record(self, result: MoveResult) -> None:
        """Take in how the last trial went."""
        self.trials += 1
        self.planner.heed(broken_off=bool(result.stray))
        self._stray = result.stray
        if not result.stray:
            stalled = self._last_reach < min(self._reach + _PROGRESS, 1)
            self._stalls = self._stalls + 1 if stalled else 0
            self._reach = max(self._reach, self._last_reach)
        if self._under_test is None:
            self._rehearsals += self._last_reach == 1 and not result.stray
        else:
            tested = self._tested[self._under_test]
            self._tested[self._under_test] = _Tested(tested.move, (*tested.results, result))

    def _deserves_another(self, tested: _Tested, left: int) -> bool:
        """A new schedule has more data behind it, but its evidence starts from nothing."""
        evidence, lacking = tested.evidence, self._trials_lacking(tested)
        if left < FEWEST_RUNS or lacking <= min(left, FEWEST_RUNS):
            return True
        if evidence is not None and evidence.runs == 1 and evidence.miss < _CLEARLY_POOR:
            return True
        if len(self._tested) >= _MOST_SCHEDULES:
            return lacking < float("inf")
        return len(self._tested) > 1 and lacking <= left

    def _test(self, index: int) -> Move:
        self._under_test, self._last_reach = index, 1.0
        return replace(self._tested[index].move, trial=self.trials + 1)

    def _is_ready(self, design: NonlinearDesign, left: int) -> bool:
        """Whether to stop exploring. What is left must be enough for the evidence."""
        if not self.planner.is_known(design.schedule):
            return False
        if self._rehearsals >= _REHEARSALS or left <= FEWEST_RUNS + 2:
            return True
        return bool((design.misses <= _TIGHTER[1]).mean() >= self._options.confidence)

    def _final(self, design: NonlinearDesign) -> Schedule | None:
        """A schedule that passes its check.

        The first is linear, if the data look linear or the nonlinear design fails. A linear
        model's filter copes better with coarse sensors.
        """
        holds = design.rests or not self._options.hold
        if not design.model.is_linear and holds and (quieter := design.if_quieter()):
            return quieter
        if (design.model.is_linear or design.fault) and not (self._tested or self._linear_failed):
            if linear := self._linear(_TIGHTER):
                return linear
            self._linear_failed = True
        return None if self._fault else design.schedule

    def _linear(self, shares: tuple[float, ...]) -> Schedule | None:
        """For the first of these shares of the target that can be met within the data."""
        problem, data = self.problem, self.experience.data()
        for share in shares:
            passing = (
                replace(each, covariance=share * each.covariance) for each in problem.waypoints
            )
            tighter = replace(
                problem, target_covariance=share * problem.target_covariance, waypoints=(*passing,)
            )
            with suppress(DdcsError):
                schedule = self._options.linear_design(data, tighter.unsized())
                if self.planner.is_known(schedule):
                    return replace(schedule, problem=problem)
        return None

    def _fault_of(self, design: NonlinearDesign) -> str:
        if self._options.hold and not design.rests:
            return "The plant cannot rest at the target, within its input limits."
        return design.fault or ""

    def _trials_lacking(self, tested: _Tested) -> float:
        """How many more it needs, if they go as its earlier ones did."""
        evidence = tested.evidence
        if evidence is None or (self._options.hold and evidence.held > HOLD_SLACK):
            return float("inf")
        needed = evidence.runs_needed(self._options.confidence)
        return float("inf") if needed is None else needed - evidence.runs

    def _best(self) -> int | None:
        """The tested schedule that is nearest to its proof, or else lands best."""
        ranks = [
            (self._trials_lacking(tested), tested.evidence.miss, i)
            for i, tested in enumerate(self._tested)
            if tested.evidence is not None
        ]
        return min(ranks)[-1] if ranks else None

    def _refusal(self, best: int | None) -> InfeasibleError:
        """What was reached, and whether more trials would help."""
        if best is not None and (evidence := self._tested[best].evidence):
            lacking = self._trials_lacking(self._tested[best])
            strays = self._options.hold and evidence.held > HOLD_SLACK
            return refusals.unproven(
                self.trials, evidence, self._options.confidence, lacking, strays=strays
            )
        if self._fault and self._rehearsals:
            return refusals.no_schedule(self.trials, self._fault)
        obstacle = self.planner.obstacle if self._stalls >= _MOST_STALLS else None
        return refusals.untested(self.trials, self._reach, obstacle, self._stray)
