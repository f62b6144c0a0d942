"""What a run shows, in words and figures. The terminal and the report say the same."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ddcs_ros.files.landing import (
    FEW_EPISODES,
    SIGNIFICANCE,
    judge_landings,
    judge_passings,
    overrun_limits,
    predicted_spread,
    times_inside,
)
from ddcs_ros.files.record import Record, Target
from ddcs_ros.synthesis import Schedule

LEVELS = ("good", "open", "caution", "bad")

_MOST_STATES_WITH_COVARIANCES = 3
_PREDICTION_TOLERANCE = 0.01
_EVIDENCE = {"model": "the model and its uncertainty", "trials": "trials on the plant"}


@dataclass(frozen=True)
class Verdict:
    """A headline, the sentences behind it, and one of `LEVELS`."""

    level: str
    headline: str
    reasons: tuple[str, ...] = ()


def judge_run(record: Record) -> Verdict:
    """How the run ended, or else how its worst target fared; never good in spite of warnings."""
    outcome = record.outcome
    if outcome and outcome.phase != "done":
        headline = "Aborted" if record.targets else "Stopped without a schedule"
        return Verdict("bad", headline, (outcome.reason or "No reason was recorded.",))
    if not record.targets:
        return Verdict("bad", "No schedule", ("The folder holds no schedule that can be read.",))
    judged = [each for each in record.targets if each.successor is None or _off_route(each)]
    verdict = _worst([judge_target(target) for target in judged])
    doubts = []
    if count := len(warnings_of(record)):
        doubts.append(counted(count, "warning"))
    if record.faults:
        doubts.append("damaged files")
    if outcome is None and record.folder.episodes.exists():
        doubts.append("no recorded end")
    if not doubts or verdict.level == "bad":
        return verdict
    return Verdict("caution", f"{verdict.headline}, with {' and '.join(doubts)}", verdict.reasons)


def judge_target(target: Target) -> Verdict:
    """What the episodes show about one target; what the model predicts, if none was finished."""
    schedule, landings = target.stored.schedule, target.landings
    predicted = predicted_spread(schedule)
    reasons = [
        f"The model predicts a final mean square error of {times(predicted)} times the target "
        "covariance, in the worst direction.",
        _confidence(schedule),
    ]
    if unfinished := len(target.states) - len(landings):
        reasons.append(f"Left out for lack of a final state: {counted(unfinished, 'episode')}.")
    off_route = _off_route(target)
    if len(landings):
        level, headline, measured = _measured(target)
        overruns = [
            f"The limit {limit} is reached more often than the risk allows."
            for limit in overrun_limits(target)
        ]
        if overruns and level != "bad":
            level, headline = "caution", f"{headline}, but at a limit too often"
        if off_route and level != "bad":
            level, headline = "bad", "Route not kept"
        return Verdict(level, headline, (measured, *off_route, *overruns, *reasons))
    if off_route:
        return Verdict("bad", "Route not kept", (*off_route, *reasons))
    if predicted > 1 + _PREDICTION_TOLERANCE:
        return Verdict("bad", "Predicted to miss the target", tuple(reasons))
    untried = "No episode has run to its end, so nothing here is measured."
    return Verdict("open", "Predicted to meet the target", (*reasons, untried))


def warnings_of(record: Record) -> list[str]:
    """The warnings of all schedules, each once."""
    warnings = (text for target in record.targets for text in target.stored.schedule.warnings)
    return list(dict.fromkeys(warnings))


def comparison(target: Target) -> list[tuple[str, str, str, str, str]]:
    """Rows of quantity, state, target, predicted and achieved, for the final step."""
    schedule, names, landings = target.stored.schedule, target.stored.state_names, target.landings
    n, problem = len(names), schedule.problem
    means = [problem.target_mean, schedule.means[-1], np.full(n, np.nan)]
    covariances = [problem.target_covariance, schedule.covariances[-1], np.full((n, n), np.nan)]
    with np.errstate(over="ignore", invalid="ignore"):
        if len(landings):
            means[2] = landings.mean(axis=0)
        if len(landings) > 1:
            covariances[2] = np.cov(landings.T).reshape(n, n)
    std = np.sqrt(np.diag(problem.target_covariance))
    entries = [("mean", names[i], [mean[i] for mean in means], std[i]) for i in range(n)]
    entries += [("variance", names[i], [c[i, i] for c in covariances], 0.0) for i in range(n)]
    if n <= _MOST_STATES_WITH_COVARIANCES:
        entries += [
            (
                "covariance",
                f"{names[i]}, {names[j]}",
                [c[i, j] for c in covariances],
                std[i] * std[j],
            )
            for i, j in combinations(range(n), 2)
        ]
    return [
        (quantity, name, _figure(asked, scale), _figure(predicted, scale), _figure(got, scale))
        for quantity, name, (asked, predicted, got), scale in entries
    ]


def counted(number: int, noun: str) -> str:
    """Such as "1 episode" or "1,000 episodes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def times(ratio: float) -> str:
    """A ratio to the target, whose interesting values are near 1."""
    return f"{ratio:.2f}" if 0.1 <= ratio < 1000 else f"{ratio:.2g}"


