"""How much room a schedule leaves to its limits, its regions and its waypoints.

The inputs and the measured states, together called signals, are Gaussian. So a signal passes an
upper limit with probability `risk` at most if mean + z * std <= limit, where z is `quantile(risk)`.
A lower limit is an upper limit on minus the signal.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.clearance import tangent_planes
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedLimits
from ddcs_ros.synthesis.core.propagation import input_covariances
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.core.tolerances import TOLERANCE

_STD_TOLERANCE = 1e-4
_ROUNDING = 1e-10


def quantile(risk: float) -> float:
    """The number of standard deviations that a Gaussian exceeds with probability `risk`."""
    return -NormalDist().inv_cdf(risk)


def chance_beyond(distance: float) -> float:
    """The inverse of `quantile`."""
    return math.erfc(distance / math.sqrt(2)) / 2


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


def measured_covariances(schedule: Schedule) -> Array:
    """Those of the states as the guards see them, sensor noise included."""
    return schedule.covariances + schedule.model.sensor_covariance


def signals(schedule: Schedule) -> dict[str, tuple[Array, Array]]:
    """Means and standard deviations of the "input" (N, m) and of the measured "state" (N+1, n)."""
    return {
        "input": (schedule.feedforward, deviations(input_covariances(schedule))),
        "state": (schedule.means, deviations(measured_covariances(schedule))),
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
        return chance_beyond(self.distance)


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


@dataclass(frozen=True)
class Passage:
    """The step during which a schedule is likeliest to be inside a region."""

    region: Region
    step: int
    distance: float
    """From the region's tangent plane, in standard deviations."""

    @property
    def chance(self) -> float:
        """A bound on the probability of being inside at any one instant of that step."""
        return chance_beyond(self.distance)


def closest_passages(schedule: Schedule) -> list[Passage]:
    """One `Passage` for each region."""
    passages = []
    for region in schedule.problem.keep_out:
        distances = tangent_planes(region, schedule.means, measured_covariances(schedule)).distances
        passages.append(Passage(region, int(distances.argmin()), float(distances.min())))
    return passages


def waypoint_ratios(schedule: Schedule) -> list[float]:
    """For each waypoint, the multiple of its covariance that the schedule meets."""
    return [
        float(each.ratio(schedule.means[each.step], schedule.covariances[each.step]))
        for each in schedule.problem.waypoints
    ]


def worst_breach(schedule: Schedule) -> str | None:
    """A sentence on a limit, a region or a waypoint that `schedule` fails; None if it keeps all."""
    if not schedule.problem.constrained:
        return None
    return breached_limit(schedule) or entered_region(schedule) or missed_waypoint(schedule)


def breached_limit(schedule: Schedule) -> str | None:
    """A sentence on the limit that it is likeliest to pass, if that is likelier than the risk."""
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


def entered_region(schedule: Schedule) -> str | None:
    """A sentence on the region that it is likeliest to enter, if that is likelier than the risk."""
    risk = schedule.problem.limits.risk
    worst = min(closest_passages(schedule), key=lambda each: each.distance, default=None)
    if worst is None or worst.distance >= quantile(risk) - _STD_TOLERANCE:
        return None
    return (
        f"The region {worst.region} is entered between steps {worst.step} and {worst.step + 1} "
        f"with probability up to {worst.chance:.3g}, and the risk allowed is {risk:g}."
    )


def missed_waypoint(schedule: Schedule) -> str | None:
    """A sentence on the waypoint that it misses most, if it misses any."""
    ratios = waypoint_ratios(schedule)
    if max(ratios, default=0) <= 1 + TOLERANCE:
        return None
    return (
        f"The waypoint {schedule.problem.waypoints[int(np.argmax(ratios))]} is missed: the mean "
        f"square error there is up to {max(ratios):.4g} times its covariance."
    )
