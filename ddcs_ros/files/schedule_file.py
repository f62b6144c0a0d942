"""`schedule.json`: a schedule with all that is needed to check it, run it and report on it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis import Limits, Model, Problem, Schedule
from ddcs_ros.synthesis.core.arrays import Array, numbers
from ddcs_ros.synthesis.core.problem import SizedProblem

FORMAT = 1
MAX_BYTES = 1 << 30

_MODEL_KEYS = ("A", "B", "offset", "process_covariance", "sensor_covariance")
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
    document = {
        "format": FORMAT,
        "state_names": list(stored.state_names),
        "input_names": list(stored.input_names),
        "sample_time": stored.sample_time,
    }
    for field in fields(schedule):
        if field.name in ("memory", "evidence"):
            continue
        value = getattr(schedule, field.name)
        document[field.name] = value.tolist() if hasattr(value, "tolist") else value
    return document | {
        "warnings": list(schedule.warnings),
        "model": {key: getattr(schedule.model, key).tolist() for key in _MODEL_KEYS},
        "problem": _problem_document(schedule.problem),
    }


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
    top = _Section(document)
    require_format(top["format"], FORMAT)
    state_names, input_names = top.texts("state_names"), top.texts("input_names")
    n, m = len(state_names), len(input_names)
    dynamics = top.section("model")
    model = Model(
        **{key: dynamics[key] for key in _MODEL_KEYS},
        state_names=state_names,
        input_names=input_names,
    )
    problem = _problem(top.section("problem")).sized(n, m)
    steps = problem.horizon
    schedule = Schedule(
        gains=top.array("gains", steps, m, n),
        feedforward=top.array("feedforward", steps, m),
        means=top.array("means", steps + 1, n),
        covariances=top.array("covariances", steps + 1, n, n),
        mean_cost=float(top.array("mean_cost")),
        covariance_cost=float(top.array("covariance_cost")),
        confidence=top.optional_number("confidence"),
        warnings=top.texts("warnings"),
        method=top.text("method"),
        solver=top.text("solver"),
        duality_gap=top.optional_number("duality_gap"),
        model=model,
        problem=problem,
    )
    if schedule.confidence is not None and not 0 <= schedule.confidence <= 1:
        raise InputError(f"confidence must be from 0 to 1; got {schedule.confidence:g}.")
    sample_time = top.optional_number("sample_time")
    if sample_time is not None and sample_time <= 0:
        raise InputError(f"sample_time must be above zero; got {sample_time:g}.")
    return StoredSchedule(schedule, state_names, input_names, sample_time)


def read_schedule(path: Path | str) -> StoredSchedule:
    """Read and validate a schedule file.

    Raises:
        InputError: naming the file and the cause.
    """
    try:
        return from_document(read_json(Path(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_json(path: Path) -> Any:
    """The value in a JSON file."""
    try:
        if not path.is_file():
            raise InputError("there is no such file; check the path.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB.")
        return json.loads(path.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}); use a file that ddcs wrote.") from None


def require_format(found: Any, known: int) -> None:
    """Refuse a format that this release cannot read."""
    if type(found) is not int or found < 1:
        raise InputError("format must be a whole number from 1 up; use a file that ddcs wrote.")
    if found > known:
        raise InputError(
            f"it has format {found}, and this release reads up to format {known}; upgrade ddcs_ros."
        )


def _problem_document(problem: SizedProblem) -> dict[str, Any]:
    document = {"horizon": problem.horizon, "terminal": problem.terminal}
    for key in _PROBLEM_ARRAYS:
        array = getattr(problem, key)
        same_each_step = array.ndim == 3 and (array == array[0]).all()
        document[key] = (array[0] if same_each_step else array).tolist()
    bounds = {
        key: [bound if bound != none else None for bound in getattr(problem.limits, key).tolist()]
        for key, none in _NO_LIMIT.items()
    }
    return document | {"limits": bounds | {"risk": problem.limits.risk}}


class _Section:
    """A JSON object whose look-ups raise `InputError` under the dotted key."""

    def __init__(self, content: Any, prefix: str = "") -> None:
        if not isinstance(content, Mapping):
            raise InputError(f"{prefix.rstrip('.') or 'A schedule'} must be a JSON object.")
        self._content, self._prefix = content, prefix

    def __getitem__(self, key: str) -> Any:
        if key not in self._content:
            raise InputError(f"{self._prefix}{key} is missing; use a schedule that ddcs wrote.")
        return self._content[key]

    def section(self, key: str) -> "_Section":
        return _Section(self[key], f"{self._prefix}{key}.")

    def array(self, key: str, *shape: int) -> Array:
        array = numbers(self[key], self._prefix + key)
        if array.shape != shape:
            raise InputError(f"{self._prefix}{key} must have shape {shape}; got {array.shape}.")
        return array

    def optional_number(self, key: str) -> float | None:
        return None if self[key] is None else float(self.array(key))

    def items(self, key: str) -> list[Any]:
        if not isinstance(self[key], list):
            raise InputError(f"{self._prefix}{key} must be a list.")
        return list(self[key])

    def text(self, key: str) -> str:
        if not isinstance(self[key], str):
            raise InputError(f"{self._prefix}{key} must be a string.")
        return str(self[key])

    def texts(self, key: str) -> tuple[str, ...]:
        if not all(isinstance(item, str) for item in self.items(key)):
            raise InputError(f"{self._prefix}{key} must be a list of strings.")
        return tuple(self[key])


def _problem(section: _Section) -> Problem:
    limits = section.section("limits")
    bounds = {
        key: [none if bound is None else bound for bound in limits.items(key)]
        for key, none in _NO_LIMIT.items()
    }
    return Problem(
        **{key: section[key] for key in ("horizon", "terminal", *_PROBLEM_ARRAYS)},
        limits=Limits(**bounds, risk=limits["risk"]),
    )
