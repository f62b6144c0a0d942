"""The optimal schedule when limits or a route bind. docs/limits.md derives the method."""

from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.margins import measured_covariances, worst_breach
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.search import search
from ddcs_ros.synthesis.planning.chance.steps import (
    FeasibleSchedule,
    LimitViolation,
    cheapest,
    revised,
    total_cost,
)
from ddcs_ros.synthesis.planning.chance.warm_start import WarmStarts
from ddcs_ros.synthesis.planning.check import require_ends_within, target_miss
from ddcs_ros.synthesis.planning.detours import detours, no_way_through
from ddcs_ros.synthesis.planning.normalization import mean_problem, normalize
from ddcs_ros.synthesis.solvers.mean_qp import MeanProgram, solve_constrained_mean_qp

_NEARLY_FREE = 1.01
"""No other way is tried once one costs at most this multiple of what no regions would."""


def binds(unconstrained: Schedule) -> bool:
    """Whether it will not do. The mean is to pass through each waypoint's, however wide that is."""
    return bool(unconstrained.problem.waypoints or worst_breach(unconstrained))


def design_within_limits(
    unconstrained: Schedule,
    solver: str,
    way: Array | None = None,
    deadline: float = inf,
    warm: WarmStarts | None = None,
) -> Schedule | LimitViolation:
    """The schedule of least cost that keeps the limits and the route, at their risk.

    `unconstrained` is the optimum without them. The result has passed the check, or says how far
    they would have to give way. If the means `way` are given, only their sides of the regions are
    tried. Without regions, whose planes move with the way, Newton's method starts from `warm`.

    Raises:
        InfeasibleError: if an end already breaks a bound, or no mean plan is left.
        VerificationError: if the solvers find neither a schedule nor that there is none.
        BudgetSpent: as for `search`.
    """
    require_ends_within(unconstrained.model, unconstrained.problem)
    best, violations, failure = None, [], None
    with np.errstate(all="ignore"):
        free = _through_waypoints(unconstrained)
        if not (worst_breach(free) or target_miss(free)):
            return free
        rows, warm = ChanceConstraints(free), None if free.problem.keep_out else warm
        for path in _ways(rows, free) if way is None else [way]:
            try:
                along = rows.along(path, measured_covariances(free))
                found = search(
                    along,
                    free,
                    solver,
                    rival=best.cost if best else inf,
                    deadline=deadline,
                    warm=warm,
                )
            except VerificationError as error:
                failure = error
                continue
            if isinstance(found, LimitViolation):
                violations.append(found)
            elif isinstance(found, FeasibleSchedule):
                best = cheapest(best, found)
                if found.cost <= _NEARLY_FREE * total_cost(free):
                    break
    if best is not None:
        return best.schedule
    if violations:
        return min(violations, key=lambda violation: violation.slack)
    raise failure or no_way_through(free.problem, free.means)


def _ways(rows: ChanceConstraints, free: Schedule) -> list[Array]:
    tube = rows.z * np.median(deviations(measured_covariances(free)), axis=0)
    return detours(free.problem, free.means, tube)


def _through_waypoints(unconstrained: Schedule) -> Schedule:
    """With the cheapest mean plan that passes them.

    Raises:
        InfeasibleError: naming the first that the inputs cannot reach.
    """
    problem = unconstrained.problem

    def passing(count: int) -> tuple[Array, Array] | None:
        some = replace(problem, waypoints=tuple(in_order[:count]))
        mean = MeanProgram(
            normalize(unconstrained.model, some), mean_problem(unconstrained.model, some)
        )
        no_rows = sparse.csr_matrix((0, len(mean.slopes)))
        unit = total_cost(unconstrained) + mean.cost_unit * (mean.fixed**2).max()
        solution = solve_constrained_mean_qp(mean, no_rows, np.empty(0), unit or 1.0)
        return solution and mean.read(solution[0])

    in_order = sorted(problem.waypoints, key=lambda waypoint: waypoint.step)
    if not in_order:
        return unconstrained
    if plan := passing(len(in_order)):
        return revised(unconstrained, unconstrained.gains, plan)
    waypoint = next(each for i, each in enumerate(in_order, 1) if not passing(i))
    raise InfeasibleError(
        f"The mean of the waypoint {waypoint} cannot be reached on the way to the target: the "
        "inputs have too few steps before it or after it.",
        remedies=["Give it another step, or fewer states."],
    )
