"""From a plant and a configuration to a schedule: the experiment, any practice, and the design."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ddcs_ros.control.plan import vet_hold
from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.moves import Move
from ddcs_ros.control.practice.session import Practice, PracticeOptions
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.config import Config, load_config
from ddcs_ros.files.config.live import require_experiment
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.learning.experiment import Experiment
from ddcs_ros.learning.plants import Plant, PlantAdapter, adapt
from ddcs_ros.learning.trials import Trials
from ddcs_ros.synthesis import Dataset, Schedule, synthesize
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.problem import SizedProblem

T = TypeVar("T")


@suggests_keywords
def learn(plant: Plant, config: Path | str | Mapping[str, Any]) -> Schedule:
    """Run the configured experiment on `plant`, and design a schedule from its data.

    The plant is reset once, and stepped `experiment.samples` times. If that is unset, the
    experiment is doubled for as long as the design asks for more data, up to
    `experiment.max_samples`. Inputs are clamped to their limits. A state that passes its limit
    stops the experiment, and the plant then gets `safety.safe_input`. Episodes begin with a reset,
    so `initial_mean: measured` stands for the reading that the reset gave.

    With `experiment.amplitude: auto`, the amplitudes that were found go to the logger `ddcs_ros` at
    the level INFO, and into the notes of any error. If it finds that a brake was released, the
    samples until then are left out.

    Entering a region of `problem.keep_out` does not stop the experiment, though the schedule warns
    of it. It does stop a trial.

    With `practice.trials`, the plant is then reset for each trial, which takes a horizon
    and a half. The model may be nonlinear, and the schedule's `evidence` is "trials".

    Args:
        plant: anything with `reset()` and `step(u)`, each returning the measured `plant.states`;
            None from `step` is a lost sample. Or a Gymnasium environment with box spaces. Its
            action space bounds the inputs, and whenever it ends an episode it is reset, with no
            transition recorded across the reset.
        config: the path of a configuration file, or a mapping with its keys.

    Raises:
        InputError: if the configuration is wrong, or does not fit the plant.
        DdcsError: if the plant fails or passes a limit, if no schedule keeps the promise, or if
            `safety.on_finish` is `hold` and the target cannot be held. The error's `data` has what
            was recorded until then.
    """
    settings = load_config(config, {"schedule": None})
    adapter = adapt(plant, settings)
    settings = _within_own_limits(settings, adapter)
    require_experiment(settings)
    experiment = Experiment(adapter, settings)
    measured = settings.problem is not None and settings.problem.measured
    problem = settings.to_problem(experiment.start if measured else None)
    sized = problem.sized(settings.n_states, settings.n_inputs)
    try:
        if options := ConfiguredRun(settings).practice_options():
            begin = partial(_begin_practice, sized, options)
            practice, first = _with_enough_data(experiment, settings, begin)
            trials = Trials(
                adapter,
                settings,
                practice.experience,
                experiment.offset,
                experiment.practice_signal,
            )
            schedule = _practise(practice, trials, first)
        else:
            design = partial(synthesize, problem=problem, **dict(settings.synthesis))
            schedule = _with_enough_data(experiment, settings, design)
        schedule = replace(schedule, warnings=schedule.warnings + experiment.trespasses())
        return vet_hold(schedule) if settings.safety.on_finish == "hold" else schedule
    except DdcsError as error:
        if error.data is None:
            error.data = experiment.recording.so_far()
        if summary := experiment.summary():
            raise error.replace(notes=(*error.notes, summary)) from error.__cause__
        raise


def _with_enough_data(experiment: Experiment, config: Config, use: Callable[[Dataset], T]) -> T:
    """Go on with the experiment for as long as `use` asks for more data, and may have them."""
    while True:
        data = experiment.collect()
        try:
            return use(data)
        except DdcsError as error:
            if experiment.recording.extend(more_data=error.more_data):
                continue
            experiment.recording.require_response()  # which would be the true cause
            if not error.more_data:
                raise
            advice = ConfiguredRun(config).more_data_advice()
            raise error.replace(remedies=(*error.remedies, advice)) from None


def _begin_practice(
    problem: SizedProblem, options: PracticeOptions, data: Dataset
) -> tuple[Practice, Move | Schedule]:
    practice = Practice(Experience(data), problem, options)
    return practice, practice.next()


def _practise(practice: Practice, trials: Trials, move: Move | Schedule) -> Schedule:
    try:
        while isinstance(move, Move):
            practice.record(trials.run(move))
            move = practice.next()
    except DdcsError as error:
        error.data = practice.experience.data()
        raise
    return move


def _within_own_limits(config: Config, plant: PlantAdapter) -> Config:
    """The configuration, with its input limits narrowed to what the plant accepts."""
    low = np.maximum(config.sized_limits.input_min, plant.input_min)
    high = np.minimum(config.sized_limits.input_max, plant.input_max)
    if (low >= high).any():
        i = int(np.argmax(low >= high))
        raise InputError(
            f"The limits of '{config.plant.inputs[i]}' leave it no room within the action space, "
            f"which runs from {plant.input_min[i]:g} to {plant.input_max[i]:g}."
        )
    limits = config.limits.model_copy(update={"input_min": low, "input_max": high})
    return config.model_copy(update={"limits": limits})
