"""The keys of the main sections, declared once with kind, default and meaning."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from ddcs_ros.control.fields import ARRAY, COMMAND_TYPES, JOINT_STATE, STATE_TYPES
from ddcs_ros.control.inputs import input_kinds, measured_positions
from ddcs_ros.errors import InputError
from ddcs_ros.files.config import values
from ddcs_ros.files.config.values import (
    POSITIVE,
    STATE_VECTOR,
    Flag,
    GainMatrix,
    Mappings,
    Numbers,
    Seed,
    Text,
    checked,
    inputs_or,
    one_of,
    real,
    whole,
)
from ddcs_ros.synthesis.core.arrays import MAX_HORIZON, MAX_INPUTS, MAX_SAMPLES, MAX_STATES, Array
from ddcs_ros.synthesis.core.options import DEFAULT_CONFIDENCE, METHODS, SOLVERS, memory_option
from ddcs_ros.synthesis.core.problem import TERMINALS

MEASURED = "measured"
AUTO = "auto"
WORDS = {
    "experiment.amplitude": AUTO,
    "experiment.offset": MEASURED,
    "problem.input_reference": "target",
    "safety.safe_input": "hold",
}
"""The keys in which a word may take the place of an input's number. Their arrays have NaN there."""
TIMEOUT_SAMPLES = 3
MAX_TRIALS = 1000


def key(meaning: str, default: Any = ...) -> Any:
    """A key of the configuration; required, unless it has a default."""
    return Field(default, description=meaning)


class Section(BaseModel):
    """A group of keys, frozen once validated."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", validate_default=True, arbitrary_types_allowed=True
    )


class PlantSection(Section):
    """What the plant's signals are called, and how they travel."""

    states: Annotated[tuple[str, ...], values.names(MAX_STATES)] = key(
        "Names of the states: fields of the state message, or columns of a log."
    )
    inputs: Annotated[tuple[str, ...], values.names(MAX_INPUTS)] = key(
        "Names of the inputs: fields of the command message, or columns of a log."
    )
    state_topic: Text = key("Topic on which the plant publishes its state.", "joint_states")
    state_type: Annotated[str, one_of(*STATE_TYPES)] = key(
        f"Type of the state message: {', '.join(STATE_TYPES)}.", JOINT_STATE
    )
    command_topic: Text = key("Topic on which the plant takes its commands.", "command")
    command_type: Annotated[str, one_of(*COMMAND_TYPES)] = key(
        f"Type of the command message: {', '.join(COMMAND_TYPES)}.", ARRAY
    )
    command_frame: Text = key("The frame_id of a TwistStamped command.", "")

    @model_validator(mode="after")
    def _names_differ(self) -> "PlantSection":
        for group in ("states", "inputs"):
            if "time" in getattr(self, group):
                raise InputError(f"{group} lists 'time', which names a log's clock; rename it.")
        return self

    @property
    def kinds(self) -> list[str | None]:
        """Of each input: position, velocity or effort, or None if the names do not tell."""
        return input_kinds(self.inputs, self.states, self.command_topic)

    @property
    def positions(self) -> dict[int, int]:
        """From each input that is the setpoint of a measured position, to that state."""
        return measured_positions(self.inputs, self.states, self.command_topic)


class ExperimentSection(Section):
    """How the collector excites the plant."""

    samples: Annotated[int | None, whole(1, MAX_SAMPLES)] = key(
        "Transitions to record. Unset: stop as soon as the data are enough.", None
    )
    max_samples: Annotated[int, whole(1, MAX_SAMPLES)] = key(
        "Most transitions to record while the data are not enough; raised to samples.", 5000
    )
    signal: Annotated[str, one_of("gaussian", "prbs", "multisine")] = key(
        "The excitation: gaussian, prbs or multisine.", "gaussian"
    )
    amplitude: Annotated[Array, values.input_spread_or(AUTO)] = key(
        "Root mean square of the excitation, for each input; or [auto](experiment.md#auto).", 1
    )
    seed: Seed = key("Seed of the excitation.", 0)
    offset: Annotated[Array, inputs_or(MEASURED)] = key(
        "The input to excite around; or measured, for a position as it first reads. Unset: "
        "measured for [positions](hardware.md#position-commands), else 0.",
        None,
    )
    gain: GainMatrix = key(
        "Adds gain (x - setpoint) to the input, to keep an unstable plant in place.", 0
    )
    setpoint: Annotated[Array | None, STATE_VECTOR] = key(
        "The state that gain regulates to. Unset: where the plant first is.", None
    )
    autostart: Flag = key("Begin at once; false waits for the start service.", True)

    @field_validator("max_samples")
    @classmethod
    def _covers_samples(cls, most: int, info: ValidationInfo) -> int:
        return max(most, info.data.get("samples") or 0)

    @property
    def automatic(self) -> bool:
        """Whether the amplitude is `auto`."""
        return bool(np.isnan(self.amplitude).any())


