"""What the inputs can do to the plant within their limits, by a schedule's model."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.schedule import Schedule

Flags = NDArray[np.bool_]

_NEAR, _SAME = 0.25, 0.02  # of an input's range
_RELIEF = 0.1  # of an input's range, which the others must be able to take over from a spare one
_UNMATCHED = 0.25  # the share of its effect that they may fail to give


class Authority:
    """For one schedule.

    Attributes:
        span: the range of each input; zero if it has none.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._limits = schedule, schedule.problem.limits
        self.span = np.nan_to_num(self._limits.input_max - self._limits.input_min, posinf=0)
        self._responses: dict[int, Array] = {}

    def is_effort(self, limit: Array, resting_input: Array) -> Flags:
        """A limit is no effort if the plant rests at it; or near it and it is zero, as a heater."""
        room, span = np.abs(limit - resting_input), self.span
        return room >= np.where(np.abs(limit) <= _SAME * span, _NEAR, _SAME) * span

    def reach(self, state: Array, command: Array, full: Flags, steps: Iterable[int]) -> Array:
        """The most that one of the `full` inputs, at its limit, moves each state in any of `steps`.

        Effort counts from the input that rests where the plant is: a cold oven stays cold.
        """
        low, high = self._limits.input_min, self._limits.input_max
        resting = self._schedule.law.hold.equilibrium(state)[1]
        limit = np.where(high - command < command - low, high, low)
        effort = np.where(full & self.is_effort(limit, resting), limit - resting, 0.0)
        return np.asarray(np.abs([self._step_response(k) * effort for k in steps]).max(axis=(0, 2)))

    def are_spare(self, full: Flags, radii: Array) -> bool:
        """Whether the other inputs could relieve those, and no state move by more than `radii`."""
        if full.all():
            return False
        effects = self._step_response(self._schedule.horizon) / radii[:, None]
        wanted, others = effects[:, full] * _RELIEF * self.span[full], effects[:, ~full]
        missed = np.linalg.norm(wanted - others @ np.linalg.pinv(others) @ wanted, axis=0)
        return bool((missed <= np.minimum(_UNMATCHED * np.linalg.norm(wanted, axis=0), 1)).all())

    def _step_response(self, steps: int) -> Array:
        """How far a unit of each input moves each state in so many steps: n by m."""
        if steps not in self._responses:  # a plant at full effort is asked about again and again
            self._responses[steps] = self._response_after(steps)
        return self._responses[steps]

    def _response_after(self, steps: int) -> Array:
        plant = self._schedule.law.estimator.plant
        A, B = (part[-1] if part.ndim == 3 else part for part in (plant.A, plant.B))
        order, m = B.shape
        held = np.vstack([np.hstack([A, B]), np.eye(m, order + m, order)])
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable model overflows
            response = plant.C @ np.linalg.matrix_power(held, steps)[:order, order:]
        return np.asarray(np.nan_to_num(response, nan=1e100).clip(-1e100, 1e100))
