"""The whole picture: the scene, the plant with its trail, and the axes, in metres and colours."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.files.config import Config
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.view.chart import TIME, Chart, shown_states
from ddcs_ros.view.scene import Scene, outline, rectangle

Kind = Literal["path", "lines", "area", "dot", "text"]

_TRAIL = 100  # positions
_GAP = 0.5  # the most seconds between two that are joined
_STYLES: dict[str, tuple[str, float]] = {  # a colour, and a width as a share of the window
    "regions": ("#d5d9e0", 0.002),
    "axes": ("#8a94a3", 0.002),
    "tube": ("#8fc1e0", 0.002),
    "plan": ("#0072b2", 0.004),
    "waypoints": ("#cc79a7", 0.005),
    "target": ("#009e73", 0.005),
    "trail": ("#d55e00", 0.003),
    "plant": ("#d55e00", 0.018),
}
"""The layers, from the bottom up. The colours are those of the report."""
_INK = "#737d8c"  # legible on a light background and on a dark one
_TEXT_HEIGHT = 0.028
_RISE = 0.001  # from one layer to the next, so that none shows through another


@dataclass(frozen=True, eq=False)
class Shape:
    """One thing to draw. With no points, it takes away the last of this layer and number.

    Attributes:
        points: of shape (count, 3), in metres.
        width: of a line or a dot, or the height of a text, in metres.
    """

    layer: str
    number: int
    kind: Kind
    points: Array
    colour: str
    width: float
    text: str = ""


class Picture:
    """Follows a run. Its shapes always have the same layers and numbers, so none is left over.

    Attributes:
        names: of the two axes.
        changed: whether the `backdrop` differs from the last that was asked for.
    """

    def __init__(self, config: Config, goal: RunningPlan) -> None:
        states = config.plant.states
        self._axes = shown_states(states, goal, config.view.states)
        self.names = ["seconds" if axis == TIME else states[axis] for axis in self._axes]
        self._sample_time, self._scale = config.sample_time or 1.0, config.view.scale
        self._trail: deque[Array] = deque(maxlen=_TRAIL)
        self._stamp = 0
        self._scene = Scene(goal, self._axes, self._sample_time)
        self._chart = Chart.fitting(self._scene.extent, self.names, self._scale)
        self.changed = True

    def follow(self, plan: RunningPlan) -> None:
        """Show this plan in place of the last."""
        self._scene, self.changed = Scene(plan, self._axes, self._sample_time), True
        if TIME in self._axes:
            self.forget_trail()
        self._fit()

    def planned_state(self, stamp: int) -> Array | None:
        """Where the plant should be at that stamp, if there is a plan."""
        means = self._scene.plan.means
        return means[round(self._scene.step_at(stamp))] if len(means) else None

    def move_plant(self, state: Array, stamp: int) -> None:
        """The plant is at this state. One that is too large to draw, or no number, is left out."""
        elapsed, self._stamp = (stamp - self._stamp) / 1e9, stamp
        if not 0 <= elapsed <= max(_GAP, 2 * self._sample_time):
            self.forget_trail()  # it may have come by any way, as a fast simulation does
        position = self._scene.position(state, stamp)
        if (np.abs(position) < 1e20).all():
            self._trail.append(position)
            self._fit()

    def forget_trail(self) -> None:
        """Take the plant away: its next position does not continue from its last."""
        self._trail.clear()

    def plant(self) -> list[Shape]:
        """The plant, and the way that it has come."""
        trail = np.reshape(self._trail, (-1, 2))
        return [self._shape("trail", "path", trail), self._shape("plant", "dot", trail[-1:])]

    def backdrop(self) -> list[Shape]:
        """All else."""
        scene, chart, self.changed = self._scene, self._chart, False
        areas, outlines = scene.regions(chart)
        return [
            self._shape("regions", "area", areas),
            self._shape("regions", "lines", outlines, number=1, colour=_INK),
            self._shape("axes", "lines", outline(rectangle(chart.low, chart.high))),
            *self._labels(),
            self._shape("tube", "lines", scene.tube),
            self._shape("plan", "path", scene.path),
            self._shape("waypoints", "lines", scene.waypoints),
            self._shape("target", "lines", scene.target),
        ]

    def _fit(self) -> None:
        content = np.vstack([self._scene.extent, *self._trail])
        if not self._chart.suits(content):
            old, new = self._chart, Chart.fitting(content, self.names, self._scale)
            if not np.array_equal([old.low, old.high], [new.low, new.high]):
                self._chart, self.changed = new, True

    def _shape(
        self, layer: str, kind: Kind, points: Array, number: int = 0, colour: str = ""
    ) -> Shape:
        own_colour, width = _STYLES[layer]
        drawn = self._chart.metres(points[:0] if kind == "path" and len(points) < 2 else points)
        raised = self._raised(drawn, list(_STYLES).index(layer) + number)
        return Shape(layer, number, kind, raised, colour or own_colour, width * self._chart.size)

    def _raised(self, points: Array | Sequence[Sequence[float]], level: int) -> Array:
        return np.column_stack([points, np.full(len(points), level * _RISE * self._chart.size)])

    def _labels(self) -> list[Shape]:
        """Each axis has its name, and its values at the ends. A text is placed by its centre."""
        chart = self._chart
        height = _TEXT_HEIGHT * chart.size
        (left, bottom), (right, top) = chart.metres(np.array([chart.low, chart.high]))
        (x_low, y_low), (x_high, y_high) = (
            [f"{value + 0:.12g}" for value in corner] for corner in (chart.low, chart.high)
        )

        def beside(text: str) -> float:
            return float(left - height * (0.5 + 0.3 * len(text)))

        labels = [
            (x_low, left, bottom - height),
            (self.names[0], (left + right) / 2, bottom - 2 * height),
            (x_high, right, bottom - height),
            (y_low, beside(y_low), bottom),
            (self.names[1], beside(self.names[1]), (bottom + top) / 2),
            (y_high, beside(y_high), top),
        ]
        return [
            Shape("axes", number, "text", self._raised([place], 1), _INK, height, text)
            for number, (text, *place) in enumerate(labels, 1)
        ]
