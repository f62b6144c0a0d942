"""Practice on a plant that nothing resets: between the trials, it is brought back to its start."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from ddcs_ros.control.plan import is_at_start
from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.moves import RETURN, Move, MoveResult
from ddcs_ros.control.practice.session import Practice, PracticeOptions
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array, as_text
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule

_MOST_RETURNS = 4
"""In a row. Those that were to go only a part of the way count for half."""


@dataclass(frozen=True, eq=False)
class PracticeRequest:
    """The question of what to do next.

    Attributes:
        state: where the plant is.
        data: the transitions since the last request.
        is_first: whether `data` is the whole experiment, with which all begins afresh.
        goal: a new problem; None if the last one still stands.
        from_here: whether that goal starts wherever the plant comes to rest.
        result: of the last move; None if that was not run.
    """

    options: PracticeOptions
    state: Array
    data: Dataset | None
    is_first: bool = False
    goal: SizedProblem | None = None
    from_here: bool = False
    result: MoveResult | None = None


class PracticeWithoutResets:
    """Answers each request with a move, and at last with the schedule. It is slow."""

    def __init__(self) -> None:
        self._experience: Experience
        self._practice: Practice
        self._move: Move | None = None
        self._from_here = self._later_goal = False
        self._returns, self._longest = 0.0, 0

    def answer(self, request: PracticeRequest) -> Move | Schedule:
        """A trial or the schedule if the plant is at its start, and else the way there.

        Raises:
            DdcsError: if there will be no schedule.
        """
        if request.data is not None and request.is_first:
            self._experience = Experience(request.data)
        elif request.data is not None:
            self._experience.add(request.data)
        if request.goal is not None:
            self._from_here, self._later_goal = request.from_here, not request.is_first
            self._begin(request.goal, request)
        elif request.result is not None and self._move is not None:
            self._record(self._move, request.result)
        elif self._from_here:  # It has moved on, and nothing was tried yet.
            self._begin(self._practice.problem, request)
        answer = self._next(request.state)
        self._move = answer if isinstance(answer, Move) else None
        return answer

    def _begin(self, goal: SizedProblem, request: PracticeRequest) -> None:
        if self._from_here:
            goal = replace(goal, initial_mean=self._experience.rest_near(request.state, goal))
        self._practice = Practice(self._experience, goal, request.options)
        self._move, self._returns = None, 0.0
        self._longest = max(self._longest, goal.horizon)  # so that no goal hurries the way back

    def _record(self, move: Move, result: MoveResult) -> None:
        self._from_here = False
        if move.kind == RETURN:
            self._returns += 1 if move.reach == 1 else 0.5
        else:
            self._practice.record(result)
            self._returns = 0.0

    def _next(self, state: Array) -> Move | Schedule:
        """The way back comes first, so that a refusal too finds the plant at its start."""
        practice, problem = self._practice, self._practice.problem
        noise = self._experience.model(fresh=False).noise_near(problem.initial_mean)
        if self._from_here or is_at_start(problem, noise, state):
            if self._later_goal and not practice.trials:
                with suppress(InfeasibleError):
                    return practice.without_trials()
            return practice.next()
        lost = (
            f"The plant cannot be brought back to its start, {as_text(problem.initial_mean)}: "
            f"it is at {as_text(state)}"
        )
        remedy = (
            "Choose a start at which the plant can rest, and which its inputs can take it back to; "
            "or widen problem.initial_covariance."
        )
        if self._returns >= _MOST_RETURNS:
            raise InfeasibleError(f"{lost} after several tries.", remedies=[remedy])
        try:
            return practice.planner.returning(state, practice.trials, self._longest)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"{lost}.", consequence=error.cause, remedies=[remedy], more_data=error.more_data
            ) from None
