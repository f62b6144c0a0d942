"""The optimal schedule when limits bind. docs/limits.md derives the method."""

import numpy as np

from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.search import search
from ddcs_ros.synthesis.planning.chance.steps import LimitViolation
from ddcs_ros.synthesis.planning.check import require_ends_within


def design_within_limits(unconstrained: Schedule, solver: str) -> Schedule | LimitViolation:
    """The schedule of least cost that passes no limit at any step with more than the risk.

    `unconstrained` is the optimum without the limits. The result has passed the check, or says how
    far the limits would have to widen.

    Raises:
        InfeasibleError: if the initial or the target state already breaks a limit.
        VerificationError: if the solvers find neither a schedule nor that there is none.
    """
    require_ends_within(unconstrained.model, unconstrained.problem)
    with np.errstate(all="ignore"):
        found = search(ChanceConstraints(unconstrained), unconstrained, solver)
    return found if isinstance(found, LimitViolation) else found.schedule
