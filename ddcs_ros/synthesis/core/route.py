"""Waypoints and keep-out regions, from the mappings that users write and back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from reprlib import repr as brief
from typing import Any

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core import arrays
from ddcs_ros.synthesis.core.arrays import Array, Indices, as_text, listed
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.labels import in_order, keeping_labels
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.region import Box

MAX_WAYPOINTS = 32
MAX_REGIONS = 64
WAYPOINT_SPAN = 0.1
"""In the cost of an LQR design, the one step of a waypoint weighs as this part of the horizon."""

Entries = Sequence[Mapping[str, Any]]

NUMBERS = ("step", "mean", "covariance", "center", "radius", "min", "max")
"""The keys whose values are numbers."""

_KEYS = {
    "waypoints": ("step", "mean", "covariance", "states"),
    "keep_out": ("center", "radius", "min", "max", "states"),
}
_MOST = {"waypoints": MAX_WAYPOINTS, "keep_out": MAX_REGIONS}
_LARGEST, _SMALLEST = 1e12, 1e-12
"""Of a number in a route, and of a region. Beyond them, rounding would blur a region's edge."""


@dataclass(frozen=True, eq=False)
class Waypoint:
    """At `step`, the mean square of (`states` - `mean`) is to be at most `covariance`.

    Attributes:
        name: where it was written, such as waypoints[0].
        states: their indices.
    """

    name: str
    step: int
    states: Indices
    mean: Array
    covariance: Array

    def __str__(self) -> str:
        return f"{self.name} (at step {self.step})"

    def whitening(self, n: int) -> Array:
        """From all n states to its own, in units where its covariance is I."""
        return inverse_root(self.covariance) @ np.eye(n)[self.states]

    def ratio(self, mean: Array, covariance: Array) -> Array:
        """The multiple of its covariance that a state with these moments meets, or each of many."""
        white = self.whitening(mean.shape[-1])
        errors = (mean[..., self.states] - self.mean) @ white[:, self.states].T
        moments = white @ covariance @ white.T + errors[..., None] * errors[..., None, :]
        finite = np.asarray(np.isfinite(moments).all(axis=(-2, -1)))
        values = np.linalg.eigvalsh(np.where(finite[..., None, None], moments, 0))
        return np.where(finite, values[..., -1], np.inf)


def entries(value: Any, key: str) -> tuple[dict[str, Any], ...]:
    """A copy of the list of mappings under `key`, if all of their keys are known."""
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise InputError(f"{key} must be a list of mappings; got {brief(value)}.")
    if len(value) > _MOST[key]:
        raise InputError(f"{key} may list {_MOST[key]} entries at most; got {len(value):,}.")
    for i, entry in enumerate(value):
        if not isinstance(entry, Mapping):
            raise InputError(
                f"{key}[{i}] must be a mapping with keys from {listed(_KEYS[key])}; "
                f"got {brief(entry)}."
            )
        for written in entry:
            if written not in _KEYS[key]:
                advice = arrays.suggestion(str(written)[:100], _KEYS[key])
                raise InputError(
                    f"{key}[{i}] has the unknown key {brief(written)}."
                    + (advice or f" Choose from {', '.join(_KEYS[key])}.")
                )
    return tuple(
        {
            name: _copied(part) if name == "states" else keeping_labels(part, f"{key}[{i}].{name}")
            for name, part in entry.items()
            if part is not None
        }
        for i, entry in enumerate(value)
    )


def read_waypoints(written: Entries, names: Sequence[str], horizon: int) -> tuple[Waypoint, ...]:
    """For a plant whose states have these names."""
    found: list[Waypoint] = []
    for name, entry, states in _numbered(written, "waypoints", names):
        _require(entry, name, "step", "mean", "covariance")
        step = entry["step"]
        if step.ndim or not 1 <= step < horizon or step % 1:
            raise InputError(
                f"{name}.step must be a whole number above 0 and below the horizon, which is "
                f"{horizon} and is the target's step; got {as_text(step.ravel()[:4]).strip('[]')}."
            )
        for other in found:
            if other.step == step and np.isin(states, other.states).any():
                raise InputError(f"{name} and {other.name} set one state at one step; keep one.")
        mean = arrays.vector(entry["mean"], len(states), f"{name}.mean")
        covariance = arrays.covariance(entry["covariance"], len(states), f"{name}.covariance")
        found.append(Waypoint(name, int(step), states, mean, covariance))
    return tuple(found)


