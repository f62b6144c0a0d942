"""The paper's first figure: trajectories, with predicted, measured and target ellipses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddcs_ros.files.record import Target
from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.canvas import MEASURED, PREDICTED, TARGET
from ddcs_ros.files.report.signals import draw_tube
from ddcs_ros.synthesis.core.arrays import Array

SIGMAS = 3

_MOST_ELLIPSES = 11
_MOST_LANDINGS = 500
_LEAST_FOR_A_SPREAD = 5
_ANGLES = np.linspace(0, 2 * np.pi, 73)


def steering_figure(target: Target) -> Figure:
    """For each pair of states, the whole way and a close-up of the landing."""
    names = target.stored.state_names[: canvas.MOST_SIGNALS]
    pairs = state_pairs(names)
    columns, height = (2, 4.0) if len(pairs) == 1 else (2, 3.1) if len(pairs) <= 2 else (4, 2.3)
    figure, axes = canvas.panels(2 * max(len(pairs), 1), columns=columns, height=height)
    entries: dict[str, Any] = {}
    if pairs:
        for pair, way, landing in zip(pairs, axes[::2], axes[1::2], strict=True):
            entries |= _draw_way(way, target, pair) | _draw_landing(landing, target, pair)
            for panel in (way, landing):
                panel.set_xlabel(canvas.label(names[pair[0]], 24))
            way.set_ylabel(canvas.label(names[pair[1]], 24))
    else:
        mean, variance = target.stored.schedule.means, target.stored.schedule.covariances
        draw_tube(axes[0], mean[:, 0], SIGMAS * np.sqrt(variance[:, 0, 0]), target.states[..., 0])
        axes[0].set(xlabel="step", ylabel=canvas.label(names[0]))
        entries = _draw_densities(axes[1], target)
    for way, landing in zip(axes[:columns:2], axes[1:columns:2], strict=True):
        way.set_title("Trajectories")
        landing.set_title("Final step")
    canvas.add_legend(figure, entries)
    return figure


def state_pairs(names: Sequence[str]) -> list[list[int]]:
    """Planes that show every state: those of one joint together, the others in their order."""
    joints: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        joints.setdefault(name.rpartition("/")[0], []).append(index)
    order = [index for indices in joints.values() for index in indices]
    firsts = [min(first, len(order) - 2) for first in range(0, len(order), 2)]
    return [order[first : first + 2] for first in firsts if first >= 0]


def ellipse(mean: Array, covariance: Array) -> Array:
    """The x and the y of the points at `SIGMAS` standard deviations, also of a flat Gaussian."""
    std = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    correlation = covariance[0, 1] / (std[0] * std[1]) if std.all() else 0.0
    lag = np.arccos(np.clip(correlation, -1, 1))
    return mean[:, None] + SIGMAS * std[:, None] * np.cos([_ANGLES, _ANGLES - lag])


def _draw_way(axes: Axes, target: Target, pair: list[int]) -> dict[str, Any]:
    schedule, states = target.stored.schedule, target.states[..., pair]
    entries: dict[str, Any] = {}
    if len(states):
        entries["episodes"] = canvas.add_episodes(axes, states[..., 0], states[..., 1])
    (entries["planned mean"],) = axes.plot(*schedule.means[:, pair].T, color=canvas.INK, lw=1)
    for k in np.unique(np.linspace(0, schedule.horizon, _MOST_ELLIPSES).round().astype(int)):
        _draw_ellipses(axes, target, pair, k, width=1.0)
    x, y = schedule.means[0, pair]
    axes.text(x, y, "start", ha="center", va="bottom", weight="bold")
    return entries


def _draw_landing(axes: Axes, target: Target, pair: list[int]) -> dict[str, Any]:
    entries = _draw_ellipses(axes, target, pair, target.stored.schedule.horizon, width=1.8)
    if len(points := target.landings[:_MOST_LANDINGS, pair]):
        size, alpha = (7, 1.0) if len(points) < _LEAST_FOR_A_SPREAD else (3.5, 0.55)
        (entries["final states"],) = axes.plot(
            *points.T, "o", color=MEASURED, ms=size, mew=0, alpha=alpha
        )
    return entries


def _draw_ellipses(
    axes: Axes, target: Target, pair: list[int], step: int, width: float
) -> dict[str, Any]:
    schedule, block = target.stored.schedule, np.ix_(pair, pair)
    entries: dict[str, Any] = {}
    if step == schedule.horizon:
        problem = schedule.problem
        outline = ellipse(problem.target_mean[pair], problem.target_covariance[block])
        (entries[f"target, {SIGMAS} std"],) = axes.fill(
            *outline, facecolor=f"{TARGET}1f", edgecolor=f"{TARGET}99", lw=2.2 * width
        )
    outline = ellipse(schedule.means[step, pair], schedule.covariances[step][block])
    (entries[f"predicted, {SIGMAS} std"],) = axes.plot(*outline, color=PREDICTED, lw=width)
    points = target.states[:, step, pair]
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) >= _LEAST_FOR_A_SPREAD:
        outline = ellipse(points.mean(axis=0), np.cov(points.T))
        (entries[f"measured, {SIGMAS} std"],) = axes.plot(*outline, "--", color=MEASURED, lw=width)
    return entries


def _draw_densities(axes: Axes, target: Target) -> dict[str, Any]:
    """With one state there is no plane, so the landing is shown as densities."""
    schedule, landings = target.stored.schedule, target.landings[:, 0]
    problem, entries = schedule.problem, dict[str, Any]()
    unit = np.linspace(-4, 4, 101)
    for name, mean, variance, colour, width in (
        ("target", problem.target_mean[0], problem.target_covariance[0, 0], f"{TARGET}99", 5.4),
        ("predicted", schedule.means[-1, 0], schedule.covariances[-1, 0, 0], PREDICTED, 1.8),
    ):
        std = np.sqrt(max(variance, 1e-3 * problem.target_covariance[0, 0]))
        density = np.exp(-(unit**2) / 2) / (std * np.sqrt(2 * np.pi))
        (entries[name],) = axes.plot(mean + std * unit, density, color=colour, lw=width)
    if len(landings) >= _LEAST_FOR_A_SPREAD:
        heights, edges = np.histogram(landings, "sturges", density=True)
        entries["measured"] = axes.stairs(heights, edges, fill=True, color=MEASURED, alpha=0.35)
    elif len(landings):
        (entries["measured"],) = axes.plot(landings, 0 * landings, "o", color=MEASURED)
    axes.set(xlabel=canvas.label(target.stored.state_names[0]), ylabel="density")
    return entries
