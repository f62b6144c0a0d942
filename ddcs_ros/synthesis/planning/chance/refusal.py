"""Why the limits cannot be kept, and what would help."""

from dataclasses import replace

import numpy as np

from ddcs_ros.errors import DdcsError, InfeasibleError
from ddcs_ros.synthesis.core.arrays import MAX_HORIZON
from ddcs_ros.synthesis.core.margins import Limit, finite_limits, quantile
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.search import search
from ddcs_ros.synthesis.planning.chance.steps import FeasibleSchedule, LimitViolation
from ddcs_ros.synthesis.planning.unconstrained import design_unconstrained

_LEAST_BLAME = 1e-4
_WORTHWHILE = 0.9
_LONG_HORIZON = 50


def require_ends_within(model: Model, problem: SizedProblem) -> None:
    """The first and the last step are given, so no schedule can mend a breach there."""
    exact = problem.terminal == "exact"
    ends = (
        ("initial", problem.initial_mean, problem.initial_covariance, True),
        ("target", problem.target_mean, problem.target_covariance * exact, exact),
    )
    z = quantile(problem.limits.risk)
    for limit in finite_limits(model, problem.limits):
        for end, mean, covariance, spread in ends if limit.kind == "state" else ():
            std = np.sqrt((covariance + model.sensor_covariance)[limit.index, limit.index])
            reach = mean[limit.index] + limit.sign * z * std
            if limit.sign * (reach - limit.value) > 0:
                keys = f"{end}_mean or {end}_covariance" if spread else f"{end}_mean"
                raise InfeasibleError(
                    f"The limit {limit} cannot be kept: at a risk of {problem.limits.risk:g}, the "
                    f"{end} state already reaches {reach:.6g}. A longer horizon does not help; "
                    f"widen the limit, or change {keys}."
                )


def too_tight(
    rows: ChanceConstraints, violation: LimitViolation, spare: float = 1e-3
) -> InfeasibleError:
    """The error for limits that fall short. Those at fault are the ones that carry a price.

    The limits that it suggests leave the share `spare` of their size to spare.
    """
    priced = violation.prices >= _LEAST_BLAME * violation.prices.max()
    blame = np.bincount(rows.owner, violation.prices * priced)
    limits, wider = [], []
    for i in np.argsort(-blame)[: np.count_nonzero(blame)]:
        size = rows.size[priced & (rows.owner == i)].max()
        limits.append(rows.limits[i])
        wider.append(_widened(rows.limits[i], (violation.slack + spare) * size))
    return InfeasibleError(
        f"The limit{'s' * (len(limits) > 1)} {_listed(limits)} cannot be kept at a risk of "
        f"{rows.problem.limits.risk:g} while reaching the target in {rows.problem.horizon} "
        f"step(s). It would take {_listed(wider)}. {_about_the_horizon(rows, violation.slack)}"
    )


def _about_the_horizon(rows: ChanceConstraints, slack: float) -> str:
    """Try twice the horizon, then four times a short one if that brought the limits nearer."""
    if rows.model.horizon is not None:
        return "Whether a longer horizon helps is unknown: the model ends at this one."
    for factor in (2, 4) if rows.problem.horizon <= _LONG_HORIZON else (2,):
        steps = factor * rows.problem.horizon
        try:
            found = _at_horizon(rows, factor) if steps <= MAX_HORIZON else None
        except DdcsError:
            found = None
        if found is None:
            return f"Whether a longer horizon helps is unknown: {steps} steps could not be solved."
        if isinstance(found, FeasibleSchedule):
            return f"A longer horizon helps: {steps} steps keep the limits as they are."
        if found.slack > _WORTHWHILE * slack:
            return f"A longer horizon does not help enough: {steps} steps leave as much lacking."
        slack = found.slack
    return f"A longer horizon helps, but {steps} steps are still too few."


def _at_horizon(rows: ChanceConstraints, factor: int) -> FeasibleSchedule | LimitViolation:
    problem = rows.problem
    longer = replace(
        problem,
        horizon=factor * problem.horizon,
        state_weight=np.repeat(problem.state_weight, factor, axis=0),
        input_weight=np.repeat(problem.input_weight, factor, axis=0),
    )
    start = design_unconstrained(rows.model, longer)
    return search(ChanceConstraints(start, rows.sizes), start, "auto", any_plan=True)


def _widened(limit: Limit, amount: float) -> Limit:
    """Outwards by `amount`, and on to a round number."""
    unit = 10 ** (np.floor(np.log10(amount)) - 1)
    edge = np.ceil((limit.sign * limit.value + amount) / unit) * unit
    return replace(limit, value=float(limit.sign * edge))


def _listed(limits: list[Limit]) -> str:
    *others, last = map(str, limits)
    return f"{', '.join(others)} and {last}" if others else last
