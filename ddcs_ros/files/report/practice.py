"""Figures of practice: the learning curve, and the trials against their tubes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ddcs_ros.control.practice.moves import EXPLORE, TEST, MoveRecord
from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.canvas import INK, MEASURED, MOST_SIGNALS, PREDICTED, TARGET
from ddcs_ros.files.tables import LEAD, Table

MOST_DRAWN_TRIALS = 12


def learning_figure(trials: Sequence[MoveRecord]) -> Figure:
    """How far from the target each trial ended, and how far it was meant to go."""
    figure, (misses, reaches) = canvas.panels(2, height=2.2)
    places = np.arange(len(trials))
    landed = np.array([np.nan if trial.miss is None else max(trial.miss, 0.01) for trial in trials])
    reach = np.array([100 * trial.reach for trial in trials])
    entries: dict[str, Any] = {}
    for panel, values in ((misses, landed), (reaches, reach)):
        panel.plot(places, values, color=canvas.EPISODE, lw=1)
        for kind, name, colour in ((EXPLORE, "exploring", PREDICTED), (TEST, "test", MEASURED)):
            own = [trial.kind == kind for trial in trials]
            (entries[name],) = panel.plot(places[own], values[own], "o", color=colour)
        _label_trials(panel, trials, places)
    if any(strayed := [trial.stray is not None for trial in trials]):
        (entries["broken off"],) = reaches.plot(places[strayed], reach[strayed], "x", c=INK, ms=11)
    entries["one standard deviation"] = misses.axhline(1, color=TARGET, ls="--")
    misses.set(yscale="log", title="Distance from the target, in its standard deviations")
    reaches.set(ylim=(0, 105), title="Share of the way that was planned, in percent")
    canvas.add_legend(figure, entries)
    return figure


def trials_figure(trials: Sequence[MoveRecord], table: Table) -> Figure:
    """A panel for each state, with the trials one after another."""
    trials, n = trials[-MOST_DRAWN_TRIALS:], trials[0].means.shape[1]
    names = table.names[LEAD : LEAD + n][:MOST_SIGNALS]
    figure, axes = canvas.panels(len(names), columns=1, height=1.5)
    lengths = np.array([len(trial.means) for trial in trials])
    firsts = np.cumsum([0, *(1.1 * lengths[:-1])])
    entries: dict[str, Any] = {}
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        for first, trial in zip(firsts, trials, strict=True):
            steps = first + np.arange(len(trial.means))
            mean, radius = trial.means[:, i], trial.radii[:, i]
            rows = table.rows[table.rows[:, 0] == trial.number]
            entries["tube"] = panel.fill_between(
                steps, mean - radius, mean + radius, facecolor=f"{PREDICTED}26"
            )
            (entries["plan"],) = panel.plot(steps, mean, color=PREDICTED, lw=1)
            (entries["measured"],) = panel.plot(
                first + rows[:, 1], rows[:, LEAD + i], color=MEASURED, lw=1
            )
        panel.set_title(canvas.label(name))
        _label_trials(panel, trials, firsts + lengths / 2)
    canvas.add_legend(figure, entries)
    return figure


def _label_trials(panel: Any, trials: Sequence[MoveRecord], places: Any) -> None:
    every = -(-len(trials) // MOST_DRAWN_TRIALS)
    panel.set_xticks(places[::every])
    panel.set_xticklabels([trial.trial for trial in trials[::every]])
