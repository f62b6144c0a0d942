"""Why there is no schedule, in a few lines: the likeliest cause first, then what to change.

The verdict is known before anything here runs. The search for advice can take far longer than the
design did, so it has a budget, and the refusal as it stands is handed to `report` along the way.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from math import floor

from ddcs_ros.errors import DdcsError, InfeasibleError, InputError
from ddcs_ros.synthesis.core.arrays import listed
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.margins import Limit
from ddcs_ros.synthesis.core.naming import Named, mention
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.identification.diagnostics import Diagnostic
from ddcs_ros.synthesis.identification.recording.faults import SPOILING
from ddcs_ros.synthesis.planning import advice
from ddcs_ros.synthesis.planning.advice import Advice
from ddcs_ros.synthesis.planning.chance.steps import BudgetSpent, LimitViolation
from ddcs_ros.synthesis.planning.robust.designer import EXACT_BAND, RobustDesigner
from ddcs_ros.synthesis.planning.robust.outcome import RobustOutcome

Report = Callable[[DdcsError], None]

ADVICE_SECONDS = 15.0
"""The processor time after which the search for advice begins no further design."""
_SHARE_FOR_BOUNDS = 0.05
"""Of that, for all designs in which bounds bind: those of the verdict, and those for advice."""
_SMALL = 400
"""States and inputs times steps. A larger problem gets a share that is larger in proportion."""
_KEPT_FOR_ADVICE = 0.2
"""The part of that share which is left for advice, however long the verdict took."""

_SPARE = 1e-3
_SPARE_WHEN_UNCERTAIN = 0.05
"""Room in suggested limits, since a design within them may need a tighter target again."""

_LIKELIEST_FIRST = (
    "wrapped angle",
    "wild command",
    "wild sample",  # These can mimic all the others.
    "late row",
    "idle input",
    "coarse sensor",
    "delay",
    "hidden state",
    "weak input",  # A delay or a lag also hides an input's effect on the next sample.
    "nonlinearity",
    "drift",
)
_INPUT_KINDS = ("idle input", "weak input")
_SPOILED = "No schedule meets the target on the false model that these data give."
_OF_INPUTS = (*_INPUT_KINDS, "wild command", "late row")


def ignore(refusal: DdcsError) -> None:
    """The `Report` of a caller that waits for the full refusal."""


def explain_limits(violation: LimitViolation, spent: float, report: Report = ignore) -> DdcsError:
    """The refusal for limits that cannot be kept: values that would do, and the horizon's part.

    It took `spent` seconds to find the `violation`.
    """
    verdict = _limits_verdict(violation, _SPARE)
    deadline = _limited_deadline(violation.rows.problem, spent)
    return last_of(_with_horizon(verdict, violation, deadline), report)


def explain_robust(outcome: RobustOutcome, report: Report = ignore) -> DdcsError:
    """The refusal for an `outcome` that is not `met`. Any target that it suggests can be met."""
    if outcome.posterior is not None:
        return last_of(_robust_refusals(outcome), report)
    if violation := outcome.designer.nominal.violation:
        return explain_limits(violation, outcome.designer.nominal.seconds, report)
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
        if first.kind in SPOILING:  # A verdict or advice from that model would only mislead.
            refusal = refusal.replace(cause=_SPOILED, remedies=(), target_multiple=None)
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


def _limited_deadline(problem: SizedProblem, spent: float) -> float:
    """For advice in which bounds bind, after such designs took `spent` seconds for the verdict."""
    size = problem.horizon * (len(problem.state_reference) + len(problem.input_reference))
    budget = ADVICE_SECONDS * min(_SHARE_FOR_BOUNDS * max(size / _SMALL, 1), 1)
    return time.thread_time() + max(budget - spent, _KEPT_FOR_ADVICE * budget)


def _robust_refusals(outcome: RobustOutcome) -> Iterator[DdcsError]:
    """The verdict, and then the same with ever better advice."""
    problem, best, nominal = outcome.problem, outcome.best, outcome.designer.nominal
    violation = None if best else nominal.violation
    nominal = replace(
        nominal,
        deadline=time.thread_time() + ADVICE_SECONDS,
        limited_deadline=_limited_deadline(problem, nominal.seconds),
    )
    designer = replace(outcome.designer, nominal=nominal, backs_off=False)

    verdict = _robust_verdict(outcome)
    verdicts = (
        _with_horizon(verdict, violation, nominal.limited_deadline) if violation else [verdict]
    )
    for verdict in verdicts:
        yield verdict
    refusal, multiple = verdict, 0.0
    for found in _findings(designer, outcome):
        if isinstance(found, Advice):
            refusal = _advised(verdict, found).replace(more_data=found.helps)
        else:
            multiple = found
        yield _with_target(refusal, multiple) if multiple else refusal


def _findings(designer: RobustDesigner, outcome: RobustOutcome) -> Iterator[Advice | float]:
    """Advice on the data, and multiples of the target that would do.

    Where bounds bind, time is short: a first target then comes before better advice on the data.
    """
    assert outcome.posterior is not None
    problem, best, bound = outcome.problem, outcome.best, designer.nominal.effort > 0
    on_data = advice.data_advice(designer, outcome.posterior, problem, best)
    yield from islice(on_data, 1 if bound else None)
    # With no schedule at all, limits say for themselves what would do.
    if problem.terminal != "at_most" or (best.waypoint if best else bound):
        yield from on_data
        return
    multiples = advice.target_multiples(designer, problem, best)
    yield from islice(multiples, 1)
    yield from on_data
    yield from multiples


def _with_target(refusal: DdcsError, multiple: float) -> DdcsError:
    remedy = f"The tightest target that would do is {multiple:g} times target_covariance."
    return refusal.replace(remedies=(remedy, *refusal.remedies), target_multiple=multiple)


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
        if best.violation:
            wider = advice.wider_bounds(best.violation, _SPARE_WHEN_UNCERTAIN)
            remedies.append(f"To meet this target, it would take {listed(wider.values())}.")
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
    if flaw.kind in _OF_INPUTS:
        return _quoted(flaw.signals)
    return listed(mention(plant, "state", name) for name in flaw.signals)


def _quoted(names: Iterable[str]) -> str:
    return listed(f"'{name}'" for name in names)


def percent(share: float) -> str:
    """Rounded down, so that a confidence that falls short never reads as if it did not."""
    return f"{floor(1000 * share + 1e-6) / 10:g}%"
