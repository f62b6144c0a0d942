"""The data that a schedule was learned from, and how well its model predicts them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.canvas import MEASURED, MOST_SIGNALS, PREDICTED
from ddcs_ros.files.tables import Table
from ddcs_ros.synthesis import Model
from ddcs_ros.synthesis.core.arrays import Array

_BUCKETS = 400


@dataclass(frozen=True, eq=False)
class Fit:
    """Root mean squares for each state, and the states as predicted up to a horizon ahead."""

    transitions: int
    variation: Array
    change: Array
    step_error: Array
    horizon_error: Array
    forecast: Array


def fit_of(table: Table, model: Model, horizon: int) -> Fit | None:
    """How well `model` predicts an experiment; None if it has no transition of that plant."""
    n = model.n_states
    if len(table.names) != 1 + n + model.n_inputs:
        return None
    states, inputs = table.rows[:, 1 : 1 + n], table.rows[:, 1 + n :]
    ahead = forecast(states, inputs, model, 1)
    known = np.flatnonzero(np.isfinite(ahead - states).all(axis=1))
    if not len(known):
        return None
    far = forecast(states, inputs, model, horizon)

    def size(errors: Array) -> Array:
        return np.sqrt(np.mean(errors**2, axis=0))

    return Fit(
        transitions=len(known),
        variation=np.nanstd(states, axis=0),
        change=size(states[known] - states[known - 1]),
        step_error=size((ahead - states)[known]),
        horizon_error=size((far - states)[known]),
        forecast=far,
    )


def forecast(states: Array, inputs: Array, model: Model, steps: int) -> Array:
    """The model's states under the recorded inputs, restarted from the data every `steps` rows.

    It restarts after a gap too. Rows that no transition leads to are NaN.
    """
    usable = np.isfinite(states.sum(axis=1) + inputs.sum(axis=1))
    usable[-1:] = False
    index = np.arange(len(states))
    run_start = np.maximum.accumulate(np.where(usable, 0, index + 1))
    rows = np.flatnonzero(usable & ((index - run_start) % steps == 0))
    predicted, current = np.full_like(states, np.nan), states[rows]
    for _ in range(steps):
        current, rows = model.step(current, inputs[rows]), rows + 1
        predicted[rows] = current
        current, rows = current[usable[rows]], rows[usable[rows]]
    return predicted


def experiment_figure(table: Table, fit: Fit | None) -> Figure:
    """Every recorded signal against time, the states with the model's forecast."""
    n = fit.forecast.shape[1] if fit else MOST_SIGNALS
    columns = range(len(table.names) - 1)
    shown = [*columns[:n][:MOST_SIGNALS], *columns[n:][:MOST_SIGNALS]]
    time = table.rows[:, 0] - np.nanmin(table.rows[:, 0])
    figure, axes = canvas.panels(len(shown))
    entries: dict[str, Any] = {}
    few = len(time) <= 60
    for panel, i in zip(axes, shown, strict=True):
        held = fit is not None and i >= n
        (entries["recorded"],) = panel.plot(
            *_outline(time, table.rows[:, 1 + i]),
            color=MEASURED,
            lw=1.4 if few else 0.9,
            marker="o" if few and not held else "",
            ms=4,
            drawstyle="steps-post" if held else "default",
        )
        panel.set_title(canvas.label(table.names[1 + i], 22) + (" (input)" if held else ""))
        if fit and not held:
            panel.set_ylim(panel.get_ylim())  # the forecast of an unstable plant may run away
            (entries["model"],) = panel.plot(
                *_outline(time, fit.forecast[:, i]), color=PREDICTED, lw=1.1 if few else 0.7
            )
    canvas.add_legend(figure, entries)
    return figure


def _outline(time: Array, values: Array) -> tuple[Array, Array]:
    """A long signal as the lowest and highest value of each stretch, which keeps its spikes."""
    if len(values) <= 2 * _BUCKETS:
        return time, values
    edges = np.linspace(0, len(values), _BUCKETS, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)])
    return np.repeat(np.fmin.reduceat(time, edges), 2), extremes.ravel()
