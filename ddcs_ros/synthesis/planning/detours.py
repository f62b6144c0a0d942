"""Ways round the regions that differ in which side they take. They know nothing of the dynamics.

Two ways are alike if the straight lines between their samples miss every region's middle.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core.arrays import Array, listed
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.planning.roadmap import Roadmap, crosses, lengths

_WAYS = 3
"""The most for each margin."""
_CANDIDATES = 60  # on each leg
_COMPARED = 60  # samples of two ways


def detours(problem: SizedProblem, path: Array, margins: Array) -> list[Array]:
    """Paths with the ends and the pace of `path`, that pass the regions within the state limits.

    `path` comes first if it is clear itself, and then the others by length. Some keep `margins`,
    one for each state, and some need narrow gaps. The list is empty if no way is found.
    """
    if not (regions := problem.keep_out):
        return [path]
    own = [] if crosses(regions, path[:-1], path[1:]).any() else [path]
    found, cores = list(own), [region.halved() for region in regions]
    for steps, share in product(_fixed_steps(problem), (1.0, 0.0)):
        grown = tuple(_grown(region, share * margins, path[steps]) for region in regions)
        most = len(found) + _WAYS
        for way in _whole_ways(replace(problem, keep_out=grown), path, steps):
            if not any(_alike(way, other, cores) for other in found):
                found.append(way)
            if len(found) == most:
                break
    return own + sorted(found[len(own) :], key=lambda way: lengths(problem, way).sum())


def direct_way(problem: SizedProblem, times: Array) -> Array:
    """Straight lines from the start through the waypoints to the target, at these steps."""
    way = np.empty((len(times), len(problem.target_mean)))
    for state, ends in enumerate(zip(problem.initial_mean, problem.target_mean, strict=True)):
        knots = {0: ends[0], problem.horizon: ends[1]}
        for waypoint in problem.waypoints:
            if state in waypoint.states:
                knots[waypoint.step] = waypoint.mean[waypoint.states == state][0]
        way[:, state] = np.interp(times, sorted(knots), [knots[step] for step in sorted(knots)])
    return way


def no_way_through(problem: SizedProblem, path: Array) -> InfeasibleError:
    """The refusal for a `path` that has no `detours`."""
    blocking = [each for each in problem.keep_out if crosses([each], path[:-1], path[1:]).any()]
    limited = np.isfinite([problem.limits.state_min, problem.limits.state_max]).any()
    return InfeasibleError(
        f"No way was found past {listed(blocking or problem.keep_out)}"
        + (", within the state limits." if limited else "."),
        remedies=["Shrink or move a region, or show a way through with waypoints."],
        certain=True,
    )


def _fixed_steps(problem: SizedProblem) -> list[list[int]]:
    """Choices of the steps at which a way keeps the sample of its path.

    A waypoint that leaves a state of the regions free may have to be passed somewhere else.
    """
    needed = np.concatenate([region.states for region in problem.keep_out])
    whole = [each for each in problem.waypoints if np.isin(needed, each.states).all()]
    choices = (
        [problem.waypoints] if len(whole) == len(problem.waypoints) else [problem.waypoints, whole]
    )
    return [sorted({0, problem.horizon, *(each.step for each in kept)}) for kept in choices]


def _grown(region: Region, margins: Array, fixed: Array) -> Region:
    """By `margins`, or by less if that would come near the `fixed` points of the way."""
    own, points = margins[region.states], fixed[:, region.states]
    for share in (1, 1 / 3, 1 / 10, 1 / 30):
        if (region.grown(2 * share * own).separation(points)[0] > 0).all():
            return region.grown(share * own)
    return region


def _alike(way: Array, other: Array, regions: Sequence[Region]) -> bool:
    some = np.unique(np.linspace(0, len(way) - 1, _COMPARED).astype(int))
    ours, theirs = (
        np.concatenate([some, some[1:], some[:-1]]),
        np.concatenate([some, some[:-1], some[1:]]),
    )
    return not crosses(regions, way[ours], other[theirs]).any()


def _whole_ways(problem: SizedProblem, path: Array, steps: list[int]) -> Iterator[Array]:
    """The shortest way on each leg between `steps`; then the same with one leg changed."""
    legs = list(pairwise(steps))
    ways = [Roadmap(problem, path[first : last + 1]).ways() for first, last in legs]
    shortest = path.copy()
    for (first, last), each in zip(legs, ways, strict=True):
        if (way := next(each, None)) is None:
            return
        shortest[first : last + 1] = way
    yield shortest
    for _ in range(_CANDIDATES):
        for (first, last), each in zip(legs, ways, strict=True):
            if (way := next(each, None)) is not None:
                yield np.vstack([shortest[:first], way, shortest[last + 1 :]])
