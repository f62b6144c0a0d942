"""Where Newton's method starts and when it stops, for a bound and for an exact target."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.solvers.riccati.dual import Dual, Response
from ddcs_ros.synthesis.solvers.riccati.infeasibility import raise_if_infeasible
from ddcs_ros.synthesis.solvers.riccati.newton import Iterate, iterates

Error = Callable[[Array, Response], float]

_CONVERGED = 1e-9
_NEAR = 1e-5


def bound_error(weight: Array, response: Response) -> float:
    """How far the bound is passed, or the duality gap as a share of the cost if that is more."""
    excess = response.final - np.eye(len(weight))
    if not np.isfinite(excess).all():
        return np.inf
    gap = abs(np.vdot(weight, excess))
    return float(max(linalg.eigenvalues(excess)[-1], gap and gap / abs(response.cost)))


def exact_error(weight: Array, response: Response, temperature: float) -> float:
    """How far the target is missed, once a dither of that temperature is added to the input."""
    excess = response.final + temperature * response.gramians[0] - np.eye(len(weight))
    return float(np.nan_to_num(np.linalg.norm(excess), nan=np.inf))


def search_bound(dual: Dual, guess: Array | None, tolerance: float = 0.0) -> Array:
    """The best positive semidefinite weight that can be found from this base.

    Any with a `bound_error` below `tolerance` will do.
    """
    if not dual.task.B.any():
        widest = linalg.eigen(dual.at_base.final)[1][:, -1:]
        raise_if_infeasible(dual, widest @ widest.T)
    warm = guess is not None
    guess = dual.transport(cutoff=1e-8).weight() if guess is None else guess
    values, vectors = linalg.eigen(guess)
    # With no noise and a bound that binds in every direction, the closed form is the answer.
    with suppress(np.linalg.LinAlgError):
        promising = dual.task.noise is None and values[0] >= 0
        if promising and bound_error(guess, dual.respond(guess)) < _CONVERGED:
            return guess
    values = np.maximum(values, 0) + (1e-3 if warm else 0.1) * dual.weight_unit
    weight, slack = (vectors * values) @ vectors.T, 0.3 * dual.identity
    if warm:
        ratios, axes = linalg.eigen(dual.respond(weight).final)
        slack = (axes * np.maximum(np.abs(1 - ratios), 0.01)) @ axes.T
    points = iterates(dual, np.zeros_like(weight), weight, slack)
    return _best(_while_feasible(dual, points), bound_error, weight, tolerance)


def search_exact(dual: Dual, temperature: float) -> Array:
    """The best weight for an exact target that can be found from this base."""
    transport = dual.transport()
    if dual.task.noise is None:
        return transport.weight(temperature)
    hot = max(temperature, 0.05 * dual.weight_unit)
    weight = transport.weight(hot)
    slack = hot * np.linalg.inv(weight - transport.floor)
    points = iterates(dual, transport.floor, weight, slack, least_gap=len(weight) * temperature)
    return _best(points, partial(exact_error, temperature=temperature), weight)


def _best(points: Iterator[Iterate], error_of: Error, best: Array, tolerance: float = 0.0) -> Array:
    """Go on until converged, or until rounding has stalled the last steps."""
    least, stalled = np.inf, 0
    for point in points:
        error = error_of(point.weight, point.response)
        stalled = 0 if error < least else stalled + 1
        if error < least or least > _NEAR:
            best, least = point.weight, error
        if least < max(tolerance, _CONVERGED) or (least < _NEAR and stalled > 2):
            break
    return best


def _while_feasible(dual: Dual, points: Iterator[Iterate]) -> Iterator[Iterate]:
    """An infeasible target makes the weight grow for ever. Seek a proof at each tenfold."""
    suspicious = np.inf
    for point in points:
        size = np.trace(point.weight)
        if size > suspicious:
            raise_if_infeasible(dual, point.weight)
            suspicious = np.inf
        suspicious = min(suspicious, 10 * size)
        yield point
