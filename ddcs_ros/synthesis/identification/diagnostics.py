"""Reasons not to trust a schedule, in words that say what to do. They warn; they never refuse."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.naming import mention, mentions
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.estimate import Estimate
from ddcs_ros.synthesis.identification.residuals import ResidualAnalysis

MEMORY_REMEDY = (
    "Use method: robust with memory: auto, and record unbroken runs of more than a dozen samples. "
    "Or add what is missing to the states, such as a velocity."
)

_WILD = 15
"""How many times the 90th percentile of the errors make one of them wild."""
_FEW_STEPS = 3.5
"""A change by fewer steps of a coarse sensor is not wild."""
_FEWEST_CHANGES = 3
_BEYOND = 0.25
"""By what share of the data's range a plan may leave it without a word."""


@dataclass(frozen=True)
class Diagnostic:
    """One reason not to trust a model or a schedule. Its text is the finding, then the remedy.

    Attributes:
        kind: `wrapped angle`, `wild command`, `late row`, `wild sample` or `coarse sensor` for the
            recording; `idle input`, `weak input`, `hidden state`, `delay`, `nonlinearity` or
            `drift` for the fit; `offset` or `extrapolation` for a schedule.
        signals: the names of the states or inputs that show it.
        finding: what the data show.
        remedy: what to change.
    """

    kind: str
    signals: tuple[str, ...]
    finding: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}"


def examine(data: Dataset, fitted: Estimate, samples: int) -> Iterator[Diagnostic]:
    """What is wrong with `data`, an excerpt from `samples` transitions, given their estimate."""
    if fitted.posterior is None:
        return
    yield from weak_inputs(data, *_input_measures(data, fitted, samples))
    errors = fitted.posterior.errors(data)
    yield from wild_sample(data, errors, np.arange(len(data)))
    residuals = ResidualAnalysis(data, errors)
    yield from _patterns(data, residuals)
    if found := residuals.held_back():
        yield poorly_predicted(data, found.state, found.size)


def poorly_predicted(data: Dataset, state: str, ratio: float) -> Diagnostic:
    """For held-back data whose errors are `ratio` times those of the fit."""
    return Diagnostic(
        "drift",
        (state,),
        f"The last quarter of the data, held back from the fit, is predicted poorly: the "
        f"errors in {mention(data, 'state', state)} are {ratio:.2g} times those in the rest.",
        "The plant may drift, be disturbed, or differ from one region to another: record it "
        "again in the conditions that the schedule will meet.",
    )


def _input_measures(data: Dataset, fitted: Estimate, samples: int) -> tuple[Array, Array, Array]:
    assert fitted.posterior is not None
    effects, start = np.abs(fitted.model.B), fitted.posterior.parameters.start
    clarity = (effects / fitted.posterior.input_uncertainty()).max(axis=0)
    noise = np.sqrt(np.diag(start.residual) + start.rounding)
    own_share = 1 / (start.whitener**2).sum(axis=0)[data.n_states : -1] / data.inputs.var(axis=0)
    return own_share, clarity * np.sqrt(samples / len(data)), (effects.T / noise).max(axis=1)


def weak_inputs(
    data: Dataset, own_share: Array, clarity: Array, effect: Array
) -> Iterator[Diagnostic]:
    """Name each input whose effect the data barely show.

    Args:
        own_share: of each input's variance, what the states and the other inputs do not explain.
        clarity: its effect, in standard errors.
        effect: that of a unit of it, in standard deviations of the noise.
    """
    least, low, high, most = np.quantile(data.inputs, [0, 0.05, 0.95, 1], axis=0)
    idle = (high - low < (most - least) / 5) & ((high - low) * effect < 2)
    for i, name in enumerate(data.input_names):
        if own_share[i] < 0.05 and clarity[i] < 20:
            yield Diagnostic(
                "idle input",
                (name,),
                f"Input '{name}' only follows the state or the other inputs: they explain all but "
                f"{own_share[i]:.2%} of its variance, so its effect is hard to tell from theirs.",
                "Add a random signal of its own to it, on top of any feedback.",
            )
        elif idle[i]:
            yield Diagnostic(
                "idle input",
                (name,),
                f"Input '{name}' barely varies: it stays between {low[i]:.4g} and {high[i]:.4g} "
                "for 90% of the time, so even the sign of its fitted effect may be wrong.",
                "Record data in which it is commanded over the range that the schedule will use.",
            )
        elif clarity[i] < 4:
            yield Diagnostic(
                "weak input",
                (name,),
                f"Input '{name}' barely varies, or barely acts: its effect is lost in the noise.",
                "Excite it more strongly or for longer, and check that it reaches the plant.",
            )


def wild_sample(data: Dataset, errors: Array, rows: Indices) -> Iterator[Diagnostic]:
    """Name the wildest of the standardised `errors`, which belong to the transitions `rows`."""
    sizes = np.abs(errors)
    wildness = np.where(sizes > 3, sizes, 0) / (np.quantile(sizes, 0.9, axis=0) + 1e-12)
    for state in np.flatnonzero(wildness.max(axis=0) > _WILD):
        steps = data.next_states[:, state] - data.states[:, state]
        if size := sensor_step(steps):
            wildness[np.abs(steps[rows]) < _FEW_STEPS * size, state] = 0
    row, state = np.unravel_index(np.argmax(wildness), wildness.shape)
    if wildness[row, state] > _WILD:
        yield wild_readings(data, int(state), rows[[row]])


