"""Tell the states from the inputs among the signals of a log."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddcs_ros.control import fields
from ddcs_ros.control.inputs import follows_load
from ddcs_ros.errors import InputError
from ddcs_ros.files.drafting import topics
from ddcs_ros.files.drafting.estimates import prediction_errors
from ddcs_ros.files.drafting.observations import CommandTopic, ObservedPlant, Robot, StateTopic
from ddcs_ros.files.logs import LoggedSignal
from ddcs_ros.synthesis.core.arrays import Array

_COMMAND_WORDS = {"u", "input", "inputs", "command", "cmd", "control", "action"}
_ACTUATOR_WORDS = {"force", "torque", "tau", "effort", "voltage", "pwm", "duty", "throttle"}
_REFERENCE_WORDS = {"reference", "ref", "setpoint", "desired", "des", "target", "goal"}
_LEAP = 0.5  # standard deviations by which a signal must change unforeseen to pass for an input


def plant_in_table(
    signals: Sequence[LoggedSignal], *, states: Sequence[str] = (), inputs: Sequence[str] = ()
) -> ObservedPlant:
    """The plant among some columns. `states` and `inputs` are the user's choice, if any.

    Raises:
        InputError: if neither names nor values show which columns are which.
    """
    columns = {each.name: each for each in signals if len(each.values) >= topics.LEAST_SAMPLES}
    if len(columns) < 2:
        raise InputError(
            f"The log needs a state and an input, each with {topics.LEAST_SAMPLES} numbers or more."
        )
    for option, names in (("--states", states), ("--inputs", inputs)):
        topics.require_offered(names, list(columns), option, "the log")
    if both := [name for name in states if name in inputs]:
        raise InputError(f"--states and --inputs both name {', '.join(both)}. Give it to one.")
    free = [c for name, c in columns.items() if name not in (*states, *inputs) and _is_signal(c)]
    choose = f"Name them with --inputs and --states, from {', '.join(columns)}."
    remarks = {}
    if not inputs:
        inputs, clue = _likely_inputs(free, [columns[name] for name in states])
        if not inputs:
            raise InputError("The log does not show which signals are inputs.", remedies=[choose])
        remarks["plant.inputs"] = (
            f"CHECK: taken for inputs by {clue}. If that is wrong, run ddcs init with --inputs."
        )
    if not states:
        others = [each.name for each in free if each.name not in inputs]
        measured = (n for n in others if not follows_load(n) and not _words(n) & _REFERENCE_WORDS)
        if not (states := list(measured) or others):
            raise InputError("The log does not show which signals are states.", remedies=[choose])
        unused = [name for name in columns if name not in (*states, *inputs)]
        remarks["plant.states"] = (
            "CHECK: these should be the measurements to steer. If not, run ddcs init with --states."
            + (f" Left out: {', '.join(unused)}." if unused else "")
        )
    table = _side_by_side([columns[name] for name in (*states, *inputs)])
    return ObservedPlant(
        tuple(states),
        tuple(_input_name(name, states) for name in inputs),
        table[:, : len(states)],
        commands=table[:, len(states) :],
        stamps=columns[states[0]].times,
        remarks=remarks,
    )


def plant_in_bag(
    signals: Sequence[LoggedSignal],
    *,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
    state_topic: str | None = None,
    command_topic: str | None = None,
) -> ObservedPlant:
    """The plant among a bag's topics. The keywords are the user's choice, if any."""
    by_topic: dict[str, dict[str, LoggedSignal]] = {}
    for each in signals:
        if len(each.values):
            by_topic.setdefault(each.topic, {})[each.name] = each
    heard, commanded = [], []
    for topic, named in by_topic.items():
        longest = max(named.values(), key=lambda each: len(each.values))
        if longest.message_type in fields.STATE_TYPES:
            values = {name: each.values for name, each in named.items()}
            heard.append(StateTopic(topic, longest.message_type, values, np.asarray(longest.times)))
        if longest.message_type in fields.COMMAND_TYPES:
            whole = longest.message_type in (fields.ARRAY, fields.JOINT_TRAJECTORY)
            used = tuple(name for name, each in named.items() if whole or np.ptp(each.values))
            commanded.append(CommandTopic(topic, longest.message_type, used))
    robot = Robot(tuple(heard), tuple(each for each in commanded if each.inputs))
    state, command = topics.choose_topics(
        robot, state_topic, command_topic, states=states, inputs=inputs
    )
    unnamed = replace(command, inputs=()) if inputs else command  # a bag tells of no controller
    plant = topics.plant_on_topics(state, unnamed, states=states, inputs=inputs)
    recorded = command.inputs if command.type == fields.ARRAY else plant.inputs
    topics.require_offered(recorded, list(by_topic[command.name]), "--inputs", command.name)
    if len(recorded) != len(plant.inputs):
        raise InputError(f"--inputs must name the {len(recorded)} entries of {command.name}.")
    chosen = [by_topic[state.name][name] for name in plant.states]
    sent = (_on_clock_of(chosen[0], by_topic[command.name][name]) for name in recorded)
    table = _side_by_side([*chosen, *sent])
    readings, commands = np.hsplit(table, [len(chosen)])
    return replace(plant, readings=readings, commands=commands, stamps=chosen[0].times)


def _on_clock_of(state: LoggedSignal, command: LoggedSignal) -> LoggedSignal:
    """A sensor or a simulator may stamp by its own clock. The two then share no time at all.

    The commands are taken to span the states, which is near enough for a range and a noise.
    """
    ours, theirs = np.asarray(state.times), np.asarray(command.times)
    if theirs[0] <= ours[-1] and ours[0] <= theirs[-1]:
        return command
    early = np.ptp(ours) / len(ours) / 4  # so that rounding cannot put one after its state
    return replace(command, times=np.interp(theirs, theirs[[0, -1]], ours[[0, -1]]) - early)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*", "", name).lower()))


def _is_signal(column: LoggedSignal) -> bool:
    """Constants and counters are not."""
    steps = np.diff(column.values)
    return bool(np.ptp(steps) > 1e-6 * np.abs(steps).max())


def _likely_inputs(
    free: Sequence[LoggedSignal], states: Sequence[LoggedSignal]
) -> tuple[list[str], str]:
    """Their names, and the clue.

    A state follows from the rows before it, while an input that is shaken or stepped changes by
    leaps that they do not foretell.
    """
    for telling in (_COMMAND_WORDS, _ACTUATOR_WORDS):
        if names := [each.name for each in free if _words(each.name) & telling]:
            return names, "their names"
    if not free:
        return [], ""
    table = _side_by_side([*free, *states])
    errors = prediction_errors(table)
    changes = np.diff(table, axis=0, prepend=table[:1])[-len(errors) :] != 0
    leaps = np.sqrt((errors**2 * changes).sum(axis=0) / np.maximum(changes.sum(axis=0), 1))
    leaping = leaps > _LEAP * table.std(axis=0)
    names = [each.name for each, leaps in zip(free, leaping, strict=False) if leaps]
    return names if len(names) < table.shape[1] else [], "how suddenly they change"


def _input_name(label: str, states: Sequence[str]) -> str:
    """The label input/NAME is the input that has the name of a state."""
    name = label.removeprefix("input/")
    return name if name in states else label


def _side_by_side(signals: Sequence[LoggedSignal]) -> Array:
    """A column for each signal, with its latest value at each time of the first."""
    times = signals[0].times
    if times is None or any(each.times is None for each in signals):
        rows = min(len(each.values) for each in signals)
        return np.column_stack([each.values[:rows] for each in signals])
    latest = (np.searchsorted(np.asarray(each.times), times, side="right") - 1 for each in signals)
    return np.column_stack(
        [each.values[np.maximum(rows, 0)] for each, rows in zip(signals, latest, strict=True)]
    )
