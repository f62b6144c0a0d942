"""Tell a plant that has jammed or run away from one that is taking up a load.

The tube is five standard deviations about the planned mean, or about the point that is held. Each
test looks at the means of four blocks of the latest samples, so noise neither causes nor hides a
fault. The windows grow with the horizon, since a slow plant needs long to come back.
"""

from collections import deque
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.control.inputs import EFFORT, quantity
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.schedule import Schedule

_WIDTH = 5.0  # standard deviations
_BLOCKS = 4
_SHORTEST = 2.0  # seconds of any window
_FEWEST = 3  # samples of any block
_SATURATED, _STUCK, _ASTRAY = 0.2, 0.5, 5.0  # each test's window, in horizons
_EVERY = 0.1  # seconds between tests
_CLEAR = 4.0  # standard deviations of a block's mean, by which a change stands clear of the noise
_LEAST_MOVE = 0.25  # of a target deviation
_LEAST_PUSH, _CHATTER = 0.01, 0.1  # of an input's range
_AT_LIMIT = 0.45  # of the samples: against a jam, a controller with memory may chatter
_NEAR, _SAME = 0.25, 0.02  # of an input's range


Flags = NDArray[np.bool_]


def tube_radii(schedule: Schedule) -> Array:
    """The half-width of the tube in each state at steps 0 to N. The last serves the hold too.

    A measured effort has no tube, since it must follow the load.
    """
    spread = schedule.model.sensor_covariance + schedule.problem.target_covariance
    radii = _WIDTH * np.sqrt(np.diagonal(schedule.covariances + spread, axis1=1, axis2=2))
    efforts = [quantity(name) == EFFORT for name in schedule.model.state_names]
    return radii if all(efforts) else np.where(efforts, np.inf, radii)


def _is_effort(limit: Array, resting_input: Array, span: Array) -> Flags:
    """A limit is no effort if the plant rests at it; or near it and it is zero, as for a heater."""
    room = np.abs(limit - resting_input)
    return room >= np.where(np.abs(limit) <= _SAME * span, _NEAR, _SAME) * span


@dataclass(frozen=True, eq=False)
class _Window:
    """Block means by signal, oldest first, and the change in them that noise could explain."""

    seconds: float
    means: Array
    noise: Array