def read_regions(written: Entries, names: Sequence[str]) -> tuple[Region, ...]:
    """For a plant whose states have these names."""
    return tuple(_region(*each) for each in _numbered(written, "keep_out", names))


def as_entry(part: Waypoint | Region) -> dict[str, Any]:
    """The mapping that reads back as `part`, in plain values and with its states by index."""
    entry: dict[str, Any] = {"states": part.states.tolist()}
    if isinstance(part, Waypoint):
        moments = {"mean": part.mean.tolist(), "covariance": part.covariance.tolist()}
        return entry | {"step": part.step} | moments
    if part.radius:
        return entry | {"center": part.core.low.tolist(), "radius": part.radius}
    return entry | {"min": part.core.low.tolist(), "max": part.core.high.tolist()}


def other_regions(regions: Sequence[Region], known: Sequence[Region]) -> tuple[Region, ...]:
    """Those of `regions` that are not among the `known`, under whatever name."""
    shapes = [as_entry(region) for region in known]
    return tuple(region for region in regions if as_entry(region) not in shapes)


def require_outside(regions: Sequence[Region], point: Array, key: str) -> None:
    """Raise `InputError` if `point`, which has all states, is in a region. NaN is anywhere."""
    for region in regions:
        if region.separation(point[region.states])[0] <= 0:
            raise InputError(f"{key} is inside {region}; move one of them.")


def _region(name: str, entry: Mapping[str, Any], states: Indices) -> Region:
    def vector(key: str) -> Array:
        return arrays.vector(entry[key], len(states), f"{name}.{key}")

    is_ball = bool({"center", "radius"} & entry.keys())
    if is_ball == bool({"min", "max"} & entry.keys()):
        raise InputError(f"{name} needs either center and radius, or min and max.")
    keys = ("center", "radius") if is_ball else ("min", "max")
    _require(entry, name, *keys)
    if is_ball:
        radius = entry["radius"]
        if radius.ndim or not radius >= _SMALLEST:
            raise InputError(
                f"{name}.radius must be one number of {_SMALLEST:g} or more; "
                f"got {brief(radius.tolist())}."
            )
        return Region(name, states, Box(vector("center"), vector("center")), float(radius))
    core = Box(vector("min"), vector("max"))
    if not (core.width >= _SMALLEST).all():
        raise InputError(f"{name}.min must be below its max in every state.")
    return Region(name, states, core, 0.0)


def _numbered(
    written: Entries, key: str, names: Sequence[str]
) -> Iterator[tuple[str, Mapping[str, Any], Indices]]:
    """Each entry with its name and the indices of its states, and its numbers in their order."""
    for i, entry in enumerate(written):
        name = f"{key}[{i}]"
        states = _indices(entry.get("states", range(len(names))), names, f"{name}.states")
        own = [names[state] for state in states]
        ordered = {
            part: arrays.numbers(in_order(entry[part], own, f"{name}.{part}"), f"{name}.{part}")
            for part in NUMBERS
            if part in entry
        }
        yield name, ordered, states


def _indices(chosen: Sequence[Any], names: Sequence[str], key: str) -> Indices:
    """A state that has a name of its own still answers to its default name, such as 'x[0]'."""
    found, defaults = [], arrays.names(None, len(names), key, "x")
    for state in chosen:
        if isinstance(state, str) and state in (*names, *defaults):
            state = (names if state in names else defaults).index(state)
        if (
            isinstance(state, bool)
            or not isinstance(state, Integral)
            or state not in range(len(names))
        ):
            raise InputError(
                f"{key} lists {brief(state)}, which is no state."
                + (
                    arrays.suggestion(str(state)[:100], names)
                    or f" Choose from {', '.join(names)}."
                )
            )
        found.append(int(state))
    if not found or len(set(found)) < len(found):
        raise InputError(f"{key} must list one state or more, and each only once.")
    return np.array(found)


def _copied(states: Any) -> list[Any]:
    """One state needs no list."""
    if isinstance(states, np.ndarray | np.generic):
        states = states.tolist()
    return list(states) if isinstance(states, list | tuple | range) else [states]


def _require(entry: Mapping[str, Any], name: str, *keys: str) -> None:
    if missing := [key for key in keys if key not in entry]:
        raise InputError(f"{name} lacks {listed(missing)}; it needs {listed(keys)}.")
    for key in keys:
        if key != "covariance" and np.abs(entry[key]).max(initial=0) > _LARGEST:
            raise InputError(f"{name}.{key} holds a number beyond {_LARGEST:g}; give a nearer one.")
