"""Designs made while searching, where a failure is common and needs no explaining."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import Limits, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.refusal import require_ends_within, too_tight
from ddcs_ros.synthesis.planning.chance.search import search
from ddcs_ros.synthesis.planning.chance.steps import LimitViolation
from ddcs_ros.synthesis.planning.check import limit_breach
from ddcs_ros.synthesis.planning.design import design

_SPARE = 0.05
"""Room in suggested limits, since a design within them may need a tighter target again."""


def unlimited(problem: SizedProblem) -> SizedProblem:
    """The same problem with no limits."""
    n, m = len(problem.state_reference), len(problem.input_reference)
    return replace(problem, limits=Limits().sized(n, m))


@dataclass(eq=False)
class NominalDesigner:
    """`design`, without the long solves that ask whether more steps would keep the limits."""

    model: Model
    effort: int = 0
    """A count of the designs in which limits bound, which can take a thousand times as long.

    A failure over a long horizon is the slowest, and counts as several.
    """
    explain: Callable[[], InfeasibleError] | None = None
    """Gives the full error for the first design whose limits fell short."""

    def __call__(self, problem: SizedProblem, solver: str) -> Schedule:
        free = replace(design(self.model, unlimited(problem), solver=solver), problem=problem)
        if not limit_breach(free):
            return free
        self.effort += 1
        return self._within_limits(free, solver)

    def _within_limits(self, free: Schedule, solver: str) -> Schedule:
        require_ends_within(free.model, free.problem)
        with np.errstate(all="ignore"):
            rows = ChanceConstraints(free)
            found = search(rows, free, solver)
        if isinstance(found, LimitViolation):
            self.effort += free.horizon // 50
            self.explain = self.explain or partial(too_tight, rows, found, _SPARE)
            raise InfeasibleError("The limits cannot be kept.")
        return found.schedule