def percent(confidence: float) -> str:
    """A confidence. It is estimated from draws, so it is never shown as a certainty."""
    return f"{min(confidence, 0.999):.1%}"


def printable(text: str) -> str:
    """Text from a user's file, with control characters spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _measured(target: Target) -> tuple[str, str, str]:
    landing = judge_landings(target.stored.schedule, target.landings)
    model = target.stored.schedule.model
    sensor = " plus sensor noise" if model.sensor_covariance.any() and not model.linearized else ""
    found = (
        f"Over {counted(landing.episodes, 'episode')}, the final mean square error is "
        f"{times(landing.spread)} times the target covariance{sensor}, in the worst direction."
    )
    chance = (
        f"By chance alone, a plant that just meets the target shows up to "
        f"{times(landing.missed_above)} in {1 - SIGNIFICANCE:.0%} of such runs."
    )
    if landing.missed:
        return "bad", "Target missed", f"{found} {chance}"
    if landing.too_tight:
        tight = "In another direction it is below the exact target by more than chance explains."
        return "caution", "Tighter than the exact target", f"{found} {tight}"
    if landing.episodes < FEW_EPISODES:
        few = "So few episodes can show a gross miss, but not that the target is met."
        return "open", "Plausible, but too few episodes", f"{found} {chance} {few}"
    if landing.met:
        shown = f"That shows the target is met, at the {SIGNIFICANCE:.0%} level."
        return "good", "Target met", f"{found} {shown}"
    close = "The episodes neither contradict the target nor prove it."
    return "good", "Consistent with the target", f"{found} {chance} {close}"


def _off_route(target: Target) -> list[str]:
    """A sentence for each region that was entered, and for each waypoint that was missed."""
    problem = target.stored.schedule.problem
    entered = ((region, times_inside(target, region)) for region in problem.keep_out)
    passed = ((each, judge_passings(target, each)) for each in target.own_waypoints)
    return [
        *(
            f"The region {region} is entered in {counted(count, 'episode')}."
            for region, count in entered
            if count
        ),
        *(
            f"The waypoint {waypoint} is missed: the mean square error there is "
            f"{times(passing.spread)} times its covariance. Chance alone would give "
            f"{times(passing.missed_above)} at most."
            for waypoint, passing in passed
            if passing and passing.missed
        ),
    ]


def _confidence(schedule: Schedule) -> str:
    if schedule.confidence is None:
        return f"The {schedule.method} method states no confidence: it takes its model as exact."
    aims = "the target and its waypoints" if schedule.problem.waypoints else "the target"
    stated = f"The confidence that the real plant meets {aims} is {percent(schedule.confidence)}"
    proviso = ", but the warnings may make it lower" if schedule.warnings else ""
    return f"{stated}{proviso}. It rests on {_EVIDENCE[schedule.evidence]}."


def _worst(verdicts: list[Verdict]) -> Verdict:
    worst = max(verdicts, key=lambda verdict: LEVELS.index(verdict.level))
    if len(verdicts) == 1:
        return worst
    numbers: dict[str, list[str]] = {}
    for number, verdict in enumerate(verdicts, 1):
        numbers.setdefault(verdict.headline, []).append(str(number))
    reasons = [
        f"{headline}: target{'s' * (len(which) > 1)} {', '.join(which)}."
        for headline, which in numbers.items()
        if len(numbers) > 1
    ]
    reasons.append(f"Target {numbers[worst.headline][0]}: {worst.reasons[0]}")
    if worst.level == "bad":
        reasons.append(
            f"Each target is tested by itself, and is called missed by bad luck "
            f"{SIGNIFICANCE:.0%} of the time at most."
        )
    share = f"{len(numbers[worst.headline])} of {len(verdicts)} targets"
    return Verdict(worst.level, f"{worst.headline} ({share})", tuple(reasons))


def _figure(value: float, scale: float) -> str:
    """Four digits, or as many as resolve a hundredth of `scale`; rounding dust shows as 0."""
    if np.isnan(value):
        return "-"
    if abs(value) < 1e-5 * scale:
        return "0"
    digits = np.ceil(np.log10(abs(value) / scale)) + 2 if scale else 4
    return f"{value:.{int(np.clip(digits, 4, 15))}g}"