class TubeMonitor:
    """Watches one episode and the hold after it. Call `observe` for each sample that is answered.

    Args:
        radii: from `tube_radii`.
        resting_input: the input that holds the target with no load.
    """

    def __init__(
        self, schedule: Schedule, radii: Array, resting_input: Array, sample_time: float
    ) -> None:
        model, limits = schedule.model, schedule.problem.limits
        self._names, self._input_names = model.state_names, model.input_names
        self._radii, self._sample_time = radii, sample_time
        n, m = model.n_states, model.n_inputs
        self._states, self._distances = slice(n), slice(n, 2 * n)
        self._inputs, self._at_limit = slice(2 * n, 2 * n + m), slice(2 * n + m, None)
        self._least_move = _LEAST_MOVE * np.sqrt(schedule.problem.target_covariance.diagonal())
        self._span = span = np.nan_to_num(limits.input_max - limits.input_min, posinf=0)
        low, high = limits.input_min, limits.input_max
        self._low = np.where(_is_effort(low, resting_input, span), low, -np.inf)
        self._high = np.where(_is_effort(high, resting_input, span), high, np.inf)
        self._blocks = {
            share: max(
                ceil(max(_SHORTEST / sample_time, share * schedule.horizon) / _BLOCKS), _FEWEST
            )
            for share in (_SATURATED, _STUCK, _ASTRAY)
        }
        # Running sums of the signals, and of their squared changes.
        nothing = np.zeros(2 * (n + m))
        self._sums = deque([(nothing, nothing)], maxlen=_BLOCKS * self._blocks[_ASTRAY] + 1)
        self._last: Array | None = None
        self._period, self._count, self._due = max(round(_EVERY / sample_time), 1), 0, 0

    def observe(
        self, step: int, state: Array, mean: Array, command: Array, *, holding: bool
    ) -> None:
        """Take in a state, where it should be, and the input that was sent.

        Raises:
            DdcsError: if the plant is jammed, overloaded or lost.
        """
        distance = np.abs(state - mean) / self._radii[-1 if holding else step]
        at_limit = (command <= self._low) | (command >= self._high)
        signals: Array = np.concatenate([state, distance, command, at_limit], dtype=float)
        change = signals - (signals if self._last is None else self._last)
        total, squares = self._sums[-1]
        self._sums.append((total + signals, squares + change * change))
        self._last, self._count = signals, self._count + 1
        if self._count >= self._due and (distance.max() > 1 or at_limit.any()):
            self._due = self._count + self._period
            fault = self._saturated(holding) or self._stuck() or self._astray()
            if fault:
                i = int(distance.argmax())
                raise DdcsError(
                    f"{fault} The state {self._names[i]} reads {state[i]:.4g}, and should be "
                    f"{mean[i]:.4g}."
                )

    def _saturated(self, holding: bool) -> str | None:
        """An input is at full effort, to no effect."""
        if (window := self._window(_SATURATED)) is None:
            return None
        full = window.means[:, self._at_limit].min(axis=0) >= _AT_LIMIT
        if not full.any():
            return None
        stuck = (self._outside(window) & self._still(window)).any()
        if not (stuck or (holding and not self._returning(window).any())):
            return None
        return (
            f"The plant is jammed or overloaded: the input {self._input_names[full.argmax()]} has "
            f"been at its limit for {window.seconds:.3g} s, and it does not come back."
        )

    def _stuck(self) -> str | None:
        """A state stands still outside the tube, although the inputs change."""
        if (window := self._window(_STUCK)) is None:
            return None
        trend, jitter = np.ptp(window.means[:, self._inputs], axis=0), window.noise[self._inputs]
        pushing = (
            (trend > _LEAST_PUSH * self._span + jitter) | (jitter > _CHATTER * self._span)
        ).any()
        stuck = self._outside(window) & self._still(window)
        if not (pushing and stuck.any()):
            return None
        return (
            f"The plant is jammed or does not respond: {self._names[stuck.argmax()]} has stood "
            f"still outside its predicted tube for {window.seconds:.3g} s, while the input changed."
        )

    def _astray(self) -> str | None:
        """A state has long been outside the tube, and comes no nearer."""
        if (window := self._window(_ASTRAY)) is None:
            return None
        if not (self._outside(window) & ~self._returning(window, ever=False)).any():
            return None
        return (
            f"The plant has been outside its predicted tube for {window.seconds:.3g} s, and does "
            "not come back."
        )

    def _window(self, horizons: float) -> _Window | None:
        block = self._blocks[horizons]
        length = _BLOCKS * block
        if self._count < length:
            return None
        edges = [self._sums[-1 - block * i] for i in range(_BLOCKS, -1, -1)]
        means = np.diff([total for total, _ in edges], axis=0) / block
        variance = np.maximum(edges[-1][1] - edges[0][1], 0) / (2 * length)
        return _Window(length * self._sample_time, means, _CLEAR * np.sqrt(variance / block))

    def _outside(self, window: _Window) -> Flags:
        return window.means[:, self._distances].min(axis=0) > 1

    def _still(self, window: _Window) -> Flags:
        moved = np.ptp(window.means[:, self._states], axis=0)
        return moved <= self._least_move + window.noise[self._states]

    def _returning(self, window: _Window, *, ever: bool = True) -> Flags:
        """Whether the last block is nearer than any before it, or else than the one before it."""
        distances = window.means[:, self._distances]
        gained = (distances.max(axis=0) if ever else distances[-2]) - distances[-1]
        return gained > self._least_move / self._radii[-1] + window.noise[self._distances]
