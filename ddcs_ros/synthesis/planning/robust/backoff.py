"""Keep the limits and the route on the real plant, whose signals stray from the model's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.clearance import Planes, tangent_planes
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import deviations, transposed
from ddcs_ros.synthesis.core.margins import (
    Limit,
    finite_limits,
    measured_covariances,
    quantile,
    signals,
    waypoint_ratios,
)
from ddcs_ros.synthesis.core.passing import waypoint_misses
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.core.schedule import Schedule

_SPARE = 1.25
"""Back off by more than was strayed, since the next design strays a little differently."""
_LEFT_TO_WAYPOINTS = 0.1
"""Of the plants that may miss, the share that may do so at a waypoint."""
_FAR = 3.0
_ROUNDING = 1e-4  # standard deviations


class Overrun(NamedTuple):
    """A bound that too many plants fail, and how far they go beyond the model.

    For a waypoint `stray` is the factor on the model's mean square error. For a region, `shares`
    say how much of it is along each of its states.
    """

    bound: Limit | Region | Waypoint
    stray: float
    shares: Array | float = 1.0


def overruns(schedule: Schedule, plants: PlantEnsemble, share: float) -> list[Overrun]:
    """The limits and regions that less than `share` of `plants` keep at all steps."""
    problem = schedule.problem
    if not (problem.limits.bounded or problem.keep_out):
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        reach = _Reach(schedule, len(plants))
        for state, applied in plants.follow(schedule.output_feedback(), problem):
            reach.note_state(state.mean, state.covariance + plants.sensor_covariance)
            if applied is not None:
                reach.note("input", *applied)
        rank = int(share * (len(plants) - 1))
        return [*reach.of_limits(rank), *reach.of_regions(rank)]


def is_far_from_bounds(schedule: Schedule) -> bool:
    """Whether there is no region, and each limit is several times further off than the plan goes.

    A plant that meets the target strays by less than that. An error of the target's size counts
    as part of the plan, with the input that the gains answer it with.
    """
    problem, gains, memory = schedule.problem, schedule.gains, schedule.memory
    if memory is not None:
        gains = gains @ memory.estimator.model.rest[:, :-1]
    target, moments = problem.target_covariance, signals(schedule)
    errors = {"state": deviations(target), "input": deviations(gains @ target @ transposed(gains))}
    for limit in finite_limits(schedule.model, problem.limits):
        mean, std = (moment[:, limit.index] for moment in moments[limit.kind])
        spread = quantile(problem.limits.risk) * (std + errors[limit.kind][..., limit.index]).max()
        if (limit.sign * (limit.value - mean)).min() < _FAR * (np.ptp(mean) / 2 + spread):
            return False
    return not problem.keep_out


def waypoint_overruns(schedule: Schedule, plants: PlantEnsemble, share: float) -> list[Overrun]:
    """The waypoints that so many `plants` miss that less than `share` might keep the promise."""
    problem, found = schedule.problem, []
    for waypoint, fitted in zip(problem.waypoints, waypoint_ratios(schedule), strict=True):
        misses = waypoint_misses(plants, schedule.output_feedback(), problem, waypoint)
        level = 1 - _LEFT_TO_WAYPOINTS * (1 - share) / len(problem.waypoints)
        if (real := float(np.quantile(misses, level))) > 1:
            found.append(Overrun(waypoint, real / max(fitted, 1e-9)))
    return found


def overrun_warnings(found: list[Overrun]) -> tuple[str, ...]:
    """A sentence for each limit or region that could not be given room enough.

    A waypoint needs none, since the confidence counts its misses.
    """
    sentences = []
    for bound, stray, _ in found:
        if isinstance(bound, Limit):
            sentences.append(
                f"The limit {bound} is kept on the fitted model, but the real plant may come "
                f"{stray:.2g} nearer and pass it more often than the risk allows. Widen the limit, "
                "lengthen the horizon or record more data."
            )
        elif isinstance(bound, Region):
            sentences.append(
                f"The region {bound} is kept clear on the fitted model, but the real plant may "
                f"come {stray:.2g} nearer and enter it more often than the risk allows. Leave it "
                "more room, or record more data."
            )
    return tuple(sentences)


def backed_off(
    asked: SizedProblem, found: list[Overrun], share: float = 1.0
) -> SizedProblem | None:
    """`asked`, with room for the plants to stray; None if that leaves none between two limits.

    Each bound goes `share` of the way from where `asked` has it. Part of the way may do, since
    firmer gains also make the plants stray less.
    """
    names = ("input_min", "input_max", "state_min", "state_max")
    bounds = {name: getattr(asked.limits, name).copy() for name in names}
    regions = {region.name: region for region in asked.keep_out}
    waypoints = {waypoint.name: waypoint for waypoint in asked.waypoints}
    for bound, stray, shares in found:
        if isinstance(bound, Limit):
            side = bounds[f"{bound.kind}_{'max' if bound.sign > 0 else 'min'}"]
            wanted = bound.value - bound.sign * _SPARE * stray
            side[bound.index] += share * (wanted - side[bound.index])
        elif isinstance(bound, Region):
            so_far = regions[bound.name].bounds.high - bound.bounds.high
            regions[bound.name] = bound.grown(
                so_far + share * (_SPARE * stray * shares - so_far).clip(0)
            )
        else:
            factor = np.trace(waypoints[bound.name].covariance) / np.trace(bound.covariance)
            factor *= (factor * stray**_SPARE) ** -share
            waypoints[bound.name] = replace(bound, covariance=factor * bound.covariance)
    if any((bounds[f"{kind}_min"] >= bounds[f"{kind}_max"]).any() for kind in ("input", "state")):
        return None
    return replace(
        asked,
        limits=replace(asked.limits, **bounds),
        keep_out=tuple(regions.values()),
        waypoints=tuple(waypoints.values()),
    )


class _Reach:
    """How far the tube of each plant gets towards each bound, taken in a step at a time."""

    def __init__(self, schedule: Schedule, count: int) -> None:
        problem, self._schedule, self._step = schedule.problem, schedule, 0
        self._z = quantile(problem.limits.risk)
        self._peaks: dict[tuple[str, int], Array] = {}
        moments = (schedule.means, measured_covariances(schedule))
        self._planes = [tangent_planes(region, *moments) for region in problem.keep_out]
        self._depths = np.full((len(self._planes), problem.horizon, count), -np.inf)

    def note(self, kind: str, mean: Array, covariance: Array) -> None:
        """Keep the largest sign * mean + z * std of the inputs or the states, for each sign."""
        deviation = deviations(covariance)
        for sign in (-1, 1):
            reach = sign * mean + self._z * deviation
            self._peaks[kind, sign] = np.maximum(self._peaks.get((kind, sign), reach), reach)

    def note_state(self, mean: Array, covariance: Array) -> None:
        """`note` the next states, and their depth behind the planes of the steps they bound."""
        self.note("state", mean, covariance)
        k, regions = self._step, self._schedule.problem.keep_out
        steps = slice(max(k - 1, 0), k + 1)
        for region, planes, depths in zip(regions, self._planes, self._depths, strict=True):
            found = self._depth(region, planes, steps, mean, covariance)
            depths[steps] = np.maximum(depths[steps], found)
        self._step += 1

    def of_limits(self, rank: int) -> Iterator[Overrun]:
        """The limits that the plant of this rank passes too often."""
        schedule = self._schedule
        fitted = signals(schedule)
        for limit in finite_limits(schedule.model, schedule.problem.limits):
            mean, std = (moment[:, limit.index] for moment in fitted[limit.kind])
            reach = _ranked(self._peaks[limit.kind, limit.sign][:, limit.index], rank)
            stray = reach - (limit.sign * mean + self._z * std).max()
            if reach > limit.sign * limit.value + _ROUNDING * std.max() and stray > 0:
                yield Overrun(limit, float(stray))

    def of_regions(self, rank: int) -> Iterator[Overrun]:
        """The regions that the plant of this rank enters too often."""
        schedule = self._schedule
        measured, regions = measured_covariances(schedule), schedule.problem.keep_out
        for region, planes, depths in zip(regions, self._planes, self._depths, strict=True):
            depth = _ranked(depths.max(axis=0), rank)
            if not depth > _ROUNDING * deviations(measured)[:, region.states].min():
                continue
            k = int((~(depths <= 0)).sum(axis=1).argmax())
            ends = (schedule.means[k : k + 2], measured[k : k + 2])
            fitted = self._depth(region, planes, slice(k, k + 1), *ends).max()
            shares = np.abs(planes.normals[~(depths <= 0).all(axis=1)]).max(axis=0)
            yield Overrun(region, float(depth - min(fitted, 0)), shares / shares.max())

    def _depth(
        self, region: Region, planes: Planes, steps: slice, means: Array, covariances: Array
    ) -> Array:
        """How far each of these tubes reaches behind the planes of `steps`, a row for each."""
        normals, own = planes.normals[steps], covariances[:, region.states][..., region.states]
        spreads = np.sqrt(np.abs(np.einsum("ki,pij,kj->kp", normals, own, normals)))
        heights = normals @ means[:, region.states].T - planes.offsets[steps, None]
        return np.asarray(self._z * spreads - heights)


def _ranked(values: Array, rank: int) -> float:
    """A plant that ran away ranks last."""
    return float(np.sort(np.where(np.isnan(values), np.inf, values))[rank])
