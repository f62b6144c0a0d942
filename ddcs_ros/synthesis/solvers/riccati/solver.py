"""Find the terminal weight whose LQR policy meets the target covariance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ddcs_ros.errors import VerificationError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.solvers.normalized import Normalized, Solution
from ddcs_ros.synthesis.solvers.riccati.dither import absorb_dither
from ddcs_ros.synthesis.solvers.riccati.dual import Dual
from ddcs_ros.synthesis.solvers.riccati.infeasibility import require_assignable
from ddcs_ros.synthesis.solvers.riccati.search import (
    Error,
    bound_error,
    exact_error,
    search_bound,
    search_exact,
)
from ddcs_ros.synthesis.solvers.riccati.sweep import Sweep, steady_sweep, sweep

_GOOD = 1e-7
_TOLERABLE = 5e-5
_MOST_SWEEPS = 4
_DITHER_SHARES = (1e-6, 5e-5, 1e-3, 3e-2)


def solve(
    task: Normalized, first: Sweep, guess: Array | None = None, tolerance: float = 0.0
) -> Solution:
    """The optimal gains, searched for from the sweep `first`, and from the weight `guess`.

    The duality gap is their cost less the dual function, which no gains can beat. The search
    for a bound may stop once it is passed by less than the share `tolerance`, with the gap as small
    a share of the cost.

    Raises:
        InfeasibleError: with proof that no gains meet the target.
        VerificationError: if the search does not converge.
    """
    solution = _meet(Dual(task, first), guess, tolerance)
    if solution is not None:
        return solution
    # A direction that the inputs barely reach needs a weight so large that its rounding swamps
    # the others, unless that direction is an axis.
    axes = first.reach_axes()[0]
    turned = task.turned(axes)
    solution = _meet(Dual(turned, steady_sweep(turned)), None, tolerance)
    if solution is None:
        raise VerificationError("the search for the terminal weight did not converge")
    return Solution(
        solution.gains @ axes.T, axes @ solution.multiplier @ axes.T, solution.duality_gap
    )


def _meet(dual: Dual, guess: Array | None, tolerance: float) -> Solution | None:
    return _meet_exactly(dual) if dual.task.exact else _meet_bound(dual, guess, tolerance)


def _meet_bound(dual: Dual, guess: Array | None, tolerance: float = 0.0) -> Solution | None:
    def search(base: Dual) -> Array:
        return search_bound(base, guess if base is dual else base.weight, tolerance)

    best = _refine(dual, search, bound_error, tolerance)
    if best is None:
        return None
    return Solution(best.sweep.gains, best.weight, float(abs(best.at_base.cost - best.lower_bound)))


def _meet_exactly(dual: Dual) -> Solution | None:
    """Where the optimum needs gains without bound, spend a share of the cost on staying finite."""
    task = dual.task
    require_assignable(dual)
    if task.noise is not None:  # This raises if even the bound is out of reach.
        _meet_bound(Dual(replace(task, exact=False), dual.sweep), None)
    for share in (0.0, *_DITHER_SHARES) if task.noise is None else _DITHER_SHARES:
        temperature = share * dual.transport().cost / (task.horizon * task.B.shape[-1])
        best = _refine(
            dual,
            partial(search_exact, temperature=temperature),
            partial(exact_error, temperature=temperature),
        )
        if best is None:
            continue
        gains = best.sweep.gains
        with suppress(np.linalg.LinAlgError):
            if temperature:
                gains = absorb_dither(task, gains, np.sqrt(temperature) * best.sweep.unit_inputs)
            miss, cost = task.outcome(gains)
            if miss < _TOLERABLE:
                return Solution(gains, best.weight, abs(cost - best.lower_bound))
    return None


def _refine(
    dual: Dual, search: Callable[[Dual], Array], error_of: Error, tolerance: float = 0.0
) -> Dual | None:
    """Sweep each weight that the search ends on, and keep the best if it is tolerable.

    The sweep gives the gains and shows what rounding has done. Should that be too much, it is
    also a better base from which to search again.
    """
    best, least = dual, error_of(dual.weight, dual.at_base)
    with suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_SWEEPS):
            if least < max(tolerance, _GOOD):
                break
            dual = Dual(dual.task, sweep(dual.task, search(dual)))
            error = error_of(dual.weight, dual.at_base)
            if error < least:
                best, least = dual, error
    return best if least < max(tolerance, _TOLERABLE) else None
