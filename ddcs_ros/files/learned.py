"""What a schedule with memory learned about its plant, in words and figures."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.files.record import Record
from ddcs_ros.files.schedule_file import StoredSchedule
from ddcs_ros.files.tables import Table
from ddcs_ros.files.verdict import counted, times
from ddcs_ros.synthesis.core.arrays import Array, listed
from ddcs_ros.synthesis.core.memory import Findings
from ddcs_ros.synthesis.core.naming import mention


@dataclass(frozen=True)
class Learned:
    """Sentences, and a table of errors one step ahead that the last of them introduces.

    A row has a state, its error on the held-back samples, its error on the earlier ones, and its
    change in a step.
    """

    sentences: tuple[str, ...]
    errors: tuple[tuple[str, str, str, str], ...]


def findings_of(stored: StoredSchedule) -> Findings | None:
    """None without memory, or if the model was given."""
    memory = stored.schedule.memory
    return memory.findings if memory else None


def best_informed(record: Record) -> StoredSchedule | None:
    """The schedule whose model speaks for the run: the first with findings, or else the first."""
    schedules = [target.stored for target in record.targets]
    return next(filter(findings_of, schedules), schedules[0] if schedules else None)


def describe(stored: StoredSchedule, experiment: Table | None) -> Learned | None:
    """None if `stored` has no findings. The `experiment` gives the errors a scale."""
    if (findings := findings_of(stored)) is None:
        return None
    sentences = (
        _delays(findings, stored),
        _hidden_states(findings.hidden_states),
        _misfit(findings, stored),
        _held_back(findings, stored),
    )
    change = _change_in_a_step(experiment, stored, findings.held_back_samples)
    columns = (findings.held_back_errors, findings.fitted_errors, change)
    errors = tuple(
        (name, _number(held_back), _number(fitted), _number(moved))
        for name, held_back, fitted, moved in zip(stored.state_names, *columns, strict=True)
    )
    return Learned(sentences, errors)


def _delays(findings: Findings, stored: StoredSchedule) -> str:
    if not any(findings.delays):
        return "No input is delayed by a whole step."
    inputs: dict[int, list[str]] = {}
    for name, steps in zip(stored.input_names, findings.delays, strict=True):
        inputs.setdefault(steps, []).append(mention(stored, "input", name))
    sentences = []
    for steps, names in sorted(inputs.items(), reverse=True):
        subject = f"{listed(names)} {'is' if len(names) == 1 else 'are'}"
        seconds = f" ({steps * stored.sample_time:.4g} s)" if stored.sample_time else ""
        late = f"delayed by {counted(steps, 'step')}{seconds}"
        sentences.append(f"{subject} {late if steps else 'not delayed by a whole step'}.")
    return " ".join(sentences)


def _hidden_states(count: int) -> str:
    if not count:
        return "The model needs no hidden state beside the measured ones."
    return (
        f"The model has {counted(count, 'hidden state')} beside the measured ones. A velocity that "
        "is not measured, a lag, or a delay of part of a step each shows as a hidden state."
    )


def _misfit(findings: Findings, stored: StoredSchedule) -> str:
    sizes = zip(stored.input_names, findings.misfit, strict=True)
    loads = [f"{size:.2g} on {mention(stored, 'input', name)}" for name, size in sizes if size]
    if not loads:
        return "The data show no clear friction, drift or curvature."
    return (
        f"Friction, drift or curvature, which a linear model leaves out, act like a load of "
        f"{listed(loads)} (root mean square, in the input's units)."
    )


def _held_back(findings: Findings, stored: StoredSchedule) -> str:
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(findings.held_back_errors / findings.fitted_errors, nan=1.0)
    worst = int(ratios.argmax())
    where = f" for '{stored.state_names[worst]}', the worst state" if len(ratios) > 1 else ""
    return (
        f"A second fit was made without the last {counted(findings.held_back_samples, 'sample')}. "
        f"One step ahead, its error on these is {times(ratios[worst])} times the model's error on "
        f"the earlier ones{where}."
    )


def _change_in_a_step(experiment: Table | None, stored: StoredSchedule, samples: int) -> Array:
    """The root mean square over the last `samples` transitions; NaN if there are none."""
    n = len(stored.state_names)
    if experiment is None or len(experiment.names) != 1 + n + len(stored.input_names):
        return np.full(n, np.nan)
    known = np.isfinite(experiment.rows[:, 1:])
    rows = np.flatnonzero(known[:-1].all(axis=1) & known[1:, :n].all(axis=1))[-samples:]
    states = experiment.rows[:, 1 : 1 + n]
    with np.errstate(all="ignore"):
        return np.asarray(np.sqrt(((states[rows + 1] - states[rows]) ** 2).sum(axis=0) / len(rows)))


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3g}"
