"""Keep the chance constraints on the real plant, whose signals stray from the model's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.margins import Limit, finite_limits, quantile, signals
from ddcs_ros.synthesis.core.problem import SizedLimits
from ddcs_ros.synthesis.core.schedule import Schedule

_SPARE = 1.25
"""Back off by more than was strayed, since the next design strays a little differently."""


class Overrun(NamedTuple):
    """A limit that too many plants pass too often, and how far they go beyond the model."""

    limit: Limit
    stray: float


def overruns(schedule: Schedule, plants: PlantEnsemble, share: float) -> list[Overrun]:
    """The limits whose chance constraint holds, at all steps, on less than `share` of `plants`."""
    limits = finite_limits(schedule.model, schedule.problem.limits)
    if not limits:
        return []
    z, fitted = quantile(schedule.problem.limits.risk), signals(schedule)
    rank = int(share * (len(plants) - 1))
    real = {
        side: np.sort(peaks, axis=0)[rank] for side, peaks in _peaks(schedule, plants, z).items()
    }
    found = []
    for limit in limits:
        mean, std = (moment[:, limit.index] for moment in fitted[limit.kind])
        reach = real[limit.kind, limit.sign][limit.index]
        stray = reach - (limit.sign * mean + z * std).max()
        if reach > limit.sign * limit.value + 1e-4 * std.max() and stray > 0:
            found.append(Overrun(limit, float(stray)))
    return found


def overrun_warnings(found: list[Overrun]) -> tuple[str, ...]:
    """A sentence for each limit that could not be moved in far enough."""
    return tuple(
        f"The limit {limit} is kept on the fitted model, but the real plant may come "
        f"{stray:.2g} nearer and pass it more often than the risk allows. Widen the limit, "
        "lengthen the horizon or record more data."
        for limit, stray in found
    )


def backed_off(limits: SizedLimits, found: list[Overrun]) -> SizedLimits | None:
    """`limits`, with room for the plants to stray; None if that leaves none between two bounds."""
    names = ("input_min", "input_max", "state_min", "state_max")
    bounds = {name: getattr(limits, name).copy() for name in names}
    for limit, stray in found:
        side = bounds[f"{limit.kind}_{'max' if limit.sign > 0 else 'min'}"]
        side[limit.index] = limit.value - limit.sign * _SPARE * stray
    if any((bounds[f"{kind}_min"] >= bounds[f"{kind}_max"]).any() for kind in ("input", "state")):
        return None
    return replace(limits, **bounds)


def _peaks(schedule: Schedule, plants: PlantEnsemble, z: float) -> dict[tuple[str, int], Array]:
    """For each kind of signal and each sign, the largest sign * mean + z * std on each plant."""
    peaks: dict[tuple[str, int], Array] = {}

    def note(kind: str, mean: Array, covariance: Array) -> None:
        deviation = deviations(covariance)
        for sign in (-1, 1):
            reach = sign * mean + z * deviation
            peaks[kind, sign] = np.maximum(peaks.get((kind, sign), reach), reach)

    with np.errstate(over="ignore", invalid="ignore"):
        for state, applied in plants.follow(schedule.output_feedback(), schedule.problem):
            note("state", state.mean, state.covariance + plants.sensor_covariance)
            if applied is not None:
                note("input", *applied)
    return {side: np.where(np.isnan(peak), np.inf, peak) for side, peak in peaks.items()}
