"""Why there is no schedule with memory, and what would help."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcs_ros.errors import DdcsError, InfeasibleError
from ddcs_ros.synthesis.core.arrays import as_text
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.margins import (
    Limit,
    breached_limit,
    finite_limits,
    quantile,
    signals,
    worst_breach,
)
from ddcs_ros.synthesis.core.naming import mention, mentions, round_up
from ddcs_ros.synthesis.core.passing import hardest_waypoint, route_misses
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.memory.estimate import MemoryEstimate
from ddcs_ros.synthesis.planning.memory.design import (
    SUREST_WITH_MISFIT,
    MemoryOutcome,
    try_with_memory,
)
from ddcs_ros.synthesis.planning.memory.mean_plan import longest_within_limits
from ddcs_ros.synthesis.planning.refusal import ADVICE_SECONDS, percent

_AMPLE_DATA = 16
_PLANTS = 100
_LOOSEST = 1e6
_TRIES = 3
_NEAR_A_LIMIT = 0.5
_CURVED = (
    "Part of that noise comes from friction or nonlinearity. A gentler experiment, nearer to the "
    "target, may show less of it."
)
_SHORT = 0.7
"""A plan that ends this many of the target's deviations away takes up half of the target."""


def memory_refusals(
    estimate: MemoryEstimate, outcome: MemoryOutcome, confidence: float
) -> Iterator[DdcsError]:
    """The verdict on an `outcome` that lacks `confidence`, and then with a target that works."""
    schedule, problem = outcome.schedule, outcome.schedule.problem
    with np.errstate(all="ignore"):
        plants = outcome.estimate.draw(problem, _PLANTS, 0) if problem.waypoints else None
        waypoint = plants and hardest_waypoint(plants, schedule.output_feedback(), problem)
        refusal = _likeliest_cause(outcome, confidence).replace(
            consequence=f"The {f'waypoint {waypoint}' if waypoint else 'target'} cannot be met "
            f"with confidence {percent(confidence)}: the best schedule found reaches "
            f"{percent(_reached(outcome))}.",
            confidence=_reached(outcome),
        )
    yield refusal
    multiple, deadline = 1.0, time.thread_time() + ADVICE_SECONDS
    for _ in range(0 if worst_breach(schedule) or refusal.certain or waypoint else _TRIES):
        multiple *= 1.1 * max(float(np.quantile(outcome.misses, confidence)), 1.1)
        if multiple > _LOOSEST or time.thread_time() >= deadline:
            return
        multiple = round_up(multiple)
        wider = replace(problem, target_covariance=multiple * problem.target_covariance)
        try:
            outcome = try_with_memory(estimate, wider, confidence)
        except InfeasibleError:  # That is about a problem which nobody asked for.
            return
        if outcome.meets(confidence):
            remedy = f"A target that would do is {multiple:g} times target_covariance."
            yield refusal.replace(remedies=(remedy, *refusal.remedies), target_multiple=multiple)
            return


def require_attainable(estimate: MemoryEstimate, confidence: float) -> None:
    """Raise `InfeasibleError` for a confidence that no schedule can have, given the misfit."""
    if confidence > SUREST_WITH_MISFIT and estimate.misfit.size.any():
        raise InfeasibleError(
            "The plant is not quite linear, so its data support a confidence of "
            f"{percent(SUREST_WITH_MISFIT)} at most.",
            remedies=[f"Set confidence to {SUREST_WITH_MISFIT} or less."],
            certain=True,
        )


def exact_with_misfit(estimate: MemoryEstimate) -> InfeasibleError:
    """The refusal of `terminal: exact` for a plant that is fully measured, but not quite linear."""
    name, load = _worst_load(estimate)
    return InfeasibleError(
        f"The plant is too far from linear for terminal: exact: {load}.",
        remedies=[
            "Use terminal: at_most.",
            "Or set memory: 0, whose confidence assumes that the plant is linear.",
        ],
        signals=[name],
    )


def _worst_load(estimate: MemoryEstimate) -> tuple[str, str]:
    """The input with the largest misfit, and a clause on it."""
    worst = int(np.argmax(estimate.misfit.size))
    name, size = estimate.input_names[worst], estimate.findings.misfit[worst]
    where = mention(estimate, "input", name)
    return name, f"friction, drift or curvature act like a load of {size:.2g} on {where}"


def _reached(outcome: MemoryOutcome) -> float:
    return 0.0 if outcome.fault else outcome.schedule.confidence or 0.0


