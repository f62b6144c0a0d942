"""Find the terminal weight whose LQR policy meets the target covariance."""

from dataclasses import replace

import numpy as np

from ddcs_ros.errors import VerificationError
from ddcs_ros.synthesis import linalg
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.normalized import Normalized, Solution
from ddcs_ros.synthesis.riccati.dither import absorb_dither
from ddcs_ros.synthesis.riccati.dual import Dual, Response
from ddcs_ros.synthesis.riccati.infeasibility import least_spread, require_shapeable, too_tight
from ddcs_ros.synthesis.riccati.newton import iterates
from ddcs_ros.synthesis.riccati.sweep import Sweep, sweep

_CONVERGED = 1e-9
_GOOD = 1e-7
_TOLERABLE = 5e-5
_DITHER_COST = 1e-6
_MOST_SWEEPS = 5


def solve(task: Normalized, first: Sweep, guess: Array | None = None) -> Solution:
    """Search for the weight from the sweep `first`, and from `guess` if there is one.

    Each weight that the search ends on is swept in turn. That gives its gains, shows what
    rounding has done, and is a better base for searching on, should that be needed.

    Raises:
        InfeasibleError: with proof that no gains meet the target.
        VerificationError: if the search does not converge.
    """
    base, dual = first, Dual(task, first)
    best, least, temperature = (base, 0.0), np.inf, 0.0
    if task.exact:
        require_shapeable(task, base, dual.at_base.final)
    try:
        for sweeps in range(_MOST_SWEEPS + 1):
            error = _error(task, base.terminal_weight, dual.at_base, temperature)
            if error < least:
                best, least = (base, temperature), error
            if least < _GOOD or sweeps == _MOST_SWEEPS:
                break
            weight, temperature = _search(task, dual, guess)
            base, guess = sweep(task, weight), weight
            dual = Dual(task, base)
    except np.linalg.LinAlgError:
        pass
    if least < _TOLERABLE:
        return _solution(task, *best, dual)
    if task.exact:
        solve(replace(task, exact=False), first)  # Raises if even the bound is out of reach.
    raise VerificationError("the search for the terminal weight did not converge")


def _solution(task: Normalized, best: Sweep, temperature: float, latest: Dual) -> Solution:
    """The gap is the cost less the dual function at this weight, which no gains can beat."""
    weight = best.terminal_weight
    dual = latest if latest.base is weight else Dual(task, best)
    shortfall = dual.identity - dual.at_base.final
    if not temperature or np.abs(shortfall).max() < _GOOD:
        return Solution(best.gains, weight, abs(float(np.vdot(weight, shortfall))))
    gains = absorb_dither(task, best.gains, np.sqrt(temperature) * best.unit_inputs)
    return Solution(gains, weight, temperature * gains[:, :, 0].size)


def _error(task: Normalized, weight: Array, response: Response, temperature: float) -> float:
    """The miss of the target or the relative duality gap, whichever is worse."""
    excess = response.final + temperature * response.gramians[0] - np.eye(len(weight))
    if not np.isfinite(excess).all():
        return np.inf
    misses = linalg.eigenvalues(excess)
    gap = abs(np.vdot(weight, excess))
    miss = max(misses[-1], -misses[0] if task.exact else 0.0)
    return float(max(miss, gap / abs(response.cost) if gap and not task.exact else 0.0))


def _search(task: Normalized, dual: Dual, guess: Array | None) -> tuple[Array, float]:
    """The best weight that Newton's method finds from this base, and the dither it needs."""
    if not task.B.any():
        _require_hope(task, dual, _worst_direction(dual))
    closed_form = dual.transport_weight(1e-10)
    if task.noise is None and (task.exact or linalg.eigenvalues(closed_form)[0] >= 0):
        try:
            if _error(task, closed_form, dual.respond(closed_form), 0.0) < _CONVERGED:
                return closed_form, 0.0
        except np.linalg.LinAlgError:
            pass
    floor = dual.base - dual.inverse_gramian(1e-16) if task.exact else 0 * dual.base
    weight, slack = _start(task, dual, floor, closed_form, guess)
    least_gap = _DITHER_COST / task.horizon if task.exact else 0.0
    best, least, since = (weight, 0.0), np.inf, 0
    suspicious = 10 * np.trace(weight)
    for point in iterates(dual, floor, weight, slack, least_gap=least_gap):
        temperature = point.gap / len(weight) if task.exact else 0.0
        error = _error(task, point.weight, point.response, temperature)
        if task.exact:
            error = max(error, point.gap / abs(point.response.cost) / least_gap / 2 - 1)
        since += 1
        if error < least:
            best, least, since = (point.weight, temperature), error, 0
        if least < _CONVERGED or (least < _TOLERABLE and since > 2):
            return best
        if not task.exact and np.trace(point.weight) > suspicious:
            suspicious = 10 * np.trace(point.weight)
            _require_hope(task, dual, point.weight)
    return best


def _start(task, dual, floor, closed_form, guess):
    scale = 1 / np.trace(dual.at_base.gramians[0])
    values, vectors = linalg.eigen((closed_form if guess is None else guess) - floor)
    values = np.maximum(values, 0) * 1.0 + 0.1 * scale
    slack = 0.3 * dual.identity
    return floor + (vectors * values) @ vectors.T, slack


def _worst_direction(dual: Dual) -> Array:
    direction = linalg.eigen(dual.at_base.final)[1][:, -1]
    return np.outer(direction, direction)


def _require_hope(task: Normalized, dual: Dual, weight: Array) -> None:
    if least_spread(task, weight) > 1 + _GOOD:
        raise too_tight(task, dual, weight)
