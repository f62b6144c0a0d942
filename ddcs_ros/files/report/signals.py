"""Figures against the step: state and input tubes with their limits, and the gains."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddcs_ros.files.record import Target
from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.canvas import MOST_SIGNALS, PREDICTED, TARGET, WAYPOINT
from ddcs_ros.synthesis import Schedule
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.margins import finite_limits, signals
from ddcs_ros.synthesis.core.problem import SizedProblem

MOST_GAIN_LINES = 10

_MOST_POINTS = 1_500


def tubes_figure(target: Target, sigmas: float) -> Figure:
    """Each state and input: its mean, `sigmas` standard deviations, its limits and the episodes."""
    schedule, model = target.stored.schedule, target.stored.schedule.model
    shown = [("state", *entry) for entry in enumerate(model.state_names[:MOST_SIGNALS])]
    shown += [("input", *entry) for entry in enumerate(model.input_names[:MOST_SIGNALS])]
    moments, measured = signals(schedule), {"state": target.states, "input": target.inputs}
    problem, limits = schedule.problem, finite_limits(model, schedule.problem.limits)
    figure, axes = canvas.panels(len(shown))
    entries: dict[str, Any] = {}
    for panel, (kind, i, name) in zip(axes, shown, strict=True):
        mean, std = (moment[:, i] for moment in moments[kind])
        held = kind == "input"
        entries |= draw_tube(panel, mean, sigmas * std, measured[kind][..., i], held=held)
        panel.set_title(canvas.label(name, 22) + (" (input)" if held else ""))
        if not held:
            reach = sigmas * np.sqrt(problem.target_covariance[i, i]) * np.array([-1, 1])
            (entries["target"],) = panel.plot(
                [schedule.horizon] * 2, problem.target_mean[i] + reach, color=TARGET, lw=4
            )
            entries["target"].set(clip_on=False, zorder=4)
            entries |= draw_waypoints(panel, problem, i, sigmas)
        bounds = [limit.value for limit in limits if (limit.kind, limit.index) == (kind, i)]
        entries |= _draw_limits(panel, bounds)
    canvas.add_legend(figure, entries)
    return figure


def draw_tube(
    axes: Axes, mean: Array, reach: Array, episodes: Array, *, held: bool = False
) -> dict[str, Any]:
    """A mean, a band of `reach` about it, and episodes. A `held` signal is constant over a step."""
    steps = np.arange(len(mean))
    edges = steps
    if held:
        edges = np.column_stack([steps, steps + 1]).ravel()
        mean, reach, episodes = (np.repeat(a, 2, axis=-1) for a in (mean, reach, episodes))
    entries: dict[str, Any] = {}
    if len(episodes):
        few = episodes[: max(_MOST_POINTS // len(edges), 20)]
        entries["episodes"] = canvas.add_episodes(axes, edges.astype(float), few)
    (entries["planned mean"],) = axes.plot(edges, mean, color=PREDICTED)
    entries["predicted tube"] = axes.fill_between(
        edges, mean - reach, mean + reach, facecolor=f"{PREDICTED}26", edgecolor=f"{PREDICTED}66"
    )
    canvas.count_steps(axes, int(edges[-1]))
    return entries


def draw_waypoints(axes: Axes, problem: SizedProblem, state: int, sigmas: float) -> dict[str, Any]:
    """Against the step, a bar for each waypoint that has this state."""
    entries = {}
    for waypoint in problem.waypoints:
        for i in np.flatnonzero(waypoint.states == state):
            ends = waypoint.mean[i] + sigmas * np.sqrt(waypoint.covariance[i, i]) * np.array(
                [-1, 1]
            )
            (entries["waypoint"],) = axes.plot(
                [waypoint.step] * 2, ends, color=WAYPOINT, lw=4, zorder=4
            )
    return entries


def gains_figure(target: Target) -> Figure:
    """One panel a state, with one line for the gain from it to each input."""
    stored, gains = target.stored, gains_from_measured(target.stored.schedule)
    names, inputs = stored.state_names[:MOST_SIGNALS], stored.input_names[:MOST_GAIN_LINES]
    figure, axes = canvas.panels(len(names), height=2.0 if len(names) <= 4 else 1.5)
    held = np.concatenate([gains, gains[-1:]])[:, : len(inputs)]
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        lines = panel.plot(held[..., i], drawstyle="steps-post")
        panel.set_title(f"from {canvas.label(name, 22)}")
        canvas.count_steps(panel, len(gains))
    labels = [
        f"to {canvas.label(name)}" + (" (input)" if name in stored.state_names else "")
        for name in inputs
    ]
    canvas.add_legend(figure, dict(zip(labels, lines, strict=True)))
    return figure


def gains_from_measured(schedule: Schedule) -> Array:
    """K, of shape (N, m, n). With memory, what K amounts to for a plant that is at rest."""
    if schedule.memory is None:
        return schedule.gains
    return schedule.gains @ schedule.memory.estimator.model.rest[:, :-1]


def _draw_limits(axes: Axes, bounds: list[float]) -> dict[str, Any]:
    """Draw the limits that are near; one far away would flatten the tube."""
    low, high = axes.get_ylim()
    near = [bound for bound in bounds if 2 * low - high <= bound <= 2 * high - low]
    lines = [axes.axhline(bound, color=canvas.INK, ls="--", lw=1.1) for bound in near]
    return {"limit": lines[0]} if lines else {}
