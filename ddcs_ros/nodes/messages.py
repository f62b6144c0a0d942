"""Between this package's values and its ROS messages, and the QoS that each travels with."""

import math
from array import array
from dataclasses import fields
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ddcs_ros import msg
from ddcs_ros.control.goals import GoalRequest
from ddcs_ros.control.heartbeat import Heartbeat
from ddcs_ros.control.links import PracticeReport, Refusal
from ddcs_ros.control.practice.moves import KINDS, Move, MoveResult
from ddcs_ros.errors import InputError
from ddcs_ros.files.json_document import JsonObject
from ddcs_ros.files.schedule_file import (
    StoredSchedule,
    from_document,
    problem_document,
    read_problem,
    to_document,
)
from ddcs_ros.synthesis.core.arrays import Array, choice
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.problem import ROUTE_KEYS, Problem, SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""For what is said once: it waits for a reader that is not matched yet."""
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STREAM = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For what is repeated. As a subscription it hears reliable and best-effort publishers alike."""
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""The same, for a reader that has no use for a backlog."""
COMMANDS = QoSProfile(depth=10)
"""Reliable, and volatile: an old command must never reach a plant that starts later."""

_ENDS = ("initial_mean", "target_mean", "target_covariance")
_STATUS_FIELDS = ("run_id", "node", "phase", "done", "total", "reason")
_BEAT_FIELDS = tuple(field.name for field in fields(Heartbeat) if field.name not in _STATUS_FIELDS)

_JSON = TypeAdapter(dict[str, Any], config=ConfigDict(ser_json_inf_nan="constants"))
"""Several times as quick as the standard library on the numbers of a schedule, and as exact."""


def flat(values: Array) -> "array[float]":
    """An array as a float64[] field takes it without looking at each entry."""
    return array("d", np.ascontiguousarray(values, dtype=np.float64).tobytes())


def status_message(beat: Heartbeat, stamp: Any) -> msg.Status:
    """The public part of a heartbeat."""
    return msg.Status(stamp=stamp, **{name: getattr(beat, name) for name in _STATUS_FIELDS})


def heartbeat_message(beat: Heartbeat, stamp: Any) -> msg.Heartbeat:
    """The whole of a heartbeat."""
    rest = {name: getattr(beat, name) for name in _BEAT_FIELDS}
    return msg.Heartbeat(status=status_message(beat, stamp), **rest)


def read_heartbeat(message: msg.Heartbeat) -> Heartbeat:
    """The inverse of `heartbeat_message`."""
    return Heartbeat(
        **{name: getattr(message.status, name) for name in _STATUS_FIELDS},
        **{name: _plain(getattr(message, name)) for name in _BEAT_FIELDS},
    )


def read_refusal(message: msg.Refusal) -> Refusal:
    """The same fields, as a plain value."""
    return Refusal(**{field.name: getattr(message, field.name) for field in fields(Refusal)})


def dataset_message(data: Dataset, sample_time: float, **header: Any) -> msg.Dataset:
    """`header` gives the stamp and the run id."""
    return msg.Dataset(
        sample_time=sample_time,
        state_names=list(data.state_names),
        input_names=list(data.input_names),
        states=flat(data.states),
        inputs=flat(data.inputs),
        next_states=flat(data.next_states),
        starts=data.starts.tolist(),
        **header,
    )


def read_dataset(message: msg.Dataset) -> Dataset:
    """The inverse of `dataset_message`. Raises `InputError` for a malformed message."""
    length, n, m = len(message.starts), len(message.state_names), len(message.input_names)
    return Dataset(
        _shaped(message, "states", length, n),
        _shaped(message, "inputs", length, m),
        _shaped(message, "next_states", length, n),
        starts=message.starts,
        state_names=message.state_names,
        input_names=message.input_names,
    )


def schedule_message(stored: StoredSchedule, **header: Any) -> msg.GainSchedule:
    """`header` gives the stamp, the run id and the request id.

    With memory the gains act on an estimate. They then travel in `design` and the field `gains` is
    empty, so that no client takes them for gains on the measured states.
    """
    schedule = stored.schedule
    typed = {
        "sample_time": stored.sample_time,
        "state_names": list(stored.state_names),
        "input_names": list(stored.input_names),
        "feedforward": flat(schedule.feedforward),
        "means": flat(schedule.means),
        "covariances": flat(schedule.covariances),
        "mean_cost": float(schedule.mean_cost),
        "covariance_cost": float(schedule.covariance_cost),
        "confidence": math.nan if schedule.confidence is None else float(schedule.confidence),
        "warnings": list(schedule.warnings),
    }
    if schedule.memory is None:
        typed["gains"] = flat(schedule.gains)
    design = {key: value for key, value in to_document(stored).items() if key not in typed}
    return msg.GainSchedule(horizon=schedule.horizon, design=_json_text(design), **typed, **header)


def read_schedule_message(message: msg.GainSchedule) -> StoredSchedule:
    """The inverse of `schedule_message`, validated as a file is."""
    steps, n, m = message.horizon, len(message.state_names), len(message.input_names)
    design = _json_object(message, "design")
    if design.get("memory") is None:
        design["gains"] = _shaped(message, "gains", steps, m, n)
    elif len(message.gains):
        raise InputError("gains must be empty in a schedule with memory, which has them in design.")
    return from_document(
        design
        | {
            "sample_time": message.sample_time,
            "state_names": list(message.state_names),
            "input_names": list(message.input_names),
            "feedforward": _shaped(message, "feedforward", steps, m),
            "means": _shaped(message, "means", steps + 1, n),
            "covariances": _shaped(message, "covariances", steps + 1, n, n),
            "mean_cost": message.mean_cost,
            "covariance_cost": message.covariance_cost,
            "confidence": None if math.isnan(message.confidence) else message.confidence,
            "warnings": list(message.warnings),
        }
    )


def move_message(move: Move, schedule: msg.GainSchedule) -> msg.Move:
    """`schedule` is the message of the move's own."""
    return msg.Move(
        schedule=schedule,
        kind=move.kind,
        trial=move.trial,
        reach=float(move.reach),
        excitation=float(move.excitation),
        radii=flat(move.radii),
    )


