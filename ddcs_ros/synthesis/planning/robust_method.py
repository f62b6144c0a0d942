"""The method `robust`: without memory wherever that keeps the promise, and otherwise with it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ddcs_ros.errors import DdcsError, InputError, NotExcitingError
from ddcs_ros.synthesis.core.controller import ControlLaw
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.options import MAX_CONFIDENCE, Options
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.least_squares import centered_fit
from ddcs_ros.synthesis.identification.memory.estimate import MemoryEstimate
from ddcs_ros.synthesis.identification.memory.selection import highest_order
from ddcs_ros.synthesis.identification.result import Identification
from ddcs_ros.synthesis.planning.design import design
from ddcs_ros.synthesis.planning.memory.design import (
    HOLD_SLACK,
    confidence_from,
    held_misses,
    tested_misses,
    try_with_memory,
)
from ddcs_ros.synthesis.planning.memory.refusal import (
    exact_with_misfit,
    memory_refusals,
    require_attainable,
)
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting
from ddcs_ros.synthesis.planning.refusal import Report, explain_robust, last_of
from ddcs_ros.synthesis.planning.robust.backoff import overruns
from ddcs_ros.synthesis.planning.robust.design import try_robust
from ddcs_ros.synthesis.planning.robust.designer import EXACT_BAND, exact_errors
from ddcs_ros.synthesis.planning.robust.nominal import unlimited
from ddcs_ros.synthesis.planning.time_limit import Progress

_QUICK_TO_FIT = 6
"""With more states than this, the likeliest model without memory takes seconds to fit."""
_PLANTS = 50
_FAR_OFF = 3.0
_NEAR_MISS, _SPARE = 1.5, 1.25
"""A schedule that misses by less is designed again, for a target tighter by a little more."""
_SETTLING = 200  # steps
_LONG_HOLD, _HOLD_SHARE = 5, 0.9


def require_memory_fits(memory: int | str, method: str, n: int, m: int) -> None:
    """Raise `InputError` for a number of hidden states that the method or the sizes rule out."""
    if isinstance(memory, str) or not memory:
        return
    if method not in ("auto", "robust"):
        raise InputError(f"memory needs method: robust or auto; method: {method} has none.")
    if memory > (most := max(highest_order(n, m) - n, 0)):
        raise InputError(
            f"memory must be at most {most} for {n} state(s) and {m} input(s); got {memory}."
        )


def memory_in_play(identification: Identification, asked: int | str) -> MemoryEstimate | None:
    """The model with memory by which to judge a robust schedule; None where the data need none.

    Raises:
        NotExcitingError: if the data are too short for the hidden states that are `asked` for.
    """
    if isinstance(asked, str):
        found = None if identification.is_exact else identification.memory
        # Two sensors on one quantity leave a state hidden in a model of no higher order.
        needed = found and (
            found.needs_memory or found.misfit.size.any() or identification.lacks_memory
        )
        return found if needed else None
    if not asked:
        return None
    if (found := identification.with_hidden_states(asked)) is None:
        raise NotExcitingError(
            f"The unbroken runs in the data are too short to learn {asked} hidden state(s).",
            remedies=["Record more samples without gaps, or set memory: auto."],
            more_data=True,
        )
    return found


def design_robust(
    identification: Identification,
    memory: MemoryEstimate | None,
    problem: SizedProblem,
    options: Options,
    progress: Progress,
    report: Report,
) -> Schedule:
    """The schedule with the confidence that `options` ask for.

    Raises:
        InfeasibleError: if there is none.
    """
    if options.confidence > MAX_CONFIDENCE and (memory or identification.estimate.posterior):
        raise InputError(
            f"confidence must be {MAX_CONFIDENCE} at most on noisy data; got {options.confidence}. "
            "The data cannot show how often rarer misses happen."
        )
    if memory is None:
        return _without_memory(identification, problem, options, progress, report)
    if options.check:
        require_attainable(memory, options.confidence)
    if options.memory == "auto":
        with suppress(DdcsError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if schedule := _sufficient_without_memory(identification, memory, problem, options):
                return schedule
        if problem.terminal == "exact" and not (memory.needs_memory or identification.lacks_memory):
            # This raises the refusal that a linear plant would get too, if there is one.
            _without_memory(identification, problem, options, progress, report)
            raise exact_with_misfit(memory)
    progress.identified()
    outcome = try_with_memory(memory, problem, options.confidence)
    if outcome.meets(options.confidence) or not options.check:
        return outcome.schedule
    refusal = last_of(memory_refusals(memory, outcome, options.confidence), report)
    if options.memory == "auto" or refusal.certain:
        raise refusal
    remedy = f"Set memory: auto, as {options.memory} hidden state(s) may not suit this plant."
    raise refusal.replace(remedies=(remedy, *refusal.remedies))


def _without_memory(
    identification: Identification,
    problem: SizedProblem,
    options: Options,
    progress: Progress,
    report: Report,
) -> Schedule:
    estimate = identification.estimate
    progress.identified()
    if estimate.posterior is None and not options.check:
        schedule = design(
            estimate.model, problem, solver=options.solver, check=False, report=report
        )
        return replace(schedule, method="robust", confidence=1.0)
    outcome = try_robust(estimate, problem, confidence=options.confidence, solver=options.solver)
    if outcome.schedule and (outcome.met or not options.check):
        return outcome.schedule
    raise explain_robust(outcome, report)


def _sufficient_without_memory(
    identification: Identification, memory: MemoryEstimate, problem: SizedProblem, options: Options
) -> Schedule | None:
    """The schedule without memory, if it keeps its promise on the plants of the better model.

    What takes long is tried last: the likeliest model of many states, and limits that bind. The
    design knows nothing of the misfit, so one that just misses gets a second try with more room.
    """
    memory, confidence = memory.resting_at_target(problem), options.confidence
    plants, free = memory.draw(problem, _PLANTS, 0), unlimited(problem)

    def far_off(schedule: Schedule | None) -> bool:
        if schedule is None:
            return True
        return bool(np.median(plants.misses(schedule.output_feedback(), free)) > _FAR_OFF)

    def robust(asked: SizedProblem, solver: str) -> Schedule | None:
        outcome = try_robust(identification.estimate, asked, confidence=confidence, solver=solver)
        return outcome.schedule if outcome.met else None

    if len(problem.target_mean) > _QUICK_TO_FIT and far_off(_rough_design(identification, free)):
        return None
    if far_off(schedule := robust(free, "auto")):
        return None
    if problem.constrained or options.solver != "auto":
        schedule = robust(problem, options.solver)
    if schedule is None:
        return None

    setting = DesignSetting(memory.model, problem)
    reached, miss = _tested(memory, schedule, setting, confidence)
    if reached < confidence and problem.terminal == "at_most" and 1 < miss < _NEAR_MISS:
        share = 1 - _SPARE * (miss - 1)
        tighter = replace(problem, target_covariance=share * problem.target_covariance)
        if (schedule := robust(tighter, options.solver)) is None:
            return None
        schedule = replace(schedule, problem=problem)
        reached, _ = _tested(memory, schedule, setting, confidence, again=True)
    if reached < confidence:
        return None
    if problem.keep_out and any(
        isinstance(each.bound, Region) for each in overruns(schedule, plants, confidence)
    ):
        return None
    # This hold was designed for the wrong model, so it may also run away slowly.
    for steps in (setting.steps, _LONG_HOLD * setting.steps) if setting.comes_to_rest else ():
        if not np.quantile(held_misses(memory, schedule, steps), _HOLD_SHARE) <= HOLD_SLACK:
            return None
    return replace(schedule, confidence=reached)


def _tested(
    memory: MemoryEstimate,
    schedule: Schedule,
    setting: DesignSetting,
    confidence: float,
    *,
    again: bool = False,
) -> tuple[float, float]:
    """The confidence on the plants of `memory`, and the miss that somewhat more of them stay under.

    A test `again` draws other plants, since the first have then shaped the schedule.
    """
    problem, law = schedule.problem, schedule.output_feedback()
    if problem.terminal == "exact":
        tests = [exact_errors(memory.draw(problem, 10 * _PLANTS, 1), law, problem) / EXACT_BAND]
    else:
        tests = [tested_misses(memory, law, problem, confidence, again=again)]
    if misled := misled_by_its_model(schedule, schedule.law, setting):
        tests.append(tested_misses(memory, misled, problem, confidence, again=again))
    reached = min(schedule.confidence or 0, *(confidence_from(memory, each) for each in tests))
    return reached, max(float(np.quantile(each, (1 + confidence) / 2)) for each in tests)


def misled_by_its_model(
    schedule: Schedule, law: ControlLaw, setting: DesignSetting
) -> OutputFeedback | None:
    """The law after a rest at the start, if its model's error there passes for a load.

    `law` is that of `schedule`, or of one with the same gains and the same hold.
    """
    n = schedule.model.n_states
    state, applied = setting.equilibria.nearest(schedule.problem.initial_mean)
    measured = setting.plant.output(state)
    load = measured - schedule.model.step(measured, applied)
    settled = law.estimator.corrections(min(schedule.horizon, _SETTLING))[-1]
    if law.load_test is None or not law.load_test.passes(load, settled):
        return None
    feedforward = schedule.feedforward + law.gains[:, :, n:] @ load
    return OutputFeedback.static(schedule.gains, schedule.means, feedforward)


def _rough_design(identification: Identification, problem: SizedProblem) -> Schedule:
    """For the least-squares model with an offset, with its residuals taken for process noise."""
    n, fit = len(problem.target_mean), centered_fit(identification.data, identification.regression)
    A, B, constant = np.hsplit(fit.dynamics, [n, -1])
    offset = fit.center[:n] + constant[:, 0] - fit.dynamics[:, :-1] @ fit.center
    model = Model(A, B, offset=offset, process_covariance=fit.residual)
    return design(model, problem, solver="riccati")