def _start(value: Any, name: str) -> Array | str:
    if isinstance(value, str) and value.strip().isalpha():
        if value.strip().lower() != MEASURED:
            raise InputError(f"{name} must be numbers or the word {MEASURED}; got '{value}'.")
        return MEASURED
    return values.numbers(value, name)


class ProblemSection(Section):
    """The arguments of `Problem`, as written."""

    horizon: Annotated[int, whole(1, MAX_HORIZON)] = key("Steps in which to reach the target.")
    initial_mean: Annotated[Array | str, checked(_start)] = key(
        "Mean of the first state; or measured, for wherever the plant is, or where a log ends."
    )
    initial_covariance: Numbers = key("Covariance of the first state; positive definite.")
    target_mean: Numbers = key("Mean of the last state.")
    target_covariance: Numbers = key("Covariance of the last state; positive definite.")
    state_weight: Numbers = key("Q, positive semidefinite: one matrix, or one a step.", 0)
    input_weight: Numbers = key("R, positive definite: one matrix, or one a step.", 1)
    terminal: Annotated[str, one_of(*TERMINALS)] = key(
        "Whether the last covariance is at_most the target, or exact.", "at_most"
    )
    state_reference: Numbers = key("The state about which the cost is taken.", 0)
    input_reference: Annotated[Array, inputs_or("target", sized=False)] = key(
        "The input about which the cost is taken; or target, for a position. Unset: target for "
        "[positions](hardware.md#position-commands), else 0.",
        None,
    )
    waypoints: Mappings = key(
        "A list of [waypoints](routes.md#waypoints): step, mean, covariance, and any states.", None
    )
    keep_out: Mappings = key(
        "A list of [regions](routes.md#regions): center and radius, or min and max; any states.",
        None,
    )

    @property
    def measured(self) -> bool:
        """Whether steering starts from wherever the plant is."""
        return isinstance(self.initial_mean, str)


class SynthesisSection(Section):
    """The options of `synthesize`."""

    method: Annotated[str, one_of(*METHODS)] = key(f"The design: {', '.join(METHODS)}.", "auto")
    solver: Annotated[str, one_of(*SOLVERS)] = key(f"The solver: {', '.join(SOLVERS)}.", "auto")
    regularization: Annotated[float, real(0, math.inf, zero=True)] = key(
        "Weight of the regularized method's penalty.", 0.02
    )
    confidence: Annotated[float, real(0, 1)] = key(
        "Probability with which the robust method's schedule meets the target.", DEFAULT_CONFIDENCE
    )
    memory: Annotated[int | str, checked(memory_option)] = key(
        "Hidden states to learn, beside the delays: auto, 0 for no memory, or a number.", "auto"
    )
    time_limit: Annotated[float | None, real(0, math.inf)] = key(
        "Seconds that each design may take, identification included. Unset: no limit.", None
    )


class PracticeSection(Section):
    """How the plant may try the move before it is promised."""

    trials: Annotated[int | None, whole(0, MAX_TRIALS)] = key(
        "Most trials for a target. It allows a [nonlinear model](practice.md). Unset or 0: none.",
        None,
    )


class LimitsSection(Section):
    """The arguments of `Limits`, as written."""

    input_min: Numbers = key("Least input. Required on hardware.", -math.inf)
    input_max: Numbers = key("Greatest input. Required on hardware.", math.inf)
    state_min: Numbers = key("Least state.", -math.inf)
    state_max: Numbers = key("Greatest state.", math.inf)
    risk: Annotated[float, real(0, 0.5)] = key(
        "Chance of passing any one limit at any one step.", 0.01
    )


class SafetySection(Section):
    """What the plant gets when anything goes wrong, and when all is done."""

    safe_input: Annotated[Array, inputs_or("hold")] = key(
        "The input that is safe for ever; or hold, to stay where the plant is. Unset: "
        "[by the kind of input](hardware.md#the-safe-input). Give 0 for a heater with an offset.",
        None,
    )
    timeout: Annotated[float, POSITIVE] = key(
        f"Seconds of silence before the safe input. Unset: {TIMEOUT_SAMPLES} sample times.", None
    )
    on_finish: Annotated[str, one_of("safe_input", "hold")] = key(
        "After the last step: give the safe_input, or hold the target.", "safe_input"
    )
    connect_timeout: Annotated[float, POSITIVE] = key(
        "Seconds to wait for the plant once all nodes are up.", 15
    )

    @field_validator("timeout")
    @classmethod
    def _outlasts_a_sample(cls, timeout: float | None, info: ValidationInfo) -> float | None:
        """Stays unset without a sample time, when no node can run."""
        step = (info.context or {}).get("sample_time")
        if step is None:
            return timeout
        if timeout is None:
            return float(f"{TIMEOUT_SAMPLES * step:.12g}")
        if timeout <= step:
            raise InputError(f"timeout must exceed sample_time, {step:g} s; got {timeout:g}.")
        return timeout
