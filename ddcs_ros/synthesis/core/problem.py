"""What to achieve: from which distribution, to which, at what cost and within which limits.

`Problem` and `Limits` hold what the user wrote, where one number may stand for a matrix of any
size. Once the plant's sizes are known, `sized` gives `SizedProblem` and `SizedLimits`, whose
arrays are full, validated and read-only. All other code works on those.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core import arrays, route
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.labels import in_order, keeping_labels
from ddcs_ros.synthesis.core.naming import Named
from ddcs_ros.synthesis.core.route import Entries, Waypoint

_Labelled = TypeVar("_Labelled", "Problem", "Limits")

TERMINALS = ("at_most", "exact")
ROUTE_KEYS = ("waypoints", "keep_out")


@dataclass(frozen=True, eq=False)
class SizedLimits:
    """`Limits` as full vectors, infinite where there is no bound."""

    input_min: Array
    input_max: Array
    state_min: Array
    state_max: Array
    risk: float

    @property
    def bounded(self) -> bool:
        """Whether there is any finite limit."""
        bounds = (self.input_min, self.input_max, self.state_min, self.state_max)
        return any(np.isfinite(bound).any() for bound in bounds)


@suggests_keywords
@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """Bounds on inputs and states, each passed at any one step with probability `risk` at most.

    A bound is one number for all signals, one for each, or a Series labelled with their names. It
    is in the signal's units. None, or an infinite entry, sets no bound.

    Args:
        input_min: The lower bounds of the m inputs.
        input_max: Their upper bounds.
        state_min: The lower bounds of the n measured states.
        state_max: Their upper bounds.
        risk: Above 0 and below 0.5. It also holds for each keep-out region.

    Raises:
        InputError: If a bound is not a number, or `risk` is out of range.
    """

    input_min: ArrayLike = -np.inf
    input_max: ArrayLike = np.inf
    state_min: ArrayLike = -np.inf
    state_max: ArrayLike = np.inf
    risk: float = 0.01

    def __post_init__(self) -> None:
        for name in ("input_min", "input_max", "state_min", "state_max"):
            value = getattr(self, name)
            if value is None:
                value = getattr(Limits, name)
            vars(self)[name] = keeping_labels(value, name, infinite=True)
        risk = arrays.numbers(self.risk, "risk")
        if risk.ndim or not 0 < risk < 0.5:
            raise InputError(f"risk must be one number above 0 and below 0.5; got {self.risk}.")
        vars(self)["risk"] = float(risk)

    def sized(self, n: int, m: int) -> SizedLimits:
        """These limits for n states and m inputs."""
        bounds: dict[str, Array] = {}
        for kind, size in (("input", m), ("state", n)):
            low, high = (
                arrays.vector(getattr(self, name), size, name, infinite=True)
                for name in (f"{kind}_min", f"{kind}_max")
            )
            if (low >= high).any():
                i = int(np.argmax(low >= high))
                raise InputError(
                    f"{kind}_min must be below {kind}_max; "
                    f"entry {i} has {low[i]:g} and {high[i]:g}."
                )
            bounds |= {f"{kind}_min": low, f"{kind}_max": high}
        return SizedLimits(**bounds, risk=self.risk)


@dataclass(frozen=True, eq=False)
class SizedProblem:
    """`Problem` as full arrays. The weights have shapes (N, n, n) and (N, m, m)."""

    horizon: int
    initial_mean: Array
    initial_covariance: Array
    target_mean: Array
    target_covariance: Array
    state_weight: Array
    input_weight: Array
    terminal: str
    state_reference: Array
    input_reference: Array
    limits: SizedLimits
    waypoints: tuple[Waypoint, ...] = ()
    keep_out: tuple[Region, ...] = ()

    @property
    def has_route(self) -> bool:
        """Whether there is any waypoint or region."""
        return bool(self.waypoints or self.keep_out)

    @property
    def constrained(self) -> bool:
        """Whether anything is asked of the way to the target: a limit, a waypoint or a region."""
        return self.has_route or self.limits.bounded

    def route_entries(self) -> dict[str, list[dict[str, Any]]]:
        """`waypoints` and `keep_out` as `Problem` takes them, in plain values."""
        return {key: [route.as_entry(part) for part in getattr(self, key)] for key in ROUTE_KEYS}

    def unsized(self) -> Problem:
        """The same, as `synthesize` takes it."""
        arguments: dict[str, Any] = vars(self) | {"limits": Limits(**vars(self.limits))}
        arguments |= self.route_entries()
        return Problem(**arguments)


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedProblem(SizedProblem):
    """One whose cost also counts the covariance at step N, as a search within bounds needs."""

    final_weight: Array


@suggests_keywords
@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Steer N(initial_mean, initial_covariance) to N(target_mean, target_covariance).

    The cost is the expected sum, over k below `horizon`, of
    (x_k - state_reference)' Q_k (x_k - state_reference)
    + (u_k - input_reference)' R_k (u_k - input_reference).

    A vector is a list, or one number for all entries. A matrix is a list of rows, a flat row-major
    list, its diagonal, or a multiple of the identity. A Series or a DataFrame is matched to the
    signals' names by its labels. Means are in the signals' units, and covariances in their squares.

    Args:
        horizon: The number of steps, N.
        initial_mean: Of the n measured states at step 0.
        initial_covariance: n by n, positive definite.
        target_mean: Of the states at step N.
        target_covariance: n by n, positive definite.
        state_weight: Q, n by n and positive semidefinite: one matrix, or a list of one a step.
        input_weight: R, m by m and positive definite, in the same way.
        terminal: Whether the final covariance is `"at_most"` the target, or `"exact"`.
        state_reference: The n states that cost nothing.
        input_reference: The m inputs that cost nothing.
        limits: Bounds on the inputs and the states, if any.
        waypoints: Mappings with `step`, `mean` and `covariance`. Each may pick its `states`, by
            name or by index; otherwise it is about all.
        keep_out: Mappings for balls, with `center` and `radius`, and for boxes, with `min` and
            `max`. They may pick their `states` too.

    Raises:
        InputError: Naming the argument at fault. Sizes and labels are checked at the design.
    """

    horizon: int
    initial_mean: ArrayLike
    initial_covariance: ArrayLike
    target_mean: ArrayLike
    target_covariance: ArrayLike
    state_weight: ArrayLike = 0.0
    input_weight: ArrayLike = 1.0
    terminal: str = "at_most"
    state_reference: ArrayLike = 0.0
    input_reference: ArrayLike = 0.0
    limits: Limits | None = None
    waypoints: Entries = ()
    keep_out: Entries = ()

    def __post_init__(self) -> None:
        vars(self)["horizon"] = arrays.count(self.horizon, "horizon", arrays.MAX_HORIZON)
        arrays.choice(self.terminal, TERMINALS, "terminal")
        if not isinstance(self.limits, Limits | None):
            raise InputError("limits must be a Limits(...), or None.")
        for field in fields(self):
            if field.name in ROUTE_KEYS:
                vars(self)[field.name] = route.entries(getattr(self, field.name), field.name)
            elif field.name not in ("horizon", "terminal", "limits"):
                vars(self)[field.name] = keeping_labels(getattr(self, field.name), field.name)

    def ordered(self, plant: Named) -> Problem:
        """The same, with whatever is labelled put in the order of the plant's signals."""
        problem = _ordered(self, plant)
        vars(problem)["limits"] = self.limits and _ordered(self.limits, plant)
        return problem

    def sized(self, n: int, m: int, state_names: Sequence[str] | None = None) -> SizedProblem:
        """This problem for n states and m inputs. A route may pick its states by these names."""
        longest = arrays.MAX_PLAN_SIZE // (n + m) ** 2
        if self.horizon > longest:
            raise InputError(
                f"horizon must be at most {longest:,} for {n} states and {m} inputs; "
                f"got {self.horizon:,}."
            )
        names = arrays.names(state_names, n, "state_names", "x")
        sized = SizedProblem(
            horizon=self.horizon,
            initial_mean=arrays.vector(self.initial_mean, n, "initial_mean"),
            initial_covariance=arrays.covariance(self.initial_covariance, n, "initial_covariance"),
            target_mean=arrays.vector(self.target_mean, n, "target_mean"),
            target_covariance=arrays.covariance(self.target_covariance, n, "target_covariance"),
            state_weight=self._weights(self.state_weight, n, "state_weight", definite=False),
            input_weight=self._weights(self.input_weight, m, "input_weight", definite=True),
            terminal=self.terminal,
            state_reference=arrays.vector(self.state_reference, n, "state_reference"),
            input_reference=arrays.vector(self.input_reference, m, "input_reference"),
            limits=(self.limits or Limits()).sized(n, m),
            waypoints=route.read_waypoints(self.waypoints, names, self.horizon),
            keep_out=route.read_regions(self.keep_out, names),
        )
        _require_points_outside(sized)
        return sized

    def _weights(self, value: Any, size: int, name: str, *, definite: bool) -> Array:
        """One matrix a step. What can be read as one matrix for all steps is read so."""
        value = arrays.numbers(value, name)
        if value.ndim and value.shape not in ((size, size), (size,), (size * size,)):
            if value.shape == (self.horizon, size, size):
                return arrays.symmetric(value, name, definite=definite)
            if len(value) == self.horizon:
                steps = [arrays.matrix(w, size, size, f"{name}[{k}]") for k, w in enumerate(value)]
                return arrays.symmetric(np.stack(steps), name, definite=definite)
            if value.ndim == 3:
                raise InputError(
                    f"{name} lists {len(value)} matrices; give one, or one for each of the "
                    f"{self.horizon} steps."
                )
        weight = arrays.covariance(value, size, name, definite=definite)
        return np.broadcast_to(weight, (self.horizon, size, size))


def _ordered(values: _Labelled, plant: Named) -> _Labelled:
    """A copy, made without the constructor, which in a subclass may take other arguments."""
    result = copy(values)
    for key in (field.name for field in fields(values)):
        names = plant.input_names if key.startswith("input") else plant.state_names
        vars(result)[key] = in_order(getattr(values, key), names, key)
    return result


def _require_points_outside(problem: SizedProblem) -> None:
    for key in ("target_mean", "initial_mean"):
        route.require_outside(problem.keep_out, getattr(problem, key), key)
    for waypoint in problem.waypoints:
        point = np.full_like(problem.target_mean, np.nan)
        for each in problem.waypoints:
            if each.step == waypoint.step:
                point[each.states] = each.mean
        route.require_outside(problem.keep_out, point, f"{waypoint.name}.mean")
