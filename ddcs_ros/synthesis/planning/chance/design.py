"""The optimal schedule when limits bind. docs/limits.md derives the method."""

import numpy as np

from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.refusal import require_ends_within, too_tight
from ddcs_ros.synthesis.planning.chance.search import search
from ddcs_ros.synthesis.planning.chance.steps import LimitViolation


def design_within_limits(
    model: Model, problem: SizedProblem, *, solver: str, unconstrained: Schedule
) -> Schedule:
    """The schedule of least cost that passes no limit at any step with more than the risk.

    `unconstrained` is the optimum without the limits. The result has passed the check.

    Raises:
        InfeasibleError: naming the limits at fault, values that would do, and whether a longer
            horizon helps.
        VerificationError: if the solvers find neither a schedule nor that there is none.
    """
    require_ends_within(model, problem)
    with np.errstate(all="ignore"):
        rows = ChanceConstraints(unconstrained)
        found = search(rows, unconstrained, solver)
        if isinstance(found, LimitViolation):
            raise too_tight(rows, found)
    return found.schedule
