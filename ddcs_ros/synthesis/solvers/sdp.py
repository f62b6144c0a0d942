"""Covariance steering as a semidefinite program, in cvxpy.

One program serves all of the paper's designs. Restricted to the row space of the data, its
S_k and Y_k are the second moments of the state, the input and, where the data are noisy, a few
further coordinates that act on the state through the residuals. docs/method.md derives this.
"""

import math
import signal
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ddcs_ros.errors import InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import symmetrized, transposed
from ddcs_ros.synthesis.solvers.normalized import Normalized, ResidualInputs, Solution
from ddcs_ros.synthesis.solvers.riccati.dither import absorb_dither
from ddcs_ros.synthesis.solvers.riccati.sweep import sweep

MAX_SIZE = 50_000_000
"""The most entries, N (d (d + 1) / 2)^2 for moments of size d, that a solver is asked to factor."""

_SETTINGS: dict[str, dict[str, Any]] = {
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    # Clarabel's default factorisation takes every core, also the controller's, and twice the work.
    "clarabel": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "direct_solve_method": "qdldl"},
}


class CovarianceProgram:
    """The variables, cost and constraints of the program, in normalised units.

    The unknown at each step below N is the covariance of [z, scaled input, residual terms]. Its
    blocks are Sigma_k, K_k Sigma_k and at least K_k Sigma_k K_k'. All are held in one vector, so
    that cvxpy sees a few large sparse expressions and not many small ones.
    """

    def __init__(self, task: Normalized, residuals: ResidualInputs | None = None) -> None:
        self._task, self._input_units = task, task.input_units()
        steps, (n, m) = task.horizon, task.B.shape
        effects = np.empty((n, 0)) if residuals is None else task.whitening @ residuals.effects
        strengths = np.linalg.norm(effects, axis=0)
        dynamics = np.hstack([task.A, task.B * self._input_units, effects / strengths])
        size = dynamics.shape[1]
        _require_tractable(steps, size)
        self._flat, cones = _semidefinite_stack(steps, size)
        self._terminal = self._terminal_constraint(dynamics)
        self.constraints = [*cones, self._dynamics_constraint(dynamics), self._terminal]

        weights = np.zeros((steps, size, size))
        weights[:, :n, :n] = task.state_weight
        input_scale = np.outer(self._input_units, self._input_units)
        weights[:, n : n + m, n : n + m] = task.input_weight * input_scale
        self.cost_unit = float(np.abs(weights).max())
        self.cost = weights.ravel() / self.cost_unit @ self._flat
        if residuals is not None and residuals.penalty:
            # The paper's |Pi S_k|, which is defined in the units of the data.
            rows = np.eye(size)[n + m :] / strengths[:, None]
            to_data = np.kron(rows, task.coloring @ np.eye(n, size))
            norms = cp.norm(cp.reshape(self._flat, (steps, -1), order="C") @ to_data.T, 2, axis=1)
            self.cost += residuals.penalty / self.cost_unit * cp.sum(norms)

    def _dynamics_constraint(self, dynamics: Array) -> Any:
        """Sigma_0 is given, and Sigma_{k+1} = dynamics moment_k dynamics' + noise_k."""
        task, (n, size) = self._task, dynamics.shape
        upper = np.ravel_multi_index(np.triu_indices(n), (n, n))
        now, after = (sparse.csr_matrix(np.kron(f, f)[upper]) for f in (np.eye(n, size), dynamics))
        matrix = sparse.kron(sparse.eye(task.horizon), now, "csr")
        matrix -= sparse.kron(sparse.eye(task.horizon, k=-1), after, "csr")
        sources = np.zeros((task.horizon, n, n))
        sources[0] = task.initial_covariance
        if task.noise is not None:
            sources[1:] = task.noise[:-1]
        return matrix @ self._flat == sources.reshape(-1, n * n)[:, upper].ravel()

    def _terminal_constraint(self, dynamics: Array) -> Any:
        task, (n, size) = self._task, dynamics.shape
        last = cp.reshape(self._flat[-size * size :], (size, size), order="C")
        room = np.eye(n) if task.noise is None else np.eye(n) - task.noise[-1]
        excess = dynamics @ last @ dynamics.T - room
        return excess[np.triu_indices(n)] == 0 if task.exact else excess << 0

    def multiplier(self) -> Array:
        """Of the terminal constraint, once solved."""
        found = self._terminal.dual_value
        if self._task.exact:
            triangle = np.zeros_like(self._task.A)
            triangle[np.triu_indices(len(triangle))] = found
            found = triangle
        return symmetrized(np.atleast_2d(found)) * self.cost_unit

    def gains(self, least_variance: float) -> tuple[Array, Array]:
        """Once solved: K_k, and a root of the input's covariance that K_k does not explain.

        The gains ignore directions in which z varies by less than `least_variance`.
        """
        steps, (n, m) = self._task.horizon, self._task.B.shape
        size = math.isqrt(self._flat.size // steps)
        units = np.concatenate([np.ones(n), self._input_units])
        moments = self._flat.value.reshape(steps, size, size)[:, : n + m, : n + m]
        moments = moments * np.outer(units, units)
        variances, axes = np.linalg.eigh(moments[:, :n, :n])
        variances[variances < least_variance] = np.inf
        gains = moments[:, n:, :n] @ (axes / variances[:, None]) @ transposed(axes)
        unexplained = moments[:, n:, n:] - gains @ moments[:, :n, n:]
        return gains, np.array([linalg.square_root(each) for each in unexplained])


def run(cost: Any, constraints: Sequence[Any], solver: str) -> None:
    """Minimise `cost` on SCS or Clarabel. Whatever they return still has to pass the check.

    Raises:
        InfeasibleError: if that is the solver's opinion.
        VerificationError: if it returns nothing else.
    """
    options = dict(_SETTINGS[solver])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            program = cp.Problem(cp.Minimize(cost), list(constraints))
            data, chain, inverse = program.get_problem_data(solver.upper(), solver_opts=options)
            if not all(
                (np.abs(part) < 1e20).all() for part in (data["A"].data, data["b"], data["c"])
            ):
                raise VerificationError(f"the numbers are beyond the range of {solver}")
            found = chain.solve_via_data(program, data, solver_opts=options)
            if solver == "scs" and found["info"]["status"] == "interrupted":
                signal.raise_signal(signal.SIGINT)  # SCS has swallowed the user's.
            program.unpack_results(found, chain, inverse)
    except (cp.SolverError, ValueError):
        raise VerificationError(f"{solver} stopped without a solution") from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which no module exports.
            raise
        raise VerificationError(f"{solver} broke down") from None
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError(f"{solver} finds target_covariance out of reach.")
    if program.status not in cp.settings.SOLUTION_PRESENT:
        raise VerificationError(f"{solver} ended with the status '{program.status}'")


def solve_sdp(task: Normalized, solver: str, residuals: ResidualInputs | None = None) -> Solution:
    """Solve the program, and keep the best of several ways to read gains from its solution.

    The paper's K_k divides by Sigma_k, which a fast closed loop makes nearly singular. The LQR
    policy for the terminal multiplier is the same policy, without that division.
    """
    program = CovarianceProgram(task, residuals)
    run(program.cost, program.constraints, solver)
    gains, unexplained = program.gains(1e-12)
    readings = [program.gains(1e-6)[0]]
    # With no penalty, the direct design claims Sigma_k = 0. Dividing by that is only a lottery.
    if residuals is None or residuals.penalty:
        readings.insert(0, gains)
    if residuals is None:
        with suppress(np.linalg.LinAlgError):
            readings.insert(0, sweep(task, program.multiplier()).gains)
    if residuals is None and task.exact:
        with suppress(np.linalg.LinAlgError):
            readings.append(absorb_dither(task, gains, unexplained))
    return Solution(_best(task, readings), program.multiplier(), None)


def _best(task: Normalized, readings: list[Array]) -> Array:
    """The cheapest of those that come nearest to the target; in a near tie, the first."""
    misses, costs = np.transpose([task.outcome(gains) for gains in readings])
    near = misses <= max(1e-6, misses.min())
    return readings[np.argmax(near & (costs <= costs[near].min() * (1 + 1e-6)))]


def _semidefinite_stack(count: int, size: int) -> tuple[Any, list[Any]]:
    """The entries of `count` symmetric unknowns, flat, and constraints that they be PSD."""
    i, j = np.triu_indices(size)
    place = np.empty((size, size), dtype=int)
    place[i, j] = place[j, i] = np.arange(len(i))
    packed = cp.Variable(count * len(i))
    places = place.ravel() + len(i) * np.arange(count)[:, None]
    flat = packed[places.ravel()]
    try:
        return flat, [cp.PSD(cp.reshape(flat, (count, size, size), order="C"))]
    except ValueError:  # An older cvxpy, which takes one matrix at a time.
        return flat, [cp.reshape(packed[each], (size, size), order="C") >> 0 for each in places]


def _require_tractable(steps: int, size: int) -> None:
    if steps * (size * (size + 1) // 2) ** 2 > MAX_SIZE:
        raise InputError(
            f"A semidefinite program of {steps} steps with blocks of size {size} is too large. "
            "Shorten the horizon, or use solver: auto with no limits that bind."
        )
