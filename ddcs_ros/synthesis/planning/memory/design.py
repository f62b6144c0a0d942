"""The method `robust` with memory: search for a design, then test it on fresh plants."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.margins import worst_breach
from ddcs_ros.synthesis.core.naming import mention
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.passing import route_misses
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.memory.estimate import MemoryEstimate
from ddcs_ros.synthesis.planning.check import require_ends_within, target_miss
from ddcs_ros.synthesis.planning.memory.candidates import Candidate, CandidateDesigner
from ddcs_ros.synthesis.planning.memory.search import cheapest, widest_margin
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting
from ddcs_ros.synthesis.planning.robust.backoff import backed_off, overrun_warnings, overruns

SUREST_WITH_MISFIT = 0.99
"""The family of plants is then a judgement, and cannot vouch for rarer misses."""
HOLD_SLACK = 2.0
"""The hold promises nothing, but must not be further off the target than this."""

_AIM = 0.85
"""The share of the target that the cheapest design uses. The rest allows for a wrong order."""
_ROOMY = 0.5
"""A cautious design that uses more of the target than this is tried again with less stress."""
_STRESSES = (1.0, 0.4)
_HARSH_SHARE = 0.9
_OPERATIONS = 4e8
"""Of one test on the plants of a search. It sets how many there are."""
_BATCH = 500
_LIMIT_PLANTS, _BACK_OFFS = 40, 3
_HOLD_PLANTS = 15


@dataclass(frozen=True, eq=False)
class MemoryOutcome:
    """The best schedule with memory that was found, which states its confidence.

    Attributes:
        misses: on each of the plants of its test, the multiple of the target that it met.
        fault: how it fails its check on the model itself, if it does.
    """

    schedule: Schedule
    estimate: MemoryEstimate
    misses: Array
    fault: str | None

    def meets(self, confidence: float) -> bool:
        """Whether it passes its check, and has that confidence."""
        return self.fault is None and (self.schedule.confidence or 0) >= confidence


def try_with_memory(
    estimate: MemoryEstimate, problem: SizedProblem, confidence: float
) -> MemoryOutcome:
    """Seek a schedule with memory that the real plant meets with probability `confidence`.

    Where the plant looks linear and stays within the data, it is the cheapest that is found.
    Elsewhere the cheapest is the most fragile, and it is the one with the widest margin.

    Raises:
        InfeasibleError: for `terminal: exact`, or if no design can be computed at all.
    """
    require_at_most(problem)
    best = None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        estimate = estimate.resting_at_target(problem)
        require_ends_within(estimate.model, problem)
        for designer, candidate in _candidates(estimate, problem, confidence):
            outcome = _tested(estimate, designer, candidate, confidence)
            best = min(best or outcome, outcome, key=lambda each: _rank(each, confidence))
            ample = np.quantile(best.misses, confidence) < _ROOMY or not designer.cautious
            if best.meets(confidence) and ample:
                break
    if best is None:
        raise no_design()
    return best


def tested_misses(
    estimate: MemoryEstimate,
    law: OutputFeedback,
    problem: SizedProblem,
    confidence: float,
    *,
    again: bool = False,
) -> Array:
    """The multiple of the target that `law` meets, on enough fresh plants to show `confidence`.

    With `again`, they are other plants than without.
    """
    with np.errstate(all="ignore"):
        batches = fresh_plants(estimate, problem, confidence, int(again))
        return np.concatenate([route_misses(plants, law, problem) for plants in batches])


def fresh_plants(
    estimate: MemoryEstimate, problem: SizedProblem, confidence: float, draw: int
) -> Iterator[PlantEnsemble]:
    """Enough to show `confidence`, in batches. No search sees them, and each `draw` has others."""
    count = max(ceil(20 / (1 - confidence)), 5 * _search_count(estimate, problem))
    sizes = np.diff([*range(0, count, _BATCH), count])
    for seed, size in enumerate(sizes, 1 + draw * len(sizes)):
        yield estimate.draw(problem, size, seed)


def limit_plants(estimate: MemoryEstimate, problem: SizedProblem) -> PlantEnsemble:
    """The few on which the limits and the regions are to be kept too."""
    return estimate.draw(problem, min(_LIMIT_PLANTS, _search_count(estimate, problem)), 0)


def held_misses(estimate: MemoryEstimate, schedule: Schedule, steps: int) -> Array:
    """On a few plants, the multiple of the target that the hold meets at this step."""
    problem = schedule.problem
    return estimate.draw(problem, _HOLD_PLANTS, 0).misses(
        schedule.law.output_feedback(steps), problem
    )


def confidence_from(estimate: MemoryEstimate, misses: Array) -> float:
    """The share of `misses` that are on target. Finitely many plants never show certainty."""
    most = SUREST_WITH_MISFIT if estimate.misfit.size.any() else 1 - 1 / len(misses)
    return min(float(np.mean(misses <= 1)), most)


def _candidates(
    estimate: MemoryEstimate, problem: SizedProblem, confidence: float
) -> Iterator[tuple[CandidateDesigner, Candidate]]:
    """The result of each search that applies, the one to prefer first."""
    count = _search_count(estimate, problem)
    # Aim higher by the sampling error, so that the test seldom sends a design back.
    share = confidence + 1.5 * sqrt(confidence * (1 - confidence) / count)
    setting = DesignSetting(estimate.model, problem)
    if estimate.looks_linear and estimate.is_within_data(problem):
        designer = CandidateDesigner(setting, cautious=False)
        if found := cheapest(designer, estimate.draw(problem, count, 0), share, _AIM):
            yield designer, found
    designer = CandidateDesigner(setting, cautious=True)
    # Margins against errors that nothing shows are given up before the target is.
    for stress in _STRESSES if estimate.misfit.size.any() else (*_STRESSES, 0.0):
        plants = estimate.draw_harsher(problem, count, stress)
        if found := widest_margin(designer, plants, _HARSH_SHARE if stress else share):
            yield designer, found


def _tested(
    estimate: MemoryEstimate, designer: CandidateDesigner, candidate: Candidate, confidence: float
) -> MemoryOutcome:
    schedule = _within_limits(estimate, designer, candidate, confidence)
    problem = schedule.problem
    misses = tested_misses(estimate, schedule.output_feedback(), problem, confidence)
    schedule = replace(
        schedule,
        method="robust",
        confidence=confidence_from(estimate, misses),
        warnings=schedule.warnings + _hold_warnings(estimate, designer.setting, schedule),
    )
    fault = worst_breach(schedule) or target_miss(schedule)
    return MemoryOutcome(schedule, estimate, misses, fault)


def _hold_warnings(
    estimate: MemoryEstimate, setting: DesignSetting, schedule: Schedule
) -> tuple[str, ...]:
    resting, limits = setting.rest_input, schedule.problem.limits
    outside = (resting < limits.input_min) | (resting > limits.input_max)
    if setting.comes_to_rest and outside.any():
        i = int(np.argmax(outside))
        return (
            f"The plant will not stay at the target: holding it needs {resting[i]:.4g} on "
            f"{mention(estimate, 'input', estimate.input_names[i])}, which is outside its limits.",
        )
    miss = np.median(held_misses(estimate, schedule, setting.steps)) if setting.comes_to_rest else 0
    if miss <= HOLD_SLACK:
        return ()
    return (
        f"The plant may not stay at the target: half a horizon later, its mean square error is "
        f"about {miss:.2g} times the target covariance. Widen the target or the limits.",
    )


def _within_limits(
    estimate: MemoryEstimate, designer: CandidateDesigner, candidate: Candidate, confidence: float
) -> Schedule:
    """Leave room to the limits and regions, so that the plants keep them too; or warn."""
    schedule = designer.schedule(candidate, estimate.findings)
    problem = schedule.problem
    if not (problem.constrained and candidate.in_corridor):
        return schedule
    plants = limit_plants(estimate, problem)
    found = overruns(schedule, plants, confidence)
    asked = problem
    for _ in range(_BACK_OFFS):
        if not found or (tighter := backed_off(asked, found)) is None:
            break
        safer, asked = designer.within(candidate, tighter), tighter
        before, after = (np.mean(each.misses(plants) <= 1) for each in (candidate, safer))
        if not safer.in_corridor or after < before:
            break
        schedule = designer.schedule(safer, estimate.findings)
        found = overruns(schedule, plants, confidence)
    return replace(schedule, warnings=overrun_warnings(found))


def _search_count(estimate: MemoryEstimate, problem: SizedProblem) -> int:
    """As many plants as a search can afford to try each design on."""
    size = 2 * estimate.model.order + 2 * estimate.model.n_states
    return int(
        np.clip(_OPERATIONS / (problem.horizon * estimate.model.n_states * size**2), 30, 200)
    )


def _rank(outcome: MemoryOutcome, confidence: float) -> tuple[bool, bool, float]:
    """Lower is better."""
    miss = float(np.quantile(outcome.misses, confidence))
    return not outcome.meets(confidence), worst_breach(outcome.schedule) is not None, miss


def require_at_most(problem: SizedProblem) -> None:
    """Raise `InfeasibleError` for `terminal: exact`."""
    if problem.terminal == "exact":
        raise InfeasibleError(
            "terminal: exact needs the whole state measured, but the model has hidden states or "
            "a delay.",
            remedies=["Use terminal: at_most."],
            certain=True,
        )


def no_design() -> InfeasibleError:
    """The refusal for a model on which the search finds no candidate at all."""
    return InfeasibleError(
        "No controller can be computed for the model with memory: an input has no effect in it, "
        "or it runs away faster than double precision can follow.",
        remedies=["Excite every input more strongly, or shorten the horizon."],
        more_data=True,
    )
