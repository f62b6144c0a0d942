"""A schedule from recorded data alone, for a plant that may be nonlinear."""

from dataclasses import replace

from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.session import Practice, PracticeOptions
from ddcs_ros.errors import DdcsError, InputError, NotExcitingError
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import Problem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.recording.faults import recording_faults
from ddcs_ros.synthesis.planning.refusal import with_diagnostics


def design_from_logs(
    data: Dataset, problem: Problem, options: PracticeOptions, *, from_rest: bool
) -> Schedule:
    """The schedule for the nonlinear model of `data`; or for a linear one, if that will do.

    With `from_rest`, a nonlinear plant starts at rest near the problem's initial mean. A fault of
    the recording, such as an angle that wraps, leads the warnings or the refusal.

    Raises:
        DdcsError: if there is none.
    """
    experience, sized = Experience(data), problem.sized(data.n_states, data.n_inputs)
    try:
        is_linear = experience.model().is_linear
    except NotExcitingError:
        is_linear = True  # Such data are too few to show anything else.
    if is_linear:
        return options.linear_design(data, problem)
    faults = recording_faults(data)
    try:
        if from_rest:
            sized = replace(sized, initial_mean=experience.rest_near(sized.initial_mean, sized))
        schedule = Practice(experience, sized, options).without_trials()
    except InputError:
        raise
    except DdcsError as refusal:
        raise with_diagnostics(refusal, faults, data) from None
    warnings = dict.fromkeys([*map(str, faults), *schedule.warnings])
    return replace(schedule, warnings=tuple(warnings))
