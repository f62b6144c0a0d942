"""The mean plan as a sparse quadratic program, solved by OSQP."""

from typing import Any

import numpy as np
import osqp
from scipy import sparse

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.model import Model
from ddcs_ros.synthesis.normalized import normalize
from ddcs_ros.synthesis.problem import SizedProblem

Bounds = tuple[Array, Array]

_POLISH = "polish" if osqp.__version__.startswith("0.") else "polishing"
_SETTINGS = {"eps_abs": 1e-10, "eps_rel": 1e-10, "eps_prim_inf": 1e-7, "max_iter": 20_000}


def solve_mean_qp(
    model: Model,
    problem: SizedProblem,
    *,
    input_bounds: Bounds | None = None,
    state_bounds: Bounds | None = None,
) -> tuple[Array, Array]:
    """The feedforward and means of least cost that end at the target mean.

    The unknowns are the normalised means z_0 to z_N, measured from the target mean, and the
    scaled inputs, measured from their reference. The optional bounds are (lower, upper), of shape
    (N, m) for the feedforward and (N+1, n) for the means, infinite where there is none.

    Raises:
        InfeasibleError: if OSQP finds that no plan exists.
        VerificationError: if it finds neither that nor a plan.
    """
    task = normalize(model, problem)
    steps, (n, m) = task.horizon, task.B.shape
    units, target = task.input_units(), problem.target_mean
    state_count = (steps + 1) * n

    input_weight = task.input_weight * np.outer(units, units)
    weights = sparse.block_diag([*task.state_weight, np.zeros((n, n)), *input_weight])
    slopes = np.zeros(weights.shape[0])
    reference = task.whitening @ (problem.state_reference - target)
    slopes[: steps * n] = -(task.state_weight @ reference).ravel()

    # The rows are z_0, then z_{k+1} - A z_k - B u_k for each k, then z_N.
    shift = sparse.eye(steps + 2, steps + 1, k=-1, format="csr")
    by_states = sparse.eye(state_count + n, state_count) - sparse.kron(shift, task.A, format="csr")
    by_states = sparse.vstack([by_states[:-n], sparse.eye(n, state_count, k=steps * n)])
    rows = [sparse.hstack([by_states, -sparse.kron(shift[:, :steps], task.B * units)])]
    start = task.whitening @ (problem.initial_mean - target)
    drift = task.whitening @ (model.step(target, problem.input_reference) - target)
    fixed = np.concatenate([start, np.tile(drift, steps), np.zeros(n)])
    sides = [np.array([fixed, fixed])]
    if input_bounds is not None:
        rows.append(sparse.eye(steps * m, len(slopes), k=state_count))
        sides.append(((np.array(input_bounds) - problem.input_reference) / units).reshape(2, -1))
    if state_bounds is not None:
        spreads = np.sqrt(problem.target_covariance.diagonal())
        states = sparse.kron(sparse.eye(steps + 1), task.coloring / spreads[:, None])
        rows.append(sparse.hstack([states, sparse.csr_matrix((state_count, steps * m))]))
        sides.append(((np.array(state_bounds) - target) / spreads).reshape(2, -1))

    scale = 1 / abs(weights).max()
    found = _solve(weights * scale, slopes * scale, sparse.vstack(rows), *np.hstack(sides))
    means = found[:state_count].reshape(-1, n) @ task.coloring.T + target
    means[0] = problem.initial_mean
    return found[state_count:].reshape(-1, m) * units + problem.input_reference, means


def _solve(weights: Any, slopes: Array, rows: Any, lower: Array, upper: Array) -> Array:
    if (lower > upper).any():
        raise InfeasibleError("No mean plan keeps within bounds that leave no room.")
    solver = osqp.OSQP()
    solver.setup(
        _compressed(sparse.triu(weights)),
        slopes,
        _compressed(rows),
        lower,
        upper,
        verbose=False,
        **{_POLISH: True},
        **_SETTINGS,
    )
    result = solver.solve() if _POLISH == "polish" else solver.solve(raise_error=False)
    if result.info.status.startswith("primal infeasible"):
        raise InfeasibleError("No mean plan reaches target_mean within the horizon and bounds.")
    if not result.info.status.startswith("solved"):
        raise VerificationError(f"OSQP ended with the status '{result.info.status}'")
    return np.asarray(result.x)


def _compressed(matrix: Any) -> sparse.csc_matrix:
    """The one sparse format that every release of OSQP takes."""
    result = sparse.csc_matrix(matrix)
    result.eliminate_zeros()
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result
