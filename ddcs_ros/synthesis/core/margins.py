"""How much room a schedule leaves to its limits.

The inputs and the measured states, together called signals, are Gaussian. So a signal passes an
upper limit with probability `risk` at most if mean + z * std <= limit, where z is `quantile(risk)`.
A lower limit is an upper limit on minus the signal.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedLimits
from ddcs_ros.synthesis.core.propagation import input_covariances
from ddcs_ros.synthesis.core.schedule import Schedule

_STD_TOLERANCE = 1e-4
_ROUNDING = 1e-10


def quantile(risk: float) -> float:
    """The number of standard deviations that a Gaussian exceeds with probability `risk`."""
    return -NormalDist().inv_cdf(risk)


@dataclass(frozen=True)
class Limit:
    """One finite bound: sign * signal <= sign * value, on entry `index` of the input or state."""

    kind: str
    index: int
    sign: int
    value: float
    name: str

    def __str__(self) -> str:
        side = "max" if self.sign > 0 else "min"
        return f"{self.kind}_{side} = {self.value:.10g} on '{self.name}'"


def finite_limits(model: Model, limits: SizedLimits) -> list[Limit]:
    """Every bound that `limits` sets, inputs first."""
    sides = (
        ("input", -1, limits.input_min, model.input_names),
        ("input", 1, limits.input_max, model.input_names),
        ("state", -1, limits.state_min, model.state_names),
        ("state", 1, limits.state_max, model.state_names),
    )
    return [
        Limit(kind, index, sign, float(value), names[index])
        for kind, sign, values, names in sides
        for index, value in enumerate(values)
        if math.isfinite(value)
    ]


def signals(schedule: Schedule) -> dict[str, tuple[Array, Array]]:
    """Means and standard deviations of the "input" (N, m) and of the measured "state" (N+1, n)."""
    measured = schedule.covariances + schedule.model.sensor_covariance
    return {
        "input": (schedule.feedforward, deviations(input_covariances(schedule))),
        "state": (schedule.means, deviations(measured)),
    }


@dataclass(frozen=True)
class Approach:
    """The step at which a schedule is likeliest to pass a limit."""

    limit: Limit
    step: int
    mean: float
    std: float
    distance: float
    """From the mean to the limit, in standard deviations; negative beyond the limit."""

    @property
    def chance(self) -> float:
        """The probability of passing the limit at that step."""
        return math.erfc(self.distance / math.sqrt(2)) / 2


def closest_approaches(schedule: Schedule) -> list[Approach]:
    """One `Approach` for each finite limit."""
    moments = signals(schedule)
    approaches = []
    for limit in finite_limits(schedule.model, schedule.problem.limits):
        mean, std = (moment[:, limit.index] for moment in moments[limit.kind])
        room = limit.sign * (limit.value - mean)
        room += _ROUNDING * max(np.abs(mean).max(), abs(limit.value))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            distance = np.where((std == 0) & (room >= 0), np.inf, room / std)
        distance[np.isnan(distance)] = -np.inf
        k = int(np.lexsort((room, distance))[0])
        approaches.append(Approach(limit, k, float(mean[k]), float(std[k]), float(distance[k])))
    return approaches


def worst_breach(schedule: Schedule) -> str | None:
    """A sentence on the chance constraint that `schedule` breaks most; None if it keeps all."""
    limits = schedule.problem.limits
    if not limits.bounded:
        return None
    worst = min(closest_approaches(schedule), key=lambda approach: approach.distance)
    if worst.distance >= quantile(limits.risk) - _STD_TOLERANCE:
        return None
    return (
        f"The limit {worst.limit} is passed at step {worst.step} with probability "
        f"{worst.chance:.3g}, and the risk allowed is {limits.risk:g}: the mean there is "
        f"{worst.mean:.4g} and the standard deviation {worst.std:.3g}."
    )
