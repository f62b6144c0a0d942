"""From data, or from a known model, to a checked schedule."""

from dataclasses import replace
from functools import partial

from ddcs_ros.errors import DdcsError, InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis.core import arrays
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.options import (
    DEFAULT_CONFIDENCE,
    METHODS,
    NOISE_BLIND_METHODS,
    SOLVERS,
    Options,
    memory_option,
)
from ddcs_ros.synthesis.core.problem import Problem, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.late_commands import late_warning
from ddcs_ros.synthesis.identification.memory.estimate import MemoryEstimate
from ddcs_ros.synthesis.identification.regression import require_moderate
from ddcs_ros.synthesis.identification.result import Identification, identify
from ddcs_ros.synthesis.planning.design import design
from ddcs_ros.synthesis.planning.memory.known_model import design_for_known_model
from ddcs_ros.synthesis.planning.paper import design_as_in_paper
from ddcs_ros.synthesis.planning.refusal import with_diagnostics
from ddcs_ros.synthesis.planning.robust_method import (
    design_robust,
    memory_in_play,
    require_memory_fits,
)
from ddcs_ros.synthesis.planning.rounding import rounding_matters
from ddcs_ros.synthesis.planning.time_limit import Progress, run_within


@suggests_keywords
def synthesize(
    data: Dataset,
    problem: Problem,
    *,
    method: str = "auto",
    solver: str = "auto",
    regularization: float = 0.02,
    confidence: float = DEFAULT_CONFIDENCE,
    check: bool = True,
    memory: int | str = "auto",
    time_limit: float | None = None,
) -> Schedule:
    """The schedule that steers the plant behind `data` as `problem` asks.

    Args:
        data: the recorded transitions. One step of the schedule is one of their sample times.
        problem: the start, the target, the cost and the limits.
        method: `direct`, `regularized` and `certainty_equivalence` are the paper's designs, which
            coincide on exact data. `robust` allows for noise. `auto` takes `direct` if the data
            are exact, and `robust` otherwise. Those two first leave out any few transitions that
            late commands made false.
        solver: `riccati`, or the convex programs on OSQP with `scs` or `clarabel`. `auto` starts
            with `riccati`. The schedule records which one answered.
        regularization: the paper's lambda, for `regularized`.
        confidence: the probability with which a `robust` schedule is to meet the target.
        check: if false, a schedule that fails its check is returned all the same, for studies.
        memory: for `robust`. `auto` learns hidden states and delays where a schedule without them
            would not keep its promise; 0 never does; a number is that many hidden states.
        time_limit: the seconds that the whole call may take. If it is set, the work is done in a
            forked process. A refusal that is known by then is raised, with less advice.

    Returns:
        A schedule that has passed its check. Read its `warnings` before you run it.

    Raises:
        InputError: if an argument is wrong.
        NotExcitingError: if the data do not determine the plant.
        InfeasibleError: if the target is out of reach.
        VerificationError: if no schedule passes the check.
        TimeLimitError: if `time_limit` ran out.
    """
    arrays.require_type(data, Dataset, "data")
    arrays.require_type(problem, Problem, "problem")
    arrays.choice(method, METHODS, "method")
    arrays.choice(solver, SOLVERS, "solver")
    penalty = arrays.number(regularization, "regularization")
    level = arrays.number(confidence, "confidence")
    if penalty < 0:
        raise InputError(f"regularization must be zero or more; got {penalty:g}.")
    if not 0 < level < 1:
        raise InputError(f"confidence must be above 0 and below 1, such as 0.95; got {level:g}.")
    sized = problem.ordered(data).sized(data.n_states, data.n_inputs, data.state_names)
    seconds = None if time_limit is None else arrays.seconds(time_limit, "time_limit")
    options = Options(method, solver, penalty, level, check, memory_option(memory, "memory"))
    require_memory_fits(options.memory, method, data.n_states, data.n_inputs)
    identification = identify(data)
    return run_within(seconds, identification, partial(_synthesize, identification, sized, options))


@suggests_keywords
def synthesize_from_model(
    model: Model, problem: Problem, *, solver: str = "auto", check: bool = True
) -> Schedule:
    """The optimal schedule for a known model.

    Args:
        model: the plant, with its noise.
        problem: the start, the target, the cost and the limits.
        solver: as for `synthesize`.
        check: if false, a schedule that fails its check is returned all the same, for studies.

    Returns:
        A schedule whose `method` is `model_based`. It has memory if the model is partly measured.

    Raises:
        InputError: if an argument is wrong, or the model varies over another horizon.
        InfeasibleError: if the target is out of reach.
        VerificationError: if no schedule passes the check.
    """
    arrays.require_type(model, Model, "model")
    arrays.require_type(problem, Problem, "problem")
    arrays.choice(solver, SOLVERS, "solver")
    sized = problem.ordered(model).sized(model.n_states, model.n_inputs, model.state_names)
    if model.partly_measured:
        return design_for_known_model(model, sized, check=check)
    return design(model, sized, solver=solver, check=check)


def _synthesize(
    recorded: Identification, problem: SizedProblem, options: Options, progress: Progress
) -> Schedule:
    """Design, and add what the data have to say: warnings, or the likeliest cause of a refusal."""

    def report(refusal: DdcsError) -> None:
        if "diagnostics" not in identification.computed():
            progress.refused(refusal)  # The time may run out while they are computed.
        progress.refused(
            with_diagnostics(refusal, identification.flaws(memory), identification.data)
        )

    require_moderate(recorded.data, recorded.regression)
    robust = options.method in ("auto", "robust")
    identification = recorded.on_time if robust else recorded
    fitted = identification.fit
    progress.identified()
    memory = memory_in_play(identification, options.memory) if robust else None
    progress.identified()
    try:
        schedule = None
        if not robust:
            schedule = design_as_in_paper(fitted, problem, options, report)
        elif options.method == "auto" and fitted.exact and memory is None:
            direct = design_as_in_paper(fitted, problem, replace(options, method="direct"), report)
            schedule = None if rounding_matters(fitted, direct) else direct
        if schedule is None:
            schedule = design_robust(identification, memory, problem, options, progress, report)
    except (InfeasibleError, VerificationError) as refusal:
        report(refusal)
        raise with_diagnostics(refusal, identification.flaws(memory), identification.data) from None
    return with_warnings(schedule, recorded, memory, on_time=robust)


def with_warnings(
    schedule: Schedule,
    recorded: Identification,
    memory: MemoryEstimate | None,
    *,
    on_time: bool = True,
) -> Schedule:
    """With what the data have to say of it. It learns no loads where those would mislead it."""
    identification = recorded.on_time if on_time else recorded
    warnings = schedule.warnings + identification.warnings(schedule, memory)
    if identification is not recorded:
        warnings += (late_warning(len(recorded.late), len(recorded.data)),)
    if schedule.memory is None and (
        schedule.method in NOISE_BLIND_METHODS or identification.lacks_memory
    ):
        return replace(schedule, warnings=warnings, learns_loads=False)
    return replace(schedule, warnings=warnings)
