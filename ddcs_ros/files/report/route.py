"""The route: the regions, the waypoints, and the tube between them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, PathPatch, Rectangle
from matplotlib.path import Path

from ddcs_ros.files.record import Target
from ddcs_ros.files.report import canvas
from ddcs_ros.files.report.canvas import INK, PREDICTED, REGION, TARGET, WAYPOINT
from ddcs_ros.files.report.signals import draw_tube, draw_waypoints
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import deviations, square_root
from ddcs_ros.synthesis.core.margins import measured_covariances, quantile
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint

MOST_VIEWS = 3

_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 49)).view(float).reshape(-1, 2)
_DRAWN_ELLIPSES = 300
_MARGIN = 0.06  # of a view's width, about the tube
_EQUAL_WITHIN = 8.0  # the ratio of a view's sides up to which a ball is drawn round


def views(problem: SizedProblem) -> list[list[int]]:
    """The first two states of each region and waypoint, or its only one; each choice once."""
    parts: list[Region | Waypoint] = [*problem.keep_out, *problem.waypoints]
    chosen = (sorted(part.states[:2].tolist()) for part in parts)
    return [list(view) for view in dict.fromkeys(map(tuple, chosen))][:MOST_VIEWS]


def route_figure(target: Target) -> Figure:
    """One panel for each of the `views`. The tube is as wide as the risk asks for."""
    problem, names = target.stored.schedule.problem, target.stored.state_names
    sigmas, shown = quantile(problem.limits.risk), views(problem)
    figure, axes = canvas.panels(len(shown), columns=1, height=4.4 if len(shown) == 1 else 3.2)
    entries: dict[str, Any] = {}
    for panel, view in zip(axes, shown, strict=True):
        entries |= (_draw_plane if len(view) == 2 else _draw_steps)(panel, target, view, sigmas)
        labels = [canvas.label(names[state]) for state in view]
        panel.set(xlabel=labels[0] if len(view) == 2 else "step", ylabel=labels[-1])
    canvas.add_legend(figure, entries)
    return figure


def _draw_plane(axes: Axes, target: Target, view: list[int], sigmas: float) -> dict[str, Any]:
    schedule = target.stored.schedule
    problem, means = schedule.problem, schedule.means[:, view]
    covariances = measured_covariances(schedule)[:, view][..., view]
    tube = _tube(means, covariances, sigmas)
    entries: dict[str, Any] = {"predicted tube": axes.add_patch(tube)}
    if len(target.states):
        paths = target.states[..., view]
        entries["episodes"] = canvas.add_episodes(axes, paths[..., 0], paths[..., 1])
    (entries["planned mean"],) = axes.plot(*means.T, color=PREDICTED, marker=".", ms=3, zorder=4)
    aims = [
        ("target", problem.target_mean[view], problem.target_covariance[np.ix_(view, view)], TARGET)
    ]
    for each in problem.waypoints:
        if np.isin(view, each.states).all():
            own = [each.states.tolist().index(state) for state in view]
            aims.append(("waypoint", each.mean[own], each.covariance[np.ix_(own, own)], WAYPOINT))
    for name, mean, covariance, color in aims:
        outline = _ellipse(mean, covariance, sigmas)
        (entries[name],) = axes.plot(*outline.T, color=color, lw=2, zorder=5)

    # A region may be far larger than the route, so the route alone sets the view.
    reach = sigmas * deviations(covariances)
    low, high = (means - reach).min(axis=0), (means + reach).max(axis=0)
    spans = high - low
    is_round = spans.max() < _EQUAL_WITHIN * spans.min()
    margins = _MARGIN * (np.full(2, spans.max()) if is_round else spans)
    axes.update_datalim([low - margins, high + margins])
    axes.margins(0)
    if is_round:
        axes.set_aspect("equal", "datalim")
    for region in problem.keep_out:
        if sorted(region.states) == view:
            entries["keep out"] = axes.add_artist(_outline(region, view))
        elif np.isin(view, region.states).all():
            entries["keep out, seen along other states"] = shadow = _outline(region, view)
            axes.add_artist(shadow).set(fill=False, linestyle="--")
    return entries


def _draw_steps(axes: Axes, target: Target, view: list[int], sigmas: float) -> dict[str, Any]:
    schedule, (state,) = target.stored.schedule, view
    reach = sigmas * deviations(measured_covariances(schedule))[:, state]
    entries = draw_tube(axes, schedule.means[:, state], reach, target.states[..., state])
    entries |= draw_waypoints(axes, schedule.problem, state, sigmas)
    low, high = axes.get_ylim()
    for region in schedule.problem.keep_out:
        if region.states.tolist() == view:
            bounds = (*region.bounds.low, *region.bounds.high)
            entries["keep out"] = axes.axhspan(*bounds, facecolor=REGION, edgecolor=INK, lw=0.8)
    axes.set_ylim(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
    return entries


def _ellipse(mean: Array, covariance: Array, sigmas: float) -> Array:
    """Points on it, anticlockwise."""
    root = square_root(covariance)
    return np.asarray(
        mean + sigmas * (_CIRCLE if np.linalg.det(root) > 0 else _CIRCLE[::-1]) @ root.T
    )


def _tube(means: Array, covariances: Array, sigmas: float) -> Patch:
    """The ellipses of the samples and of points between them, filled as one shape."""
    outlines = []
    for place in np.linspace(0, len(means) - 1, _DRAWN_ELLIPSES):
        k = min(int(place), len(means) - 2)
        shares = np.array([k + 1 - place, place - k])
        mean, covariance = (
            np.tensordot(shares, part[k : k + 2], 1) for part in (means, covariances)
        )
        outlines.append(Path(_ellipse(mean, covariance, sigmas), closed=True))
    return PathPatch(
        Path.make_compound_path(*outlines), facecolor=f"{PREDICTED}33", lw=0, zorder=0.8
    )


def _outline(region: Region, view: list[int]) -> Patch:
    """In the plane of two of its states."""
    style: dict[str, Any] = {"facecolor": REGION, "edgecolor": INK, "lw": 0.8, "zorder": 0.7}
    own = [region.states.tolist().index(state) for state in view]
    if region.radius:
        x, y = region.center[own]
        return Circle((x, y), region.radius, **style)
    (x, y), (width, height) = region.core.low[own], region.core.width[own]
    return Rectangle((x, y), width, height, **style)
