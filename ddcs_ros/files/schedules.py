"""Save, load and plot a schedule."""

from __future__ import annotations

import json
from collections.abc import Sequence
from math import isclose
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError, VerificationError
from ddcs_ros.files.record import Target
from ddcs_ros.files.run_folder import write_atomically
from ddcs_ros.files.schedule_file import (
    SAMPLE_TIME_TOLERANCE,
    StoredSchedule,
    dumps,
    from_document,
    read_schedule,
)
from ddcs_ros.synthesis import Schedule
from ddcs_ros.synthesis.core import arrays
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.labels import column_labels, column_order, matching, reordered
from ddcs_ros.synthesis.planning.check import check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["load_schedule", "plot_schedule", "save_schedule"]


@suggests_keywords
def save_schedule(
    schedule: Schedule,
    path: Path | str,
    sample_time: float,
    *,
    state_names: Sequence[str] | None = None,
    input_names: Sequence[str] | None = None,
) -> None:
    """Write a schedule as the JSON file that `load_schedule` and `ddcs run --schedule` take.

    The schedule is checked first. A file that is already there is replaced atomically.

    Args:
        schedule: The schedule to save.
        path: The file to write, in a folder that exists.
        sample_time: The seconds between the samples that the schedule was designed from.
        state_names: New names for the n states, in their present order. `ddcs run` needs those of
            `plant.states`. By default the states keep the names that they had in the data.
        input_names: The same for the m inputs and `plant.inputs`.

    Raises:
        InputError: If an argument is wrong.
        VerificationError: If the schedule misses its target or breaks a limit on its own model.
        DdcsError: If the file cannot be written.
    """
    arrays.require_type(schedule, Schedule, "schedule")
    model = schedule.model
    states = model.state_names if state_names is None else state_names
    inputs = model.input_names if input_names is None else input_names
    stored = StoredSchedule(
        schedule,
        arrays.names(states, model.n_states, "state_names", "x"),
        arrays.names(inputs, model.n_inputs, "input_names", "u"),
        arrays.seconds(sample_time, "sample_time"),
    )
    check(schedule)
    text, file = dumps(stored), Path(path)
    from_document(json.loads(text))  # Write nothing that cannot be read back.
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"Cannot write {file}: give the path of a file, in a folder that exists.")
    write_atomically(file, [text])


@suggests_keywords
def load_schedule(path: Path | str, sample_time: float | None = None) -> Schedule:
    """Read a schedule that `save_schedule` or a run wrote, and check it again on its model.

    Args:
        path: The file, such as a run folder's `schedule.json`.
        sample_time: The seconds between the steps at which you will run it. If it is given, a
            schedule that was made for another sample time is refused.

    Returns:
        The schedule. Its `model.state_names` and `model.input_names` give the order of its signals.

    Raises:
        InputError: If the file is missing or damaged, or is for another sample time.
        VerificationError: If the schedule misses its target or breaks a limit, as after an edit.
    """
    stored = read_schedule(path)
    if sample_time is not None:
        step, own = arrays.seconds(sample_time, "sample_time"), stored.sample_time
        if own is None or not isclose(own, step, rel_tol=SAMPLE_TIME_TOLERANCE):
            stated = "states no sample time" if own is None else f"has a sample time of {own:g} s"
            raise InputError(f"{path}: the schedule {stated}, but sample_time is {step:g}.")
    try:
        return check(stored.schedule)
    except VerificationError as error:
        raise VerificationError(f"{path}: {error}") from None


@suggests_keywords
def plot_schedule(
    schedule: Schedule,
    kind: str = "signals",
    *,
    states: ArrayLike | None = None,
    inputs: ArrayLike | None = None,
) -> Figure:
    """Draw what a schedule is predicted to do, and optionally what the plant did.

    Args:
        schedule: The schedule to draw.
        kind: `"signals"` shows each state and input against the step, with its tube and its limits.
            `"steering"` shows pairs of states, with the predicted and the target ellipses.
            `"route"` shows the waypoints and the keep-out regions. `"gains"` shows the feedback.
            Tubes and ellipses span 3 standard deviations. Where there are limits or a route, tubes
            are as wide as `risk` asks for.
        states: Measured states to draw over the prediction: one episode of shape (N+1, n), or
            several of shape (episodes, N+1, n).
        inputs: The inputs of the same episodes, of shape (N, m) or (episodes, N, m).

    Returns:
        A Matplotlib figure. It opens no window: call its `savefig`.

    Raises:
        InputError: If an argument is wrong, or `kind` is `"route"` and the problem has no route.
    """
    from ddcs_ros.files.report.figures import FIGURES, draw

    arrays.require_type(schedule, Schedule, "schedule")
    if arrays.choice(kind, tuple(FIGURES), "kind") == "route" and not schedule.problem.has_route:
        raise InputError("The problem has no waypoints and no keep_out, so there is no route.")
    model, steps = schedule.model, schedule.horizon
    target = Target(
        StoredSchedule(schedule, model.state_names, model.input_names, None),
        _episodes(states, steps + 1, model.state_names, "states"),
        _episodes(inputs, steps, model.input_names, "inputs"),
    )
    return draw(kind, target)


def _episodes(
    value: ArrayLike | None, rows: int, names: tuple[str, ...], name: str
) -> arrays.Array:
    """None, one episode or several, as an array of shape (episodes, rows, signals)."""
    shape = (rows, len(names))
    if value is None:
        return np.empty((0, *shape))
    if isinstance(value, list | tuple) and value and hasattr(value[0], "columns"):
        return np.concatenate([_episodes(each, rows, names, name) for each in value])
    array = arrays.numbers(value, name)
    array = array[:, None] if array.ndim == 1 else array
    if array.shape[-2:] != shape or array.ndim > 3:
        raise InputError(
            f"{name} must have shape {shape} for one episode, or (episodes, {rows}, {len(names)}); "
            f"got {array.shape}."
        )
    labels = column_labels(value)
    if labels and (set(labels) & set(names) or matching(labels, names)):
        array = reordered(array, column_order(labels, names, name, "the schedule"))
    return array.reshape(-1, *shape)