def read_move(message: msg.Move, schedule: Schedule) -> Move:
    """The inverse of `move_message`. Raises `InputError` for a malformed message."""
    n = schedule.model.n_states
    radii = _shaped(message, "radii", len(message.radii) // n, n)
    if len(radii) <= schedule.horizon or not (radii > 0).all():
        raise InputError("radii must be above zero, and cover the horizon.")
    if not 0 <= message.excitation <= 1:
        raise InputError("excitation must be from 0 to 1.")
    kind = choice(message.kind, KINDS, "kind")
    return Move(schedule, kind, message.trial, message.reach, message.excitation, radii)


def request_message(
    problem: SizedProblem, report: PracticeReport | None, sample_time: float, **header: Any
) -> msg.PlanRequest:
    """`header` gives the run id and the request id."""
    typed = {"horizon": problem.horizon} | {key: flat(getattr(problem, key)) for key in _ENDS}
    rest = {key: value for key, value in problem_document(problem).items() if key not in typed}
    message = msg.PlanRequest(
        problem=_json_text(rest),
        **typed,
        continues=report is not None and report.continues,
        **header,
    )
    if report is not None and report.data is not None:
        message.data = dataset_message(report.data, sample_time)
    if report is not None and (result := report.result):
        message.move_states, message.move_inputs = flat(result.states), flat(result.inputs)
        message.stray = result.stray or ""
    return message


def read_problem_message(message: msg.PlanRequest) -> Problem:
    """What a request asks for. Raises `InputError` for a malformed message."""
    typed = {key: getattr(message, key) for key in ("horizon", *_ENDS)}
    return read_problem(JsonObject(_json_object(message, "problem") | typed))


def read_report(message: msg.PlanRequest, n: int, m: int) -> PracticeReport:
    """What a request says of practice. Raises `InputError` for a malformed message."""
    data, result = read_dataset(message.data) if len(message.data.starts) else None, None
    if samples := len(message.move_states) // n:
        states = _shaped(message, "move_states", samples, n)
        inputs = _shaped(message, "move_inputs", samples - 1, m)
        result = MoveResult(states, inputs, message.stray or None)
    return PracticeReport(data, message.continues, result)


def read_goal(goal: Any) -> GoalRequest:
    """A goal of `Steer` or of `SteerRoute`."""
    route = ([_entry(part) for part in getattr(goal, key, ())] for key in ROUTE_KEYS)
    return GoalRequest(goal.target_mean, goal.target_covariance, goal.horizon, *route)


def _entry(part: msg.Waypoint | msg.Region) -> dict[str, Any]:
    """As a configuration would have it, without the fields that are left empty or zero."""
    given = {name: _plain(getattr(part, name)) for name in part.get_fields_and_field_types()}
    if len(given.get("covariance", ())) == 1:
        given["covariance"] = given["covariance"][0]
    return {name: value for name, value in given.items() if value or name in ("step", "covariance")}


def _json_text(values: dict[str, Any]) -> str:
    return _JSON.dump_json(values).decode()


def _json_object(message: Any, name: str) -> dict[str, Any]:
    try:
        return _JSON.validate_json(getattr(message, name))
    except ValueError:
        raise InputError(f"{name} is not a JSON object.") from None


def _plain(value: Any) -> Any:
    return tuple(value) if isinstance(value, array) else value


def _shaped(message: Any, name: str, *shape: int) -> Array:
    values = np.asarray(getattr(message, name), dtype=np.float64)
    if values.size != math.prod(shape):
        raise InputError(f"{name} has {values.size} numbers, which do not make shape {shape}.")
    return values.reshape(shape)
