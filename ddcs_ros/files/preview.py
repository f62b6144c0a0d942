"""What a run would send to the plant, in sentences."""

from collections.abc import Iterable, Iterator

import numpy as np

from ddcs_ros.control.output import describe_safe_input
from ddcs_ros.control.plan import Plan
from ddcs_ros.files.config import Config
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.synthesis.core.arrays import Array

_PEAKS = {
    "prbs": "which never exceeds that",
    "gaussian": "whose peaks reach three times that or more",
    "multisine": "whose peaks reach about three times that",
}


def describe_run(config: Config, plan: Plan | None, state: Array | None) -> list[str]:
    """The lines of a list. `plan` is that of a stored schedule, and `state` where the plant is."""
    return [f"- {sentence}" for sentence in _sentences(config, plan, state)]


def place_text(value: float) -> str:
    """Four digits, and never coarser than a thousandth: a place may be far from the origin."""
    return f"{value + 0.0:.4g}" if abs(value) < 1 else f"{round(value, 3):.15g}"


def _sentences(config: Config, plan: Plan | None, state: Array | None) -> Iterator[str]:
    setup, plant, limits = ConfiguredRun(config), config.plant, config.sized_limits
    step = setup.settings.sample_time
    if config.experiment.autostart:
        yield "It begins as soon as the plant is ready, because experiment.autostart is true."
    else:
        yield "It sends nothing until you call `ddcs start`."
    ranges = zip(plant.inputs, limits.input_min, limits.input_max, strict=True)
    each = (f"{name} from {place_text(low)} to {place_text(high)}" for name, low, high in ranges)
    yield f"It sends a command every {step:g} s, with {', '.join(each)}."
    if plan is None:
        yield from _experiment(config, state)
    problem = setup.first_problem() if plan is None else plan.schedule.problem
    if state is not None:
        yield f"The plant is at {_named(plant.states, state)}."
    yield f"The target is {_named(plant.states, problem.target_mean)}."
    ending = "the plant is then held there" if setup.settings.hold else "the run then ends"
    yield f"The move takes {problem.horizon * step:g} s, and {ending}."
    unguarded = ~(np.isfinite(limits.state_min) | np.isfinite(limits.state_max))
    if unguarded.any():
        yield f"No state limit guards {', '.join(np.array(plant.states)[unguarded])}."
    yield describe_safe_input(setup.settings)


def _experiment(config: Config, state: Array | None) -> Iterator[str]:
    section, plant = config.experiment, config.plant
    offset = (
        section.offset if state is None else ConfiguredRun(config).experiment_law().offset_at(state)
    )
    step = config.sample_time or 0
    length = (
        f"for {section.samples * step:g} s"
        if section.samples
        else f"until the data are enough ({section.max_samples * step:g} s at most)"
    )
    yield f"It shakes the plant {length}, about {_named(plant.inputs, offset, 'as measured')}."
    if section.automatic:
        yield "The shaking starts small, and grows until its effect stands clear of the noise."
        yield "Release the brakes and enable the drive before the start, and never during the run."
    else:
        sizes = _named(plant.inputs, section.amplitude)
        yield f"The amplitudes are {sizes}, of a {section.signal} signal, {_PEAKS[section.signal]}."
    if section.gain.any():
        yield "It adds the feedback of experiment.gain to that."
    if trials := config.practice.trials:
        yield f"It may try the move {trials} times, and returns after each."


def _named(names: Iterable[str], values: Iterable[float], word: str = "") -> str:
    """`word` stands for NaN."""
    texts = (word if np.isnan(value) else place_text(value) for value in values)
    return ", ".join(f"{name} = {text}" for name, text in zip(names, texts, strict=True))
