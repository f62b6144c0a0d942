"""What every covariance SDP is made of: its unknowns, their dynamics, and the call to a solver.

Importing this loads cvxpy, which is slow. Import it only where a program is to be solved.
"""

import signal
import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ddcs_ros.errors import InfeasibleError, InputError, VerificationError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import stacked
from ddcs_ros.synthesis.solvers.blocks import entries

MAX_SIZE = 50_000_000
"""The most entries, N (d (d + 1) / 2)^2 for moments of size d, that a solver is asked to factor."""

_SETTINGS: dict[str, dict[str, Any]] = {
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    # Clarabel's default factorisation takes every core, also the controller's, and twice the work.
    "clarabel": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "direct_solve_method": "qdldl"},
}


def semidefinite_stack(count: int, size: int) -> tuple[Any, list[Any]]:
    """The entries of `count` symmetric unknowns, flat, and constraints that they be PSD.

    All are held in one vector, so that cvxpy sees a few large sparse expressions and not many small
    ones.

    Raises:
        InputError: if a program with these unknowns is too large to solve.
    """
    if count * (size * (size + 1) // 2) ** 2 > MAX_SIZE:
        raise InputError(
            f"A semidefinite program of {count} steps with blocks of size {size} is too large.",
            remedies=["Shorten the horizon, or use solver: auto with limits too wide to bind."],
        )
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


class CovarianceDynamics:
    """Lead a covariance from its start to the identity, through the unknown moments M_k.

    Sigma_k is the upper left block of M_k, and Sigma_{k+1} = F_k M_k F_k' + W_k.

    Attributes:
        final: the expression for Sigma_N.
        terminal: the constraint that it is the identity if `exact`, and at most that otherwise.
        constraints: the dynamics, and `terminal`.
    """

    def __init__(self, flat: Any, transitions: Array, sources: Array, *, exact: bool) -> None:
        """`flat` holds the M_k, `transitions` the F_k, and `sources` Sigma_0 and then the W_k."""
        steps, n, size = transitions.shape
        rows, columns = np.triu_indices(n)
        corner = stacked(np.eye(n, size), steps)
        now, after = (entries(each, rows, each, columns) for each in (corner, transitions))
        delay = sparse.eye(now.shape[0], k=-len(rows), format="csr")
        last = cp.reshape(flat[-size * size :], (size, size), order="C")
        self.final = transitions[-1] @ last @ transitions[-1].T + sources[-1]
        excess = self.final - np.eye(n)
        self.terminal = excess[rows, columns] == 0 if exact else excess << 0
        self.constraints = [
            (now - delay @ after) @ flat == sources[:-1, rows, columns].ravel(),
            self.terminal,
        ]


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
