"""What a run of the nodes needs of a configuration, beyond what an offline synthesis needs."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from ddcs_ros.control.fields import ARRAY, JOINT_STATE, command_fields, state_fields
from ddcs_ros.errors import InputError
from ddcs_ros.files.config.defaults import unclear_setpoints
from ddcs_ros.files.config.sections import MEASURED, PlantSection
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.identification.excitation import minimum_samples

if TYPE_CHECKING:
    from ddcs_ros.files.config.schema import Config

_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_OWN_TOPICS = ("dataset", "schedule", "status", "/diagnostics")


def require_live(config: Config) -> None:
    """Raise `InputError`, naming the key, unless the nodes can run on `config`."""
    if config.sample_time is None:
        raise InputError("sample_time is missing; give the seconds between control steps.")
    _require_topics(config)
    _require_messages(config)
    _require_safe_inputs(config)
    if config.schedule is None:
        require_experiment(config)


def _require_topics(config: Config) -> None:
    taken = list(_OWN_TOPICS)
    for key in ("state_topic", "command_topic"):
        topic = getattr(config.plant, key)
        if not _TOPIC.fullmatch(topic):
            raise InputError(
                f"plant.{key}: '{topic}' is no ROS topic name. Use letters, digits and "
                "underscores between single slashes, with no digit first."
            )
        if topic in taken:
            raise InputError(f"plant.{key}: '{topic}' carries other messages; choose another.")
        taken.append(topic)


def _require_messages(config: Config) -> None:
    plant = config.plant
    if config.simulator is not None:
        for key, spoken in (("state_type", JOINT_STATE), ("command_type", ARRAY)):
            if getattr(plant, key) != spoken:
                raise InputError(
                    f"plant.{key} must be {spoken} for the simulator; "
                    "change it, or remove the simulator section."
                )
    state_fields(plant.state_type, plant.states)
    command_fields(plant.command_type, plant.inputs)


def _require_known_safe_input(config: Config) -> None:
    if config.safety.safe_input is None:
        name = unclear_setpoints(config.plant)[0]
        raise InputError(
            f"safety.safe_input is missing. The input '{name}' has the name of a state, and "
            "nothing says what kind it is. Give hold if it is a position, 0 if it is a speed, or "
            "whichever number is safe."
        )


def _require_safe_inputs(config: Config) -> None:
    _require_known_safe_input(config)
    low, high = config.sized_limits.input_min, config.sized_limits.input_max
    for key, bound in (("input_min", low), ("input_max", high)):
        if config.simulator is None and not np.isfinite(bound).all():
            name = config.plant.inputs[np.argmin(np.isfinite(bound))]
            raise InputError(
                f"limits.{key} is missing for '{name}'. With no simulator, every input needs "
                "a finite limits.input_min and limits.input_max."
            )
    held = {"safety.safe_input": config.safety.safe_input}
    if config.schedule is None:
        held["experiment.offset"] = config.experiment.offset
    for key, inputs in held.items():
        for name, value, least, most in zip(config.plant.inputs, inputs, low, high, strict=True):
            if value < least or value > most:
                raise InputError(
                    f"{key} is {value:g} for '{name}', outside its limits of {least:g} to "
                    f"{most:g}; set it within them."
                )


def require_positions(key: str, word: str, values: Array, plant: PlantSection) -> None:
    """Raise `InputError` unless each input that has NaN is the setpoint of a measured position."""
    positions = plant.positions
    for i in np.flatnonzero(np.isnan(values)):
        if i not in positions:
            raise InputError(
                f"{key} is {word} for '{plant.inputs[i]}', which is no position in plant.states. "
                "Give the input the name of the position that it commands, or give a number."
            )


def require_experiment(config: Config) -> None:
    """Raise `InputError` unless the experiment can begin, moves every input, and can be stopped."""
    _require_known_safe_input(config)
    experiment, n, m = config.experiment, config.n_states, config.n_inputs
    require_positions("experiment.offset", MEASURED, experiment.offset, config.plant)
    key = "max_samples" if experiment.samples is None else "samples"
    if getattr(experiment, key) < minimum_samples(n, m):
        raise InputError(
            f"experiment.{key} is {getattr(experiment, key)}, but {n} state(s) and {m} input(s) "
            f"need at least {minimum_samples(n, m)}; raise it."
        )
    bounded = np.isfinite(config.sized_limits.input_max - config.sized_limits.input_min)
    if experiment.automatic and not bounded.all():
        raise InputError(
            "experiment.amplitude is auto, which scales from the input limits, but "
            f"'{config.plant.inputs[np.argmin(bounded)]}' has no finite limits.input_min and "
            "limits.input_max. Give both, or give the amplitude as a number."
        )
    if not experiment.amplitude.all():
        name = config.plant.inputs[np.argmin(experiment.amplitude)]
        raise InputError(
            f"experiment.amplitude is 0 for '{name}', so its effect cannot be learned; raise it."
        )
