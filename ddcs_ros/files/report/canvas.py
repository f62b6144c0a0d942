"""What all figures share: colours, panels, safe labels and saving."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddcs_ros.files.verdict import printable
from ddcs_ros.synthesis.core.arrays import Array

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
PREDICTED = "#0072b2"
MEASURED = "#d55e00"
TARGET = "#009e73"
WAYPOINT = "#cc79a7"
REGION = "#d5d9e0"
INK = "#1c2430"
EPISODE = "#8a94a3"

WIDTH = 10.0
"""Of every figure, in inches, so that text has the same size in all of them."""

MOST_SIGNALS = 24
"""States, and inputs, beyond this number get no panel."""

MOST_EPISODES = 100
"""Episodes beyond this number count in the statistics, but are not drawn."""

_STYLE: dict[str, Any] = {
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#b6bdc8",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.formatter.limits": (-4, 5),
    "grid.color": "#edf0f4",
    "xtick.color": "#5b6675",
    "ytick.color": "#5b6675",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser sets the text, so names in any script are legible
    "svg.hashsalt": "ddcs",
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures within this, whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def label(name: str, most: int = 30) -> str:
    """A name as plain text: never mathematics, on one line, and shortened in the middle."""
    text = printable(name).replace("\n", " ")
    if len(text) > most:
        text = f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
    return text.replace("$", r"\$")


def panels(count: int, *, columns: int = 0, height: float = 0.0) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of `height` inches, in rows."""
    columns = columns or (count if count <= 3 else 3 if count in (5, 6, 9) else 4)
    rows = math.ceil(count / columns)
    height = height or (2.4 if rows == 1 else 1.8)
    figure = Figure(figsize=(WIDTH, rows * height + 0.35), constrained_layout=True)
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[i]) for i in range(count)]
    for panel in axes:
        panel.locator_params(nbins=4 if columns > 2 else 6)
    return figure, axes


def count_steps(axes: Axes, steps: int) -> None:
    """Make the horizontal axis run over whole steps."""
    axes.set_xlim(0, steps)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def add_legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    """One legend below all panels, which make room for it."""
    columns = min(len(entries), 6 if max(map(len, entries)) < 18 else 4)
    # Matplotlib hides a label that starts with an underscore.
    labels = [f" {text}" for text in entries]
    figure.legend(list(entries.values()), labels, loc="lower center", ncol=columns)
    figure.supxlabel(" \n" * math.ceil(len(entries) / columns), fontsize=10)


def add_episodes(axes: Axes, x: Array, y: Array) -> LineCollection:
    """One thin line for each row of `y`, fainter the more there are."""
    points = np.stack(np.broadcast_arrays(x, y), axis=-1)[:MOST_EPISODES]
    few = len(points) <= 5
    lines = LineCollection(
        list(points),
        colors=MEASURED if few else EPISODE,
        linewidths=1.2 if few else 0.5,
        alpha=1.0 if few else 0.35,
        zorder=3 if few else 1,
    )
    axes.add_collection(lines, autolim=False)
    axes.update_datalim(points[np.isfinite(points).all(axis=-1)])
    axes.autoscale_view()
    return lines


def data_uri(figure: Figure) -> str:
    """The figure as an SVG image that needs no file."""
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
