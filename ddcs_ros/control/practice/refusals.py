"""Why practice ended without a schedule: what was reached, and whether more trials would help."""

from math import floor, isfinite

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.planning.evidence import Evidence

WIDER = "Widen the target or the limits, or lengthen the horizon."

_MORE = "More trials should help: raise practice.trials"
_NO_USE = "More trials are unlikely to help."


def unproven(
    trials: int, evidence: Evidence, asked: float, lacking: float, *, strays: bool
) -> InfeasibleError:
    """The best schedule lacks that many trials, which is infinite if none would do."""
    reached = evidence.confidence()
    cause = (
        f"After {trials} trial(s), the confidence is {floor(1000 * reached) / 1000:.1%}, and "
        f"{asked:.1%} was asked for. The best schedule was tried {evidence.runs} time(s), and "
        f"landed at about {evidence.miss:.2g} times the target covariance."
    )
    if strays:
        cause += f" Its hold then strayed to {evidence.held:.2g} times."
    if isfinite(lacking):
        more = f"{_MORE} by {lacking:.0f} or more."
        return InfeasibleError(cause, remedies=[more, WIDER], confidence=reached)
    return InfeasibleError(cause, remedies=[WIDER], notes=[_NO_USE], confidence=reached)


def no_schedule(trials: int, fault: str) -> InfeasibleError:
    """The trials went all the way, but the design on their model has this fault."""
    cause = f"After {trials} trial(s), the model has no schedule for the target: {fault}"
    return InfeasibleError(f"{cause.rstrip('.')}.", remedies=[WIDER], notes=[_NO_USE], confidence=0)


def untested(trials: int, reach: float, obstacle: str | None, stray: str | None) -> InfeasibleError:
    """No test was finished. An `obstacle` stopped all progress; `stray` ended the last trial."""
    cause = (
        f"After {trials} trial(s), no schedule has been tested to its end. The furthest trial that "
        f"stayed in its tube went {reach:.0%} of the way to the target."
    )
    if stray:
        cause += f" The last was broken off: {stray}."
    if obstacle is not None:
        return InfeasibleError(
            f"{cause} {obstacle}".strip(), remedies=[WIDER], notes=[_NO_USE], confidence=0
        )
    first = "Check that the plant starts at problem.initial_mean, and is free to move."
    return InfeasibleError(cause, remedies=[f"{_MORE}." if reach else first], confidence=0)
