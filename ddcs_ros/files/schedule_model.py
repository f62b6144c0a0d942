"""The keys `model` and `memory` of a schedule file: the plant, and the estimator for it."""

from dataclasses import fields
from typing import Any

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.files.json_document import JsonObject
from ddcs_ros.synthesis.core.arrays import MAX_SAMPLES, Array, numbers, symmetric
from ddcs_ros.synthesis.core.estimator import Estimator, Loads, with_innovation_as_state
from ddcs_ros.synthesis.core.memory import Findings, Memory
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.model_parts import DYNAMICS_PARTS, OUTPUT_PARTS

MAX_ORDER = 2_000


def model_document(model: Model) -> dict[str, Any]:
    """The arrays that the model was made from."""
    keys = DYNAMICS_PARTS + (OUTPUT_PARTS if model.partly_measured else ())
    return {key: getattr(model, key).tolist() for key in keys}


def memory_document(memory: Memory) -> dict[str, Any]:
    """All but the estimator's plant, which follows from the model."""
    estimator, anchoring = memory.estimator, memory.anchoring_gains
    return {
        "loads": _plain(estimator.loads),
        "start_mean": estimator.start_mean.tolist(),
        "start_covariance": estimator.start_covariance.tolist(),
        "means": memory.means.tolist(),
        "hold_gain": memory.hold_gain.tolist(),
        "anchoring_gains": None if anchoring is None else anchoring.tolist(),
        "input_covariances": memory.input_covariances.tolist(),
        "findings": None if memory.findings is None else _plain(memory.findings),
    }


def read_model(
    section: JsonObject,
    state_names: tuple[str, ...],
    input_names: tuple[str, ...],
    *,
    partly_measured: bool,
) -> Model:
    """The inverse of `model_document`. Raises `InputError`, naming the key at fault."""
    if partly_measured:
        parts = _partly_measured_parts(section, len(state_names), len(input_names))
    elif "C" in section:
        raise InputError("model.C is given, so the schedule needs memory, and format 2.")
    else:
        parts = {key: section[key] for key in DYNAMICS_PARTS}
    return Model(**parts, state_names=state_names, input_names=input_names)


def read_memory(section: JsonObject, model: Model, steps: int) -> Memory:
    """The inverse of `memory_document`. Raises `InputError`, naming the key at fault."""
    n, m = model.n_states, model.n_inputs
    plant = with_innovation_as_state(model)
    size, loads = plant.order + n, section.section("loads")
    estimator = Estimator(
        plant,
        Loads(
            loads.array("on_state", plant.order, n),
            loads.array("on_output", n, n),
            _drift(loads, n),
        ),
        section.array("start_mean", size),
        section.covariance("start_covariance", size, size),
    )
    learned = section["findings"] is not None
    return Memory(
        estimator,
        section.array("means", steps + 1, size),
        section.array("hold_gain", m, size),
        None if model.linearized else section.array("anchoring_gains", steps, m, size + m),
        section.covariance("input_covariances", steps, m, m),
        _findings(section.section("findings"), n, m) if learned else None,
    )


def _plain(value: Loads | Findings) -> dict[str, Any]:
    return {field.name: np.asarray(getattr(value, field.name)).tolist() for field in fields(value)}


def _partly_measured_parts(section: JsonObject, n: int, m: int) -> dict[str, Any]:
    order, shape = len(section.items("A")), numbers(section["A"], "model.A").shape
    steps = shape[:1] if len(shape) == 3 else ()
    order = shape[1] if steps else order
    if order > MAX_ORDER or not order:
        raise InputError(f"model.A must have from 1 to {MAX_ORDER:,} rows; got {order:,}.")
    if steps and numbers(section["B"], "model.B").ndim != 3:
        raise InputError("model.A varies in time, so model.B and model.offset must too.")
    if not n or not m:
        raise InputError("state_names and input_names must each have a name or more.")
    shapes = {
        "A": (*steps, order, order),
        "B": (*steps, order, m),
        "offset": (*steps, order),
        "process_covariance": (order, order),
        "sensor_covariance": (n, n),
        "C": (n, order),
        "output_offset": (n,),
        "output_covariance": (n, n),
        "innovation_gain": (order, n),
        "rest": (order, n + 1),
    }
    parts = {key: section.array(key, *shape) for key, shape in shapes.items()}
    for key in ("process_covariance", "sensor_covariance", "output_covariance"):
        symmetric(parts[key], f"model.{key}", definite=False)
    with np.errstate(over="ignore"):
        innovation = parts["output_covariance"] + parts["sensor_covariance"]
    name = "model.output_covariance plus model.sensor_covariance"
    symmetric(numbers(innovation, name), name, definite=True)
    return parts


def _drift(loads: JsonObject, n: int) -> Array:
    drift = loads.array("drift", n, n)
    symmetric(drift, "memory.loads.drift", definite=False)
    return drift


def _findings(section: JsonObject, n: int, m: int) -> Findings:
    return Findings(
        delays=tuple(section.counts("delays", m, most=MAX_ORDER)),
        hidden_states=section.counts("hidden_states", most=MAX_ORDER),
        misfit=section.magnitudes("misfit", m),
        held_back_samples=section.counts("held_back_samples", most=MAX_SAMPLES),
        held_back_errors=section.magnitudes("held_back_errors", n),
        fitted_errors=section.magnitudes("fitted_errors", n),
    )
