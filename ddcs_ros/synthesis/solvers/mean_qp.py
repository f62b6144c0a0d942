"""The mean plan as a sparse quadratic program: by OSQP, or within limits by Clarabel."""

import signal
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import symmetrized
from ddcs_ros.synthesis.solvers.blocks import block_diagonal
from ddcs_ros.synthesis.solvers.normalized import MeanProblem, Normalized

_SETTINGS = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-10,
    "eps_prim_inf": 1e-7,
    "max_iter": 20_000,
    "adaptive_rho_interval": 50,  # The default goes by the clock, so that results vary.
    "verbose": False,
}
_ACCURATE = 1e-9


class MeanResponse(NamedTuple):
    """Prices p on some rows of y, in units of `cost_unit`, make the optimum `free` - `shifts` p.

    The rows then fall by `coupling` p.
    """

    free: Array
    shifts: Array
    coupling: Array


class MeanProgram:
    """Minimise y' `weights` y + 2 `slopes`' y subject to `dynamics` y = `fixed`.

    The unknowns y are the normalised means z_0 to z_N, measured from the target mean, and the
    scaled inputs, measured from their reference. Up to a constant, the objective is the mean cost
    over `cost_unit`. The feedforward, flat, followed by the means is `signals` y + `origin`.
    """

    def __init__(self, task: Normalized, problem: MeanProblem) -> None:
        steps, n = task.horizon, len(problem.target_mean)
        units, target = task.input_units(), problem.target_mean
        state_count = (steps + 1) * n
        self._problem, self._steps = problem, steps

        input_weight = task.input_weight * np.outer(units, units)
        weights = sparse.block_diag(
            [
                block_diagonal(task.state_weight),
                sparse.csr_matrix((n, n)),
                block_diagonal(input_weight),
            ]
        )
        slopes = np.zeros(weights.shape[0])
        reference = task.whitening @ (problem.state_reference - target)
        slopes[: steps * n] = -(task.state_weight @ reference).ravel()
        self.cost_unit = float(abs(weights).max())
        self.weights, self.slopes = weights / self.cost_unit, slopes / self.cost_unit

        # The rows are z_0, then z_{k+1} - A_k z_k - B_k u_k for each k, then z_N.
        shift = sparse.eye(state_count + n, steps * n, k=-n, format="csr")
        by_states = sparse.vstack(
            [sparse.eye(state_count), sparse.eye(n, state_count, k=steps * n)]
        )
        by_states -= shift @ block_diagonal(task.A) @ sparse.eye(steps * n, state_count)
        self.dynamics = sparse.hstack([by_states, -shift @ block_diagonal(task.B * units)])
        start = task.whitening @ (problem.initial_mean - target)
        drift = np.broadcast_to(problem.drift @ task.whitening.T, (steps, n))
        self.fixed = np.concatenate([start, drift.ravel(), np.zeros(n)])
        for step, rows, values in problem.passes:
            on_z = rows @ task.coloring
            lengths = np.linalg.norm(on_z, axis=1)
            picked = sparse.eye(n, weights.shape[0], k=step * n)
            passing = sparse.csr_matrix(on_z / lengths[:, None]) @ picked
            self.dynamics = sparse.vstack([self.dynamics, passing])
            self.fixed = np.concatenate([self.fixed, (values - rows @ target) / lengths])

        to_means = sparse.kron(sparse.eye(steps + 1), task.coloring)
        to_inputs = sparse.diags(np.tile(units, steps))
        self.signals = sparse.bmat([[None, to_inputs], [to_means, None]], "csr")
        self.origin = np.concatenate(
            [np.tile(problem.input_reference, steps), np.tile(target, steps + 1)]
        )

    def response(self, rows: Any) -> MeanResponse | None:
        """How the optimum answers to prices on `rows` y. None if that is ill-conditioned."""
        size = len(self.slopes)
        system = sparse.bmat([[2 * self.weights, self.dynamics.T], [self.dynamics, None]], "csc")
        # Solve for each row or, where those are fewer, for each unknown in them.
        used = np.unique(rows.indices)
        basis, mixing = rows, sparse.eye(rows.shape[0], format="csr")
        if len(used) < rows.shape[0]:
            basis, mixing = sparse.eye(size, format="csr")[used], rows[:, used]
        sides = np.zeros((system.shape[0], 1 + basis.shape[0]), order="F")
        sides[:, 0] = np.concatenate([-2 * self.slopes, self.fixed])
        sides[:size, 1:] = basis.T.toarray()
        try:
            solved = splu(system).solve(sides)
        except RuntimeError:  # Singular, as where the inputs do not reach some state.
            return None
        errors = np.abs(system @ solved - sides).max(axis=0)
        if not (errors <= _ACCURATE * np.abs(sides).max(axis=0)).all():
            return None
        shifts = (mixing @ solved[:size, 1:].T).T
        return MeanResponse(solved[:size, 0], shifts, symmetrized(rows @ shifts))

    def read(self, found: Array) -> tuple[Array, Array]:
        """The feedforward and the means that the unknowns `found` stand for."""
        steps, m = self._steps, len(self._problem.input_reference)
        flat = self.signals @ found + self.origin
        means = flat[steps * m :].reshape(steps + 1, -1)
        means[0] = self._problem.initial_mean
        return flat[: steps * m].reshape(steps, m), means


