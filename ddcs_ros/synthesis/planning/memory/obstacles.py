"""Bend a mean plan with memory round the regions, at least cost.

The plan is affine in a vector e whose cost is |e|^2. With each region's tangent planes fixed, the
shortest e that stays beyond them is a least-distance problem. The planes then move to suit the new
plan, until that saves nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.clearance import Planes, ends_of, tangent_planes
from ddcs_ros.synthesis.core.keep_out import Region

Solve = Callable[[Array, Array], Array | None]
"""From further rows and their bounds to the shortest e that keeps them too, if there is one."""

_MOST_ROUNDS, _SETTLED = 20, 2e-3


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Regions to stay `z` standard deviations from, for these covariances at steps 0 to N."""

    regions: tuple[Region, ...]
    covariances: Array
    z: float


def past_obstacles(
    obstacles: Obstacles, free: Array, responses: Array, way: Array, solve: Solve
) -> Array | None:
    """The shortest e found on the sides that `way` takes; None if there is none.

    The outputs at steps 0 to N are `free` + `responses` e.
    """
    best: Array | None = None
    for _ in range(_MOST_ROUNDS):
        rows, bounds = [], []
        for region in obstacles.regions:
            planes = tangent_planes(region, way, obstacles.covariances)
            found = _beyond(obstacles, region, planes, free, responses)
            rows.append(found[0])
            bounds.append(found[1])
        if (nudges := solve(np.vstack(rows), np.concatenate(bounds))) is None:
            break
        settled = best is not None and nudges @ nudges >= (1 - _SETTLED) * (best @ best)
        best, way = nudges, free + responses @ nudges
        if settled:
            break
    return best


def _beyond(
    obstacles: Obstacles, region: Region, planes: Planes, free: Array, responses: Array
) -> tuple[Array, Array]:
    """Rows on e and their bounds, for both ends of each step. Nothing can move the first sample."""
    states, normals = region.states, planes.normals
    covariances = ends_of(obstacles.covariances[:, states][..., states])
    spreads = np.sqrt(np.einsum("ki,ekij,kj->ek", normals, covariances, normals).clip(0))
    heights = (ends_of(free[:, states]) * normals).sum(axis=-1) - planes.offsets
    rows = -np.einsum("ki,ekij->ekj", normals, ends_of(responses[:, states]))
    return rows.reshape(-1, rows.shape[-1])[1:], (heights - obstacles.z * spreads).ravel()[1:]
