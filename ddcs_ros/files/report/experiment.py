"""The data that a schedule was learned from, drawn with its model's forecast."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.canvas import MEASURED, MOST_SIGNALS, PREDICTED
from ddcs_ros.files.report.forecast import Fit
from ddcs_ros.files.tables import INPUT_PREFIX, Table
from ddcs_ros.synthesis.core.arrays import Array

_BUCKETS = 400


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
        panel.set_title(_title(table.names[1:], i, held=held))
        if fit and not held:
            panel.set_ylim(panel.get_ylim())  # the forecast of an unstable plant may run away
            (entries["model"],) = panel.plot(
                *_outline(time, fit.forecast[:, i]), color=PREDICTED, lw=1.1 if few else 0.7
            )
    canvas.add_legend(figure, entries)
    return figure


def _title(labels: tuple[str, ...], i: int, *, held: bool) -> str:
    """An input is marked as one where the model, or else its label, shows that it is."""
    name = labels[i].removeprefix(INPUT_PREFIX)
    if name != labels[i] and name in labels[:i]:
        return f"{canvas.label(name, 22)} (input)"
    return canvas.label(labels[i], 22) + (" (input)" if held else "")


def _outline(time: Array, values: Array) -> tuple[Array, Array]:
    """A long signal as the lowest and highest value of each stretch, which keeps its spikes."""
    if len(values) <= 2 * _BUCKETS:
        return time, values
    edges = np.linspace(0, len(values), _BUCKETS, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)])
    return np.repeat(np.fmin.reduceat(time, edges), 2), extremes.ravel()