def _likeliest_cause(outcome: MemoryOutcome, confidence: float) -> InfeasibleError:
    """Take away what is uncertain, a part at a time, and see at which point the schedule works."""
    schedule, estimate, problem = outcome.schedule, outcome.estimate, outcome.schedule.problem
    if outcome.fault:
        return _on_the_model(
            schedule,
            outcome.fault,
            max(estimate.findings.delays),
            curved=bool(estimate.misfit.size.any()),
        )
    surer = estimate.draw(problem, _PLANTS, 0, data_factor=_AMPLE_DATA)
    enough = np.mean(route_misses(surer, schedule.output_feedback(), problem) <= 1) >= confidence
    if enough or not estimate.misfit.size.any():
        return InfeasibleError(
            "The data leave the model too uncertain for this target.",
            remedies=["Record more samples, or excite the plant more strongly."],
            more_data=True,
        )
    name, load = _worst_load(estimate)
    return InfeasibleError(
        f"The plant is too far from linear for this target: {load}.",
        remedies=["Record the data nearer to the target, or lengthen the horizon."],
        signals=[name],
    )


def _on_the_model(schedule: Schedule, fault: str, delay: int, *, curved: bool) -> InfeasibleError:
    """Why the schedule fails even on the fitted model."""
    problem, names = schedule.problem, mentions(schedule.model)
    if breach := worst_breach(schedule):
        if problem.horizon > (longest := longest_within_limits(schedule.model.n_inputs)):
            return InfeasibleError(
                "The horizon is too long to plan within limits that bind: with memory and "
                f"{schedule.model.n_inputs} input(s), it may then have {longest} steps at most.",
                remedies=[f"Shorten the horizon to {longest}, or widen the limit."],
                notes=[breach],
            )
        remedy = "Widen that limit" if breached_limit(schedule) else "Leave it more room"
        return InfeasibleError(breach, remedies=[f"{remedy}, or lengthen the horizon."])
    error = schedule.means[-1] - problem.target_mean
    if np.linalg.norm(inverse_root(problem.target_covariance) @ error) > _SHORT:
        worst = int(np.argmax(error**2 / problem.target_covariance.diagonal()))
        binding = _binding_limits(schedule)
        late = f", with a delay of {delay} step(s)" if delay else ""
        obstacle = f" within the limit {binding[0]}" if binding else late
        return InfeasibleError(
            f"The target cannot be reached in {problem.horizon} step(s){obstacle}: "
            f"{names[worst]} gets to {schedule.means[-1, worst]:.4g}.",
            remedies=[_for_more_reach(schedule) if binding else "Lengthen the horizon."],
        )
    ratios = schedule.covariances[-1].diagonal() / problem.target_covariance.diagonal()
    worst = int(np.argmax(ratios))
    if ratios.sum() < 1 - _SHORT**2:
        return InfeasibleError(
            f"The best design for the model with memory fails its check: {fault}.",
            remedies=["Record more samples, or try another horizon."],
            more_data=True,
        )
    return InfeasibleError(
        f"Noise and disturbances are too large for this target: they leave {names[worst]} with a "
        f"standard deviation of {np.sqrt(schedule.covariances[-1, worst, worst]):.2g}, where the "
        f"target has {np.sqrt(problem.target_covariance[worst, worst]):.2g}.",
        remedies=[
            "Lessen the noise, or sample faster.",
            *([_CURVED] if curved else []),
        ],
    )


def _for_more_reach(schedule: Schedule) -> str:
    """More time is of no use where the limits cannot even keep the plant at the target."""
    problem = schedule.problem
    resting = schedule.law.hold.equilibrium(problem.target_mean)[1]
    if ((resting < problem.limits.input_min) | (resting > problem.limits.input_max)).any():
        return f"Widen the input limits: resting at the target alone takes {as_text(resting)}."
    return "Lengthen the horizon, or widen that limit."


def _binding_limits(schedule: Schedule) -> list[Limit]:
    """Those that the schedule comes near to, for how far the signal moves."""
    moments, z = signals(schedule), quantile(schedule.problem.limits.risk)
    binding = []
    for limit in finite_limits(schedule.model, schedule.problem.limits):
        mean, std = (moment[:, limit.index] for moment in moments[limit.kind])
        room = (limit.sign * (limit.value - mean) - z * std).min()
        if room < _NEAR_A_LIMIT * max(np.ptp(mean), abs(limit.value - mean[0])):
            binding.append(limit)
    return binding