def solve_mean_qp(task: Normalized, problem: MeanProblem) -> tuple[Array, Array]:
    """The feedforward and means of least cost that end at the target mean, by any way.

    Raises:
        InfeasibleError: if OSQP finds that no plan exists.
        VerificationError: if it finds neither that nor a plan.
    """
    import osqp  # The controller must start without the convex solvers.

    old = osqp.__version__.startswith("0.")
    settings = {**_SETTINGS, "polish" if old else "polishing": True}
    program = MeanProgram(task, replace(problem, passes=()))
    upper, rows, fixed = sparse.triu(program.weights), program.dynamics, program.fixed
    if not all(
        (np.abs(part) < 1e20).all()
        for part in (upper.data, rows.tocoo().data, program.slopes, fixed)
    ):
        raise VerificationError("the numbers are beyond the range of OSQP")
    solver = osqp.OSQP()
    solver.setup(_compressed(upper), program.slopes, _compressed(rows), fixed, fixed, **settings)
    result = solver.solve() if old else solver.solve(raise_error=False)
    status = result.info.status
    if status == "interrupted":
        signal.raise_signal(signal.SIGINT)  # OSQP has swallowed the user's.
    if status.startswith("primal infeasible"):
        raise InfeasibleError("OSQP finds target_mean out of reach.")
    if not status.startswith("solved"):
        raise VerificationError(f"OSQP ended with the status '{status}'")
    return program.read(result.x)


def solve_constrained_mean_qp(
    program: MeanProgram,
    rows: Any,
    bounds: Array,
    cost_unit: float,
    *,
    extra: tuple[Any, Array] | None = None,
    semidefinite: Sequence[int] = (),
) -> tuple[Array, Array] | None:
    """The unknowns y of least cost with `rows` y <= `bounds`, and the multiplier of each row.

    None means that no solution was found. This takes an interior-point method: OSQP is slow to give
    the multipliers when many rows bind.

    Args:
        cost_unit: about the size of that cost.
        extra: (P, q) for further unknowns e after y, which cost e' P e / 2 + q' e such units.
        semidefinite: the sizes of matrices that the last rows stand for, in Clarabel's triangles.
    """
    import clarabel  # The controller must start without the convex solvers.

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    scale = 2 * program.cost_unit / cost_unit
    weights, slopes = program.weights * scale, program.slopes * scale
    if extra is not None:
        weights, slopes = sparse.block_diag([weights, extra[0]]), np.concatenate([slopes, extra[1]])
    dynamics = sparse.csr_matrix(program.dynamics, copy=True)
    dynamics.resize(len(program.fixed), len(slopes))
    inequalities = len(bounds) - sum(size * (size + 1) // 2 for size in semidefinite)
    cones = [clarabel.ZeroConeT(len(program.fixed)), clarabel.NonnegativeConeT(inequalities)]
    solution = clarabel.DefaultSolver(
        sparse.triu(weights, format="csc"),
        slopes,
        sparse.csc_matrix(sparse.vstack([dynamics, rows])),
        np.concatenate([program.fixed, bounds]),
        cones + [clarabel.PSDTriangleConeT(size) for size in semidefinite],
        settings,
    ).solve()
    if not str(solution.status).endswith("Solved"):
        return None
    return np.array(solution.x), cost_unit * np.array(solution.z[len(program.fixed) :])


def _compressed(matrix: Any) -> sparse.csc_matrix:
    """The one sparse format that every release of OSQP takes."""
    result = sparse.csc_matrix(matrix)
    result.eliminate_zeros()
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result
