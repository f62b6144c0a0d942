"""`schedule.json`: a schedule with all that is needed to check it, run it and report on it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.files.json_document import JsonObject, read_json, require_format
from ddcs_ros.files.schedule_model import memory_document, model_document, read_memory, read_model
from ddcs_ros.synthesis import Limits, Problem, Schedule
from ddcs_ros.synthesis.core.arrays import choice
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.options import NOISE_BLIND_METHODS
from ddcs_ros.synthesis.core.problem import ROUTE_KEYS, SizedProblem

FORMAT = 2
"""The newest format. A schedule is written in the oldest that can hold it."""

SAMPLE_TIME_TOLERANCE = 0.01
"""The share by which sample times may differ and still match, as a log's own is an estimate."""

_EVIDENCE = ("model", "trials")
_RESULTS = (
    *("gains", "feedforward", "means", "covariances", "mean_cost", "covariance_cost"),
    *("confidence", "warnings", "method", "solver", "duality_gap"),
)
_PROBLEM_ARRAYS = (
    *("initial_mean", "initial_covariance", "target_mean", "target_covariance"),
    *("state_weight", "input_weight", "state_reference", "input_reference"),
)
_NO_LIMIT = {"input_min": -np.inf, "input_max": np.inf, "state_min": -np.inf, "state_max": np.inf}


@dataclass(frozen=True, eq=False)
class StoredSchedule:
    """A schedule, the names of the signals it is for, and the seconds between its steps."""

    schedule: Schedule
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    sample_time: float | None


def to_document(stored: StoredSchedule) -> dict[str, Any]:
    """The content of the file, as plain Python values."""
    schedule = stored.schedule
    model, memory = schedule.model, schedule.memory
    extended = memory is not None or model.horizon is not None or schedule.problem.has_route
    document: dict[str, Any] = {
        "format": 2 if extended else 1,
        "state_names": list(stored.state_names),
        "input_names": list(stored.input_names),
        "sample_time": stored.sample_time,
    }
    for key in _RESULTS:
        value = getattr(schedule, key)
        document[key] = value.tolist() if hasattr(value, "tolist") else value
    document["warnings"] = list(schedule.warnings)
    if extended or schedule.evidence != "model":
        document["evidence"] = schedule.evidence
    if memory is None and schedule.learns_loads != _learns_loads_unless_said(schedule):
        document["learns_loads"] = schedule.learns_loads
    document |= {"model": model_document(model), "problem": problem_document(schedule.problem)}
    if extended:
        document["memory"] = None if memory is None else memory_document(memory)
    return document


def dumps(stored: StoredSchedule) -> str:
    """The text of the file: strict JSON, one top-level key a line, every float exact."""
    lines = (
        f'  "{key}": {json.dumps(value, allow_nan=False)}'
        for key, value in to_document(stored).items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_document(document: Any) -> StoredSchedule:
    """Validate every type, shape and number. Whether the gains work is for `check` to say.

    Keys that this release does not know are ignored, so that later ones may add some.

    Raises:
        InputError: naming the key at fault, or the format if it is a newer one.
    """
    top = JsonObject(document)
    require_format(top["format"], FORMAT)
    state_names, input_names = top.texts("state_names"), top.texts("input_names")
    n, m = len(state_names), len(input_names)
    extended = top["format"] > 1
    has_memory = extended and top["memory"] is not None
    model = read_model(top.section("model"), state_names, input_names, partly_measured=has_memory)
    problem = read_problem(top.section("problem")).sized(n, m, state_names)
    steps = problem.horizon
    model.require_horizon(steps)
    memory = read_memory(top.section("memory"), model, steps) if has_memory else None
    evidence = top["evidence"] if extended or "evidence" in top else "model"
    schedule = Schedule(
        gains=top.array("gains", steps, m, n if memory is None else memory.means.shape[1]),
        feedforward=top.array("feedforward", steps, m),
        means=top.array("means", steps + 1, n),
        covariances=(top.covariance if has_memory else top.array)("covariances", steps + 1, n, n),
        mean_cost=float(top.array("mean_cost")),
        covariance_cost=float(top.array("covariance_cost")),
        confidence=top.optional_number("confidence"),
        evidence=choice(evidence, _EVIDENCE, "evidence"),
        warnings=top.texts("warnings"),
        method=top.text("method"),
        solver=top.text("solver"),
        duality_gap=top.optional_number("duality_gap"),
        model=model,
        problem=problem,
        memory=memory,
    )
    if memory is None:
        learns = (
            top["learns_loads"] if "learns_loads" in top else _learns_loads_unless_said(schedule)
        )
        if not isinstance(learns, bool):
            raise InputError("learns_loads must be true or false.")
        schedule = replace(schedule, learns_loads=learns)
    if schedule.confidence is not None and not 0 <= schedule.confidence <= 1:
        raise InputError(f"confidence must be from 0 to 1; got {schedule.confidence:g}.")
    sample_time = top.optional_number("sample_time")
    if sample_time is not None and sample_time <= 0:
        raise InputError(f"sample_time must be above zero; got {sample_time:g}.")
    return StoredSchedule(schedule, state_names, input_names, sample_time)


@suggests_keywords
def read_schedule(path: Path | str) -> StoredSchedule:
    """Read and validate a schedule file. Unlike `load_schedule`, this does not check its gains.

    Args:
        path: the file, such as a run folder's `schedule.json`.

    Returns:
        An object with `schedule`, `state_names`, `input_names`, and `sample_time` in seconds.

    Raises:
        InputError: naming the file and the cause.
    """
    try:
        return from_document(read_json(Path(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _learns_loads_unless_said(schedule: Schedule) -> bool:
    """Any warning may be of a hidden state, with which learning loads on the way is not safe."""
    return not schedule.warnings and schedule.method not in NOISE_BLIND_METHODS


def problem_document(problem: SizedProblem) -> dict[str, Any]:
    """The key `problem`, as plain Python values."""
    document = {"horizon": problem.horizon, "terminal": problem.terminal}
    for key in _PROBLEM_ARRAYS:
        array = getattr(problem, key)
        same_each_step = array.ndim == 3 and (array == array[0]).all()
        document[key] = (array[0] if same_each_step else array).tolist()
    bounds = {
        key: [bound if bound != none else None for bound in getattr(problem.limits, key).tolist()]
        for key, none in _NO_LIMIT.items()
    }
    if problem.has_route:
        document |= problem.route_entries()
    return document | {"limits": bounds | {"risk": problem.limits.risk}}


def read_problem(section: JsonObject) -> Problem:
    """The inverse of `problem_document`."""
    limits = section.section("limits")
    bounds = {
        key: [none if bound is None else bound for bound in limits.items(key)]
        for key, none in _NO_LIMIT.items()
    }
    return Problem(
        **{key: section[key] for key in ("horizon", "terminal", *_PROBLEM_ARRAYS)},
        **{key: section[key] for key in ROUTE_KEYS if key in section},
        limits=Limits(**bounds, risk=limits["risk"]),
    )
