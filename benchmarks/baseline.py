"""The design as one would write it by hand in cvxpy: the yardstick for speed and for cost.

It shares no code with the package's solvers.
"""

import warnings

import cvxpy as cp
import numpy as np

from ddcs_ros.synthesis import Model, Problem

SOLVERS = ("SCS", "CLARABEL")
_ONE_THREAD = {"direct_solve_method": "qdldl"}  # Threads would double its CPU time.


def baseline(
    states: np.ndarray, inputs: np.ndarray, problem: Problem, solver: str
) -> tuple[np.ndarray, np.ndarray]:
    """Gains and feedforward from one recorded run: least squares, the mean QP and the SDP."""
    n = states.shape[1]
    fitted = np.linalg.lstsq(np.hstack([states[:-1], inputs]), states[1:], rcond=None)[0].T
    model = Model(fitted[:, :n], fitted[:, n:])
    return covariance_sdp(model, problem, solver), mean_qp(model, problem)


def mean_qp(model: Model, problem: Problem) -> np.ndarray:
    """The feedforward, for weights that are the same at each step."""
    asked = problem.sized(model.n_states, model.n_inputs)
    mu = cp.Variable((asked.horizon + 1, model.n_states))
    v = cp.Variable((asked.horizon, model.n_inputs))
    cost = cp.sum_squares(mu[:-1] @ np.linalg.cholesky(asked.state_weight[0]))
    cost += cp.sum_squares(v @ np.linalg.cholesky(asked.input_weight[0]))
    constraints = [
        mu[0] == asked.initial_mean,
        mu[1:] == mu[:-1] @ model.A.T + v @ model.B.T,
        mu[-1] == asked.target_mean,
    ]
    _solve(cost, constraints, "OSQP")
    return v.value


def covariance_sdp(model: Model, problem: Problem, solver: str) -> np.ndarray:
    """The gains, from the lossless SDP with one variable [[Sigma, U'], [U, Y]] a step.

    Raises:
        cvxpy.SolverError: if the solver returns no solution.
    """
    n, m = model.B.shape
    asked, dynamics = problem.sized(n, m), np.hstack([model.A, model.B])
    moments = [cp.Variable((n + m, n + m), PSD=True) for _ in range(asked.horizon)]
    cost, constraints, sigma = 0, [], asked.initial_covariance
    for moment, q, r in zip(moments, asked.state_weight, asked.input_weight, strict=True):
        cost += cp.trace(q @ moment[:n, :n]) + cp.trace(r @ moment[n:, n:])
        constraints.append(moment[:n, :n] == sigma)
        sigma = dynamics @ moment @ dynamics.T + model.process_covariance
    target = asked.target_covariance
    constraints.append(sigma == target if asked.terminal == "exact" else sigma << target)
    _solve(cost, constraints, solver)
    return np.array([each.value[n:, :n] @ np.linalg.pinv(each.value[:n, :n]) for each in moments])


def _solve(cost: cp.Expression, constraints: list[cp.Constraint], solver: str) -> None:
    program = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program.solve(solver=solver, **(_ONE_THREAD if solver == "CLARABEL" else {}))
    if program.status not in cp.settings.SOLUTION_PRESENT:
        raise cp.SolverError(f"{solver} ended with the status {program.status}")
