"""Covariance steering as a semidefinite program, in cvxpy.

One program serves all of the paper's designs. Restricted to the row space of the data, its
S_k and Y_k are the second moments of the state, the input and, where the data are noisy, a few
further coordinates that act on the state through the residuals. docs/method.md derives this.
"""

import signal
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ddcs_ros.errors import InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis import linalg
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.linalg import symmetrized
from ddcs_ros.synthesis.normalized import Normalized, Residuals, Solution
from ddcs_ros.synthesis.riccati.dither import absorb_dither
from ddcs_ros.synthesis.riccati.sweep import sweep

MAX_SIZE = 50_000_000
"""The most entries, N (d (d + 1) / 2)^2 for moments of size d, that a solver is asked to factor."""

_SETTINGS: dict[str, dict[str, Any]] = {
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    "clarabel": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
}


class CovarianceProgram:
    """The variables, cost and constraints of the program, in normalised units.

    Attributes:
        moments: for each step below N, the covariance of [z, u / input_units, residual terms].
            Its blocks are Sigma_k, K_k Sigma_k and at least K_k Sigma_k K_k'.
        stacked: the same, one step a row.
        final: Sigma_N.
        cost: the covariance cost over `cost_unit`.
    """

    def __init__(self, task: Normalized, residuals: Residuals | None = None) -> None:
        self.task, self.input_units = task, task.input_units()
        steps, (n, m) = task.horizon, task.B.shape
        effects = np.empty((n, 0)) if residuals is None else task.whitening @ residuals.effects
        strengths = np.linalg.norm(effects, axis=0)
        dynamics = np.hstack([task.A, task.B * self.input_units, effects / strengths])
        size = dynamics.shape[1]
        _require_tractable(steps, size)

        self.moments = [cp.Variable((size, size), PSD=True) for _ in range(steps)]
        flat = cp.hstack([cp.vec(moment, order="F") for moment in self.moments])
        self.stacked = cp.reshape(flat, (steps, size * size), order="C")
        self.final = dynamics @ self.moments[-1] @ dynamics.T
        if task.noise is not None:
            self.final += task.noise[-1]

        upper = np.triu_indices(n)
        if task.exact:
            self._terminal = self.final[upper] == np.eye(n)[upper]
        else:
            self._terminal = self.final << np.eye(n)
        self.constraints = [self._dynamics(dynamics, flat), self._terminal]

        weights = np.zeros((steps, size, size))
        weights[:, :n, :n] = task.state_weight
        weights[:, n : n + m, n : n + m] = task.input_weight * np.outer(*[self.input_units] * 2)
        self.cost_unit = float(np.abs(weights).max())
        self.cost = weights.ravel() / self.cost_unit @ flat
        if residuals is not None and residuals.penalty:
            # The paper's |Pi S_k|, which is defined in the units of the data.
            to_data = np.kron(
                np.eye(size)[n + m :] / strengths[:, None], task.coloring @ np.eye(n, size)
            )
            norms = cp.norm(self.stacked @ to_data.T, 2, axis=1)
            self.cost += residuals.penalty / self.cost_unit * cp.sum(norms)

    def _dynamics(self, dynamics: Array, flat: Any) -> Any:
        """Sigma_0 is given, and Sigma_{k+1} = dynamics moments[k] dynamics' + noise[k]."""
        task, (n, size) = self.task, dynamics.shape
        upper = np.ravel_multi_index(np.triu_indices(n), (n, n))
        now, after = (np.kron(each, each)[upper] for each in (np.eye(n, size), dynamics))
        matrix = sparse.kron(sparse.eye(task.horizon), sparse.csr_matrix(now), format="csr")
        matrix -= sparse.kron(
            sparse.eye(task.horizon, k=-1), sparse.csr_matrix(after), format="csr"
        )
        sources = np.zeros((task.horizon, n, n))
        sources[0] = task.initial_covariance
        if task.noise is not None:
            sources[1:] = task.noise[:-1]
        return matrix @ flat == sources.reshape(-1, n * n)[:, upper].ravel()

    def multiplier(self) -> Array:
        """Of the terminal constraint, once solved."""
        found = self._terminal.dual_value
        if self.task.exact:
            triangle = np.zeros_like(self.task.A)
            triangle[np.triu_indices(len(triangle))] = found
            found = triangle
        return symmetrized(np.atleast_2d(found)) * self.cost_unit

    def gains(self) -> tuple[Array, Array]:
        """Once solved: K_k on z, and a root of the input's covariance that K_k does not explain."""
        n, m = self.task.B.shape
        units = np.concatenate([np.ones(n), self.input_units])
        moments = np.array([each.value for each in self.moments])[:, : n + m, : n + m]
        moments = moments * np.outer(units, units)
        gains = moments[:, n:, :n] @ np.linalg.pinv(moments[:, :n, :n], 1e-12, hermitian=True)
        unexplained = moments[:, n:, n:] - gains @ moments[:, :n, n:]
        return gains, np.array([linalg.square_root(each) for each in unexplained])


def run(cost: Any, constraints: Sequence[Any], solver: str) -> None:
    """Minimise `cost` on SCS or Clarabel. Whatever they return still has to pass the check.

    Raises:
        InfeasibleError: if that is the solver's opinion.
        VerificationError: if it returns nothing else.
    """
    program = cp.Problem(cp.Minimize(cost), list(constraints))
    options = dict(_SETTINGS[solver])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            data, chain, inverse = program.get_problem_data(solver.upper(), solver_opts=options)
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


def solve_sdp(task: Normalized, solver: str, residuals: Residuals | None = None) -> Solution:
    """Solve the program, and keep the cheapest reading of its solution that meets the target."""
    program = CovarianceProgram(task, residuals)
    run(program.cost, program.constraints, solver)
    if residuals is not None:
        return Solution(program.gains()[0], program.multiplier(), None)
    judged = [(gains, *task.outcome(gains)) for gains in readings(program)]
    allowed = max(1e-6, min(miss for _, miss, _ in judged))
    near = [(gains, cost) for gains, miss, cost in judged if miss <= allowed]
    least = min(cost for _, cost in near)
    best = next(gains for gains, cost in near if cost <= least + 1e-6 * abs(least))
    return Solution(best, program.multiplier(), None)


def readings(program: CovarianceProgram) -> list[Array]:
    """Gains from the solution, the most accurate as a rule first.

    The paper's K_k divides by Sigma_k, which a fast closed loop makes nearly singular. The LQR
    policy for the terminal multiplier is the same policy, without that division.
    """
    gains, unexplained = program.gains()
    found = [gains]
    with suppress(np.linalg.LinAlgError):
        found.insert(0, sweep(program.task, program.multiplier()).gains)
    if program.task.exact:
        with suppress(np.linalg.LinAlgError):
            found.append(absorb_dither(program.task, gains, unexplained))
    return found


def _require_tractable(steps: int, size: int) -> None:
    if steps * (size * (size + 1) // 2) ** 2 > MAX_SIZE:
        raise InputError(
            f"A semidefinite program of {steps} steps with blocks of size {size} is too large. "
            "Shorten the horizon, or use solver: auto with no limits that bind."
        )
