"""How far a Gaussian path stays from a region, between its samples too.

A region is convex, so it lies behind each of its tangent planes. If two successive samples are both
z standard deviations in front of one such plane, so is every point on the straight line between
them. Any plane proves that much, and the search here only looks for the one that proves most.
"""

from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.linalg import deviations

_FAR = 12.0
"""Standard deviations from which the first plane that is tried is good enough."""
_WIDEST_TILT = 100.0
_CUTS, _MOST_CUTS = 28, 300


class Planes(NamedTuple):
    """For each step from k to k + 1, a tangent plane, beyond which `normals` x >= `offsets`.

    Attributes:
        distances: from the plane to the nearer of the two samples, in its standard deviations.
    """

    normals: Array
    offsets: Array
    distances: Array


def tangent_planes(
    region: Region, means: Array, covariances: Array, earlier: Planes | None = None
) -> Planes:
    """The best planes for these moments of all states, at successive steps.

    A step that is behind its `earlier` plane is taken to be on it, and so keeps its side.
    """
    states = region.states
    means, covariances = ends_of(means[:, states]), ends_of(covariances[:, states][..., states])
    if earlier is not None:
        behind = (earlier.offsets - (means * earlier.normals).sum(axis=-1)).max(axis=0).clip(0)
        means = means + 1.01 * behind[:, None] * earlier.normals
    with np.errstate(all="ignore"):
        normals = region.separation(means.mean(axis=0))[1]
        distances = _distances(region, normals, means, covariances)[0]
        near = distances < _FAR
        if near.any() and len(region.states) > 1:
            moments = (means[:, near], covariances[:, near])
            normals[near], distances[near] = _best(region, normals[near], *moments)
    return Planes(normals, (normals * region.outermost(normals)).sum(axis=-1), distances)


def distance_to(region: Region, mean: Array, covariance: Array) -> float:
    """From one Gaussian state, in its standard deviations."""
    return float(
        tangent_planes(region, np.array([mean] * 2), np.array([covariance] * 2)).distances[0]
    )


def ends_of(samples: Array) -> Array:
    """The samples that begin each step, and those that end it, along a new first axis."""
    return np.array([samples[:-1], samples[1:]])


def _distances(
    region: Region, normals: Array, means: Array, covariances: Array
) -> tuple[Array, Array]:
    """Those of the planes with these normals, and the side to which a better normal must lie."""
    offsets = means - region.outermost(normals)
    leanings = (covariances @ normals[..., None])[..., 0]
    spreads = np.sqrt((leanings * normals).sum(axis=-1).clip(1e-300))
    distances = (offsets * normals).sum(axis=-1) / spreads
    distances[np.isnan(distances)] = -np.inf
    slopes = offsets - (distances.clip(0) / spreads)[..., None] * leanings
    return distances.min(axis=0), np.where((distances[0] < distances[1])[:, None], *slopes)


def _best(region: Region, first: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The normals and their distances, by the ellipsoid method. For two states that is bisection.

    A plane that separates is within a right angle of `first`, so only its tilt is sought.
    """
    size = first.shape[1]
    free, scales = size - 1, deviations(covariances.mean(axis=0)).clip(1e-150)
    ahead = first / scales
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    axes = _WIDEST_TILT * (np.eye(size) - ahead[:, :, None] * ahead[:, None]) / scales[:, :, None]
    normals, best, most = ahead / scales, first, _distances(region, first, means, covariances)[0]
    across = free / np.sqrt(free**2 - 1) if free > 1 else 1.0
    for _ in range(min(_CUTS * free**2, _MOST_CUTS)):
        distances, slopes = _distances(region, normals, means, covariances)
        best, most = np.where((distances > most)[:, None], normals, best), np.fmax(distances, most)
        cut = slopes[:, None] @ axes
        cut /= np.linalg.norm(cut, axis=2, keepdims=True).clip(1e-300)
        move = (axes * cut).sum(axis=2)
        normals = normals + move / size
        axes = across * axes + (free / size - across) * move[:, :, None] * cut
    return best / np.linalg.norm(best, axis=1, keepdims=True), most
