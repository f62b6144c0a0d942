"""Designs made while searching, where a failure is common and needs no explaining."""

from dataclasses import dataclass, replace

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.check import limit_breach
from ddcs_ros.synthesis.design import design
from ddcs_ros.synthesis.model import Model
from ddcs_ros.synthesis.problem import Limits, SizedProblem
from ddcs_ros.synthesis.schedule import Schedule


def unlimited(problem: SizedProblem) -> SizedProblem:
    """The same problem with no limits."""
    n, m = len(problem.state_reference), len(problem.input_reference)
    return replace(problem, limits=Limits().sized(n, m))


@dataclass(eq=False)
class Prober:
    """`design`, without the long solves that ask whether more steps would keep the limits."""

    model: Model
    effort: int = 0
    """A count of the designs in which limits bound, which can take a thousand times as long.

    A failure over a long horizon is the slowest, and counts as several.
    """

    def __call__(self, problem: SizedProblem, solver: str) -> Schedule:
        free = replace(design(self.model, unlimited(problem), solver=solver), problem=problem)
        if not limit_breach(free):
            return free
        self.effort += 1
        if (schedule := _within_limits(free, solver)) is None:
            self.effort += problem.horizon // 50
            raise InfeasibleError("The limits cannot be kept.")
        return schedule


def _within_limits(free: Schedule, solver: str) -> Schedule | None:
    # These load the convex solvers, which the controller must start without.
    from ddcs_ros.synthesis.chance.constraints import Constraints
    from ddcs_ros.synthesis.chance.plan import Shortfall
    from ddcs_ros.synthesis.chance.refusal import require_ends_within
    from ddcs_ros.synthesis.chance.search import search

    require_ends_within(free.model, free.problem)
    with np.errstate(all="ignore"):
        found = search(Constraints(free), free, solver)
    return None if isinstance(found, Shortfall) else found.schedule
