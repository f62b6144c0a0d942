"""Designs made while searching, where a failure is common and needs no explaining."""

import math
import time
from dataclasses import dataclass, field, replace

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import Limits, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.design import binds, design_within_limits
from ddcs_ros.synthesis.planning.chance.steps import BudgetSpent, LimitViolation
from ddcs_ros.synthesis.planning.chance.warm_start import WarmStarts
from ddcs_ros.synthesis.planning.unconstrained import design_unconstrained


def unlimited(problem: SizedProblem) -> SizedProblem:
    """The same problem with no limits and no route."""
    n, m = len(problem.state_reference), len(problem.input_reference)
    return replace(problem, limits=Limits().sized(n, m), waypoints=(), keep_out=())


@dataclass(eq=False)
class NominalDesigner:
    """The optimal schedule for one model, with no search for advice where there is none.

    Attributes:
        effort: a count of the designs in which limits bound, which can take a thousand times as
            long. A failure over a long horizon is the slowest, and counts as several.
        seconds: the processor time that those designs took.
        violation: of the first design whose limits could not be kept.
        deadline: the `time.thread_time()` after which no design is begun.
        limited_deadline: that after which none in which limits bind is begun or continued.
        way: the means of the last design in which bounds bound. The next takes the same sides.
        warm: where those designs ended. The next starts from the nearest.
    """

    model: Model
    effort: int = 0
    seconds: float = 0.0
    violation: LimitViolation | None = None
    deadline: float = math.inf
    limited_deadline: float = math.inf
    way: Array | None = None
    warm: WarmStarts = field(default_factory=WarmStarts)

    def __call__(self, problem: SizedProblem, solver: str) -> Schedule:
        """The checked schedule for `problem`.

        Raises:
            InfeasibleError, VerificationError: if none is found.
            BudgetSpent: if a deadline has passed.
        """
        if time.thread_time() > self.deadline:
            raise BudgetSpent
        free = design_unconstrained(self.model, problem, solver=solver)
        if not binds(free):
            return free
        if (began := time.thread_time()) > self.limited_deadline:
            raise BudgetSpent
        self.effort += 1
        found = design_within_limits(free, solver, self.way, self.limited_deadline, self.warm)
        self.seconds += time.thread_time() - began
        if isinstance(found, LimitViolation):
            self.effort += free.horizon // 50
            self.violation = self.violation or found
            raise InfeasibleError("The limits cannot be kept.")
        self.way = found.means
        return found
