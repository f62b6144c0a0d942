"""What would work instead of a request that was refused, found by designing for it.

The searches are generators: each item is better advice than the one before, so that whoever runs
out of time has the best so far. Past its deadline, a designer ends them with `BudgetSpent`.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from math import sqrt
from typing import NamedTuple

import numpy as np

from ddcs_ros.errors import DdcsError, InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.arrays import MAX_HORIZON
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.margins import Limit
from ddcs_ros.synthesis.core.naming import round_up
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.identification.estimate import fewest_noisy_samples
from ddcs_ros.synthesis.identification.posterior import Posterior
from ddcs_ros.synthesis.planning.chance.constraints import ChanceConstraints
from ddcs_ros.synthesis.planning.chance.search import search
from ddcs_ros.synthesis.planning.chance.steps import FeasibleSchedule, LimitViolation
from ddcs_ros.synthesis.planning.chance.warm_start import WarmStarts
from ddcs_ros.synthesis.planning.robust.designer import RobustDesign, RobustDesigner
from ddcs_ros.synthesis.planning.unconstrained import design_unconstrained

_LEAST_BLAME = 1e-4
_WORTHWHILE = 0.9
_LONG_HORIZON = 50
_DATA_FACTORS = (2, 4, 16)
_AMPLE_DATA = 100
_LOOSEST = 1e9
_NEAR_ENOUGH = 1.1
_PATIENCE = 10
"""After this much of `NominalDesigner.effort`, advice is no longer refined."""
_PLANTS_PATIENCE = 3


class Advice(NamedTuple):
    """A sentence on one change, and whether that change may help."""

    helps: bool
    text: str


def wider_bounds(violation: LimitViolation, spare: float) -> dict[Limit | Region | Waypoint, str]:
    """The bounds at fault, worst first, each with what would leave `spare` of its size unused.

    Those at fault are the ones that carry a price.
    """
    rows, prices = violation.rows, violation.prices
    least = _LEAST_BLAME * np.concatenate([prices, violation.on_waypoints]).max()
    priced = prices >= least
    blame = np.bincount(rows.owner, prices * priced)
    wider: dict[Limit | Region | Waypoint, str] = {}
    for i in np.argsort(-blame)[: np.count_nonzero(blame)]:
        size = rows.size[priced & (rows.owner == i)].max()
        bound, amount = rows.bounds[i], (violation.slack + spare) * size
        wider[bound] = (
            str(_widened(bound, amount))
            if isinstance(bound, Limit)
            else f"{bound.name} smaller by {round_up(amount):g} on every side"
        )
    for waypoint, price in zip(rows.problem.waypoints, violation.on_waypoints, strict=True):
        if price >= least:
            multiple = round_up(1 + violation.slack + spare)
            wider[waypoint] = f"{multiple:g} times the covariance of {waypoint.name}"
    return wider


def horizon_advice(violation: LimitViolation, deadline: float) -> Iterator[Advice]:
    """Try twice the horizon, then four times a short one if that brought the limits nearer.

    A time-varying model says nothing of further steps, and a route ties the plan to its steps or to
    a way. Those get no advice.
    """
    rows, slack = violation.rows, violation.slack
    for factor in (2, 4) if rows.problem.horizon <= _LONG_HORIZON else (2,):
        steps = factor * rows.problem.horizon
        if (
            rows.model.horizon
            or rows.problem.has_route
            or steps > MAX_HORIZON
            or time.thread_time() > deadline
        ):
            return
        try:
            with np.errstate(all="ignore"):
                found = _at_horizon(rows, factor, deadline)
        except DdcsError:
            return
        if isinstance(found, FeasibleSchedule):
            yield Advice(
                True, f"A longer horizon helps: {steps} steps keep the limits as they are."
            )
            return
        if found.slack > _WORTHWHILE * slack:
            text = f"A longer horizon does not help enough: {steps} steps fall about as far short."
            yield Advice(False, text)
            return
        yield Advice(True, f"A longer horizon helps, but {steps} steps are still too few.")
        slack = found.slack


def target_multiples(
    designer: RobustDesigner, problem: SizedProblem, failed: RobustDesign | None
) -> Iterator[float]:
    """Ever smaller multiples of the target for which the same request succeeds.

    Step up by as much as each attempt missed, or blindly where there was none; then bisect.
    """

    def outcome(multiple: float) -> RobustDesign | None:
        designer.nominal.warm = WarmStarts()  # The user's request will start cold too.
        target = multiple * problem.target_covariance
        return _outcome(designer, replace(problem, target_covariance=target))

    high, latest = 1.0, failed
    for turn in count():
        if high >= _LOOSEST:
            return
        step = max(latest.ratio, 1 + 0.02 * 2**turn) if latest else 2.0 ** (2**turn)
        low, high = high, round_up(min(high * step, _LOOSEST))
        if _succeeded(designer, latest := outcome(high)):
            break
    yield high
    while high > 1.01 * _NEAR_ENOUGH * low and designer.nominal.effort < _PATIENCE:
        middle = round_up(sqrt(low * high))
        if _succeeded(designer, outcome(middle)):
            yield (high := middle)
        else:
            low = middle


def data_advice(
    designer: RobustDesigner,
    posterior: Posterior,
    problem: SizedProblem,
    failed: RobustDesign | None,
) -> Iterator[Advice]:
    """Whether more data would help, from designs for the uncertainty that they would leave."""

    def enough(factor: int) -> bool:
        draw = partial(posterior.draw, data_factor=factor)
        return _succeeded(designer, _outcome(replace(designer, draw=draw), problem))

    def record(factor: int) -> Advice:
        samples = posterior.samples * factor
        return Advice(
            True, f"More data would help: record {samples:,} samples, or excite the plant more."
        )

    def maybe(reason: str) -> Advice:
        return Advice(True, f"More data may help: {reason}.")

    if failed:
        yield maybe("the fitted model meets the target, but that model is still uncertain")
        if designer.nominal.effort >= _PATIENCE:
            return
    if failed and enough(_AMPLE_DATA):
        yield record(_AMPLE_DATA)
        for factor in _DATA_FACTORS:
            if designer.nominal.effort < _PATIENCE and enough(factor):
                yield record(factor)
                return
    elif posterior.samples < 4 * fewest_noisy_samples(*designer.nominal.model.B.shape):
        yield maybe("so few samples say little of what the plant can do")
    elif _some_plant_could(designer, problem):
        yield maybe("the target is near the limit of what this plant can do")
    else:
        text = "More data would not help: the plant's own noise or the limits are the obstacle."
        yield Advice(False, text)


def _outcome(designer: RobustDesigner, problem: SizedProblem) -> RobustDesign | None:
    try:
        return designer.attempt(problem)
    except (InfeasibleError, VerificationError):
        return None


def _succeeded(designer: RobustDesigner, attempt: RobustDesign | None) -> bool:
    return attempt is not None and attempt.confidence >= designer.confidence


def _some_plant_could(designer: RobustDesigner, problem: SizedProblem) -> bool:
    """Whether one of the most favourable plants that the data allow could meet the target."""
    plants = designer.draw(20, 0)
    white = inverse_root(problem.target_covariance)
    noise = np.linalg.eigvalsh(white @ plants.process_covariance @ white.T)[:, -1]
    authority = np.linalg.norm(white @ plants.B, axis=(1, 2))
    effort = 0
    for index in dict.fromkeys([np.argmax(authority), *np.argsort(noise)[:2]]):
        model = plants.model(int(index))
        nominal = replace(designer.nominal, model=model, effort=0, way=None, warm=WarmStarts())
        with suppress(InfeasibleError, VerificationError):
            nominal(problem, "auto")
            return True
        if (effort := effort + nominal.effort) >= _PLANTS_PATIENCE:
            break
    return False


def _at_horizon(
    rows: ChanceConstraints, factor: int, deadline: float
) -> FeasibleSchedule | LimitViolation:
    problem = rows.problem
    longer = replace(
        problem,
        horizon=factor * problem.horizon,
        state_weight=np.repeat(problem.state_weight, factor, axis=0),
        input_weight=np.repeat(problem.input_weight, factor, axis=0),
    )
    start = design_unconstrained(rows.model, longer)
    found = search(
        ChanceConstraints(start, rows.sizes), start, "auto", any_plan=True, deadline=deadline
    )
    assert found is not None
    return found


def _widened(limit: Limit, amount: float) -> Limit:
    """Outwards by `amount`, and on to a round number."""
    unit = 10 ** (np.floor(np.log10(amount)) - 1)
    edge = np.ceil((limit.sign * limit.value + amount) / unit) * unit
    return replace(limit, value=float(limit.sign * edge))
