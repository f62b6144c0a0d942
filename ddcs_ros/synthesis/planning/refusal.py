"""Why there is no schedule, in a few lines: the likeliest cause first, then what to change.

The verdict is known before anything here runs. The search for advice can take far longer than the
design did, so it has a budget, and the refusal as it stands is handed to `report` along the way.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from math import floor

from ddcs_ros.errors import DdcsError, InfeasibleError, InputError
from ddcs_ros.synthesis.core.arrays import listed
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.margins import Limit
from ddcs_ros.synthesis.core.naming import Named, mention
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.identification.diagnostics import Diagnostic
from ddcs_ros.synthesis.planning import advice
from ddcs_ros.synthesis.planning.advice import Advice
from ddcs_ros.synthesis.planning.chance.steps import BudgetSpent, LimitViolation
from ddcs_ros.synthesis.planning.robust.designer import EXACT_BAND
from ddcs_ros.synthesis.planning.robust.outcome import RobustOutcome

Report = Callable[[DdcsError], None]

ADVICE_SECONDS = 15.0
"""The processor time after which the search for advice begins no further design."""
_SHARE_FOR_BOUNDS = 0.05
"""Of that, for a refusal that already says how far its limits or its route must give way."""

_SPARE = 1e-3
_SPARE_WHEN_UNCERTAIN = 0.05
"""Room in suggested limits, since a design within them may need a tighter target again."""

_LIKELIEST_FIRST = (
    "wild sample",  # It can mimic all the others.
    "idle input",
    "delay",
    "hidden state",
    "weak input",  # A delay or a lag also hides an input's effect on the next sample.
    "nonlinearity",
    "drift",
)
_INPUT_KINDS = ("idle input", "weak input")


def ignore(refusal: DdcsError) -> None:
    """The `Report` of a caller that waits for the full refusal."""


def explain_limits(violation: LimitViolation, report: Report = ignore) -> DdcsError:
    """The refusal for limits that cannot be kept: values that would do, and the horizon's part."""
    verdict = _limits_verdict(violation, _SPARE)
    deadline = time.thread_time() + _SHARE_FOR_BOUNDS * ADVICE_SECONDS
    return last_of(_with_horizon(verdict, violation, deadline), report)


def explain_robust(outcome: RobustOutcome, report: Report = ignore) -> DdcsError:
    """The refusal for an `outcome` that is not `met`. Any target that it suggests can be met."""
    if outcome.posterior is not None:
        return last_of(_robust_refusals(outcome), report)
    if violation := outcome.designer.nominal.violation:
        return explain_limits(violation, report)
    assert outcome.error is not None
    return outcome.error


def with_diagnostics(
    refusal: DdcsError, diagnostics: Sequence[Diagnostic], plant: Named
) -> DdcsError:
    """The same refusal, led by the flaw of the data that is likeliest to have caused it.

    A model from flawed data says little about what the plant can do, so such a flaw is a likelier
    cause than the target or the limits, unless the refusal is `certain`. The other flaws are named
    in one note.
    """
    flaws = [each for kind in _LIKELIEST_FIRST for each in diagnostics if each.kind == kind]
    if flaws and not refusal.certain:
        first = flaws[0]
        alike = _INPUT_KINDS if first.kind in _INPUT_KINDS else (first.kind,)
        signals = tuple(name for each in flaws if each.kind in alike for name in each.signals)
        cause, remedy = first.finding, first.remedy
        if first.kind in _INPUT_KINDS and len(signals) > 1:
            cause = f"The inputs {_quoted(signals)} barely vary by themselves, or barely act."
            remedy = "Give each a random signal of its own, as large as the schedule will use."
        refusal = refusal.replace(
            cause=cause,
            consequence=refusal.cause,
            remedies=(remedy, *refusal.remedies),
            notes=(),  # What would not help was judged on the flawed model.
            signals=signals,
        )
        flaws = [each for each in flaws if each.kind not in alike]
    if not flaws:
        return refusal
    others = listed(f"{each.kind} in {_where(each, plant)}" for each in flaws)
    return refusal.replace(notes=(*refusal.notes, f"The data also show signs of: {others}."))


def last_of(refusals: Iterator[DdcsError], report: Report) -> DdcsError:
    """The best refusal. A design that is too large to try only ends the search for advice."""
    with suppress(BudgetSpent, InputError):
        for refusal in refusals:
            report(refusal)
    return refusal