def wild_readings(data: Dataset, state: int, rows: Indices) -> Diagnostic:
    """For the transitions `rows`, which end in a wild reading of this state."""
    name, before, after = data.state_names[state], data.states, data.next_states
    worst = rows[np.argmax(np.abs(after[rows, state] - before[rows, state]))]
    count = "A wild sample sways" if len(rows) == 1 else f"{len(rows):,} wild samples sway"
    return Diagnostic(
        "wild sample",
        (name,),
        f"{count} the fit: {'at the worst, ' * (len(rows) > 1)}{mention(data, 'state', name)} goes "
        f"from {before[worst, state]:.6g} to {after[worst, state]:.6g}, far beyond its usual "
        "noise.",
        "Remove the rows of a glitch. If the plant was reset or knocked, split the log there.",
    )


def sensor_step(steps: Array) -> float:
    """The resolution of a reading that changes by these `steps`; zero unless it is coarse.

    A coarse reading mostly stands still, and otherwise mostly changes by one and the same amount.
    """
    changes = np.abs(steps[steps != 0])
    if not _FEWEST_CHANGES <= len(changes) < len(steps) / 2:
        return 0.0
    size = float(np.quantile(changes, 0.25))
    return size if np.mean(np.abs(changes - size) < size / 5) > 0.6 else 0.0


def _patterns(data: Dataset, residuals: ResidualAnalysis) -> Iterator[Diagnostic]:
    """Where both the past and curves explain the errors, name what the other cannot mimic."""
    past = ("past states", "past inputs")
    memory, curves = residuals.explained_by(*past), residuals.explained_by("curves")
    if memory and curves:
        alone = (
            residuals.explained_by(*past, given=("curves",)),
            residuals.explained_by("curves", given=past),
        )
        memory, curves = alone if any(alone) else (memory, curves)
    if memory:
        inputs = residuals.explained_by("past inputs")
        states = residuals.explained_by("past states")
        delayed = (
            inputs and inputs.size > 0.8 * memory.size and (not states or inputs.size > states.size)
        )
        yield Diagnostic(
            "delay" if delayed else "hidden state",
            (memory.state,),
            f"The residuals of {mention(data, 'state', memory.state)} depend on earlier "
            + ("inputs" if delayed else "samples")
            + f", which explain {memory.size:.0%} of their variance. That points to "
            + ("a delay, or a hidden state" if delayed else "a hidden state, or a delay")
            + ", and the prediction may not hold.",
            MEMORY_REMEDY,
        )
    if curves:
        yield Diagnostic(
            "nonlinearity",
            (curves.state,),
            f"The residuals of {mention(data, 'state', curves.state)} point to nonlinearity: "
            f"powers and products of the states and inputs explain {curves.size:.0%} of their "
            "variance, and the prediction may not hold.",
            "Record and steer nearer to one operating point, clear of saturation; or set "
            "practice.trials.",
        )


def omitted_offset(fitted: Estimate, schedule: Schedule) -> Iterator[Diagnostic]:
    """The paper's methods fit no offset to noisy data, and so can miss by any amount."""
    if fitted.posterior is None or schedule.model.offset.any():
        return
    model, std = fitted.model, fitted.posterior.draw(200, 0).offset.std(axis=0)
    noise = np.sqrt(np.diag(model.process_covariance + model.sensor_covariance))
    clear = np.abs(model.offset) > np.maximum(4 * std, noise / 4)
    if clear.any():
        state = int(np.argmax(clear))
        yield Diagnostic(
            "offset",
            (model.state_names[state],),
            f"The data show a constant offset, of {model.offset[state]:.3g} a step in "
            f"{mentions(model)[state]}, which method: {schedule.method} leaves out, so the "
            "plant may land far from the prediction.",
            "Use method: robust, which fits it.",
        )


def extrapolation(data: Dataset, schedule: Schedule) -> Iterator[Diagnostic]:
    """Name the signals that the plan takes farthest beyond their recorded range."""
    strays = []
    labels, n = mentions(data), data.n_states
    for names, said, seen, planned in (
        (data.state_names, labels[:n], data.states, schedule.means),
        (data.input_names, labels[n:], data.inputs, schedule.feedforward),
    ):
        for name, label, column, plan in zip(names, said, seen.T, planned.T, strict=True):
            low, high = column.min(), column.max()
            farthest = plan[np.argmax(np.abs(plan - (low + high) / 2))]
            beyond = max(low - farthest, farthest - high) / max(high - low, 1e-300)
            if beyond > _BEYOND:
                strays.append(
                    (beyond, name, f"{label} to {farthest:.4g} (seen: {low:.4g} to {high:.4g})")
                )
    if strays:
        _, signals, worst = zip(*sorted(strays, reverse=True)[:3], strict=True)
        yield Diagnostic(
            "extrapolation",
            signals,
            f"The plan leaves the region that the data covered: it takes {', '.join(worst)}. The "
            "prediction holds only if the plant is linear out there too.",
            "Record data there, or steer less far or over a longer horizon.",
        )