def _robust_refusals(outcome: RobustOutcome) -> Iterator[DdcsError]:
    """The verdict, and then the same with ever better advice."""
    assert outcome.posterior is not None
    problem, best, nominal = outcome.problem, outcome.best, outcome.designer.nominal
    violation = None if best else nominal.violation
    limited = best is None and nominal.effort > 0  # Limits say for themselves what would do.
    deadline = time.thread_time() + (_SHARE_FOR_BOUNDS if violation else 1) * ADVICE_SECONDS
    designer = replace(
        outcome.designer, nominal=replace(nominal, deadline=deadline), backs_off=False
    )

    refusal = _robust_verdict(outcome)
    for verdict in _with_horizon(refusal, violation, deadline) if violation else [refusal]:
        yield verdict
    for found in advice.data_advice(designer, outcome.posterior, problem, best):
        yield (refusal := _advised(verdict, found).replace(more_data=found.helps))
    if problem.terminal == "at_most" and not (limited or (best and best.waypoint)):
        for multiple in advice.target_multiples(designer, problem, best):
            remedy = f"The tightest target that would do is {multiple:g} times target_covariance."
            yield refusal.replace(remedies=(remedy, *refusal.remedies), target_multiple=multiple)


def _robust_verdict(outcome: RobustOutcome) -> DdcsError:
    best, error, violation = outcome.best, outcome.error, outcome.designer.nominal.violation
    asked, reached = percent(outcome.designer.confidence), percent(outcome.confidence)
    if best and outcome.problem.terminal == "exact":
        cause = (
            f"terminal: exact asks the real plant to end within {percent(EXACT_BAND)} of "
            f"target_covariance with confidence {asked}, and these noisy data give {reached}: it "
            f"may be {best.ratio * EXACT_BAND:.0%} off."
        )
        remedy = (
            "Use terminal: at_most, or method: certainty_equivalence, which states no confidence."
        )
        return InfeasibleError(cause, remedies=[remedy], confidence=best.confidence, more_data=True)
    if best:
        cause = (
            f"The {f'waypoint {best.waypoint}' if best.waypoint else 'target'} is too tight for "
            f"these data, and cannot be met with confidence {asked}: the best schedule found "
            f"reaches {reached}."
        )
        remedies = [f"Widen the covariance of {best.waypoint.name}."] if best.waypoint else []
        return InfeasibleError(cause, remedies=remedies, confidence=best.confidence, more_data=True)
    if violation:
        error = _limits_verdict(violation, _SPARE_WHEN_UNCERTAIN)
    assert error is not None
    # A multiple of the target that the fitted model meets makes no allowance for uncertainty.
    nominal_multiple = isinstance(error, InfeasibleError) and error.target_multiple is not None
    return InfeasibleError(
        error.cause,
        remedies=error.remedies[1:] if nominal_multiple else error.remedies,
        notes=error.notes,
        certain=error.certain,
        confidence=0.0,
    )


def _limits_verdict(violation: LimitViolation, spare: float) -> InfeasibleError:
    wider, problem = advice.wider_bounds(violation, spare), violation.rows.problem
    kinds = []
    for kind, word in ((Limit, "limit"), (Region, "region"), (Waypoint, "waypoint")):
        if at_fault := [bound for bound in wider if isinstance(bound, kind)]:
            kinds.append(f"{word}{'s' * (len(at_fault) > 1)} {listed(at_fault)}")
    return InfeasibleError(
        f"The {' and the '.join(kinds)} cannot be kept at a risk of {problem.limits.risk:g} "
        f"while reaching the target in {problem.horizon} step(s).",
        remedies=[f"It would take {listed(wider.values())}."],
    )


def _with_horizon(
    refusal: DdcsError, violation: LimitViolation, deadline: float
) -> Iterator[DdcsError]:
    yield refusal
    for found in advice.horizon_advice(violation, deadline):
        yield _advised(refusal, found)


def _advised(refusal: DdcsError, found: Advice) -> DdcsError:
    if found.helps:
        return refusal.replace(remedies=(*refusal.remedies, found.text))
    return refusal.replace(notes=(*refusal.notes, found.text))


def _where(flaw: Diagnostic, plant: Named) -> str:
    if flaw.kind in _INPUT_KINDS:
        return _quoted(flaw.signals)
    return listed(mention(plant, "state", name) for name in flaw.signals)


def _quoted(names: Iterable[str]) -> str:
    return listed(f"'{name}'" for name in names)


def percent(share: float) -> str:
    """Rounded down, so that a confidence that falls short never reads as if it did not."""
    return f"{floor(1000 * share + 1e-6) / 10:g}%"
