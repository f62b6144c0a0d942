"""The optimum under chance constraints, found in a way that shares nothing with the package's.

With feedback from every past disturbance, each std is a norm and the problem is one second-order
cone program. That class of laws holds the package's, so without sensor noise this is the global
optimum. Its size grows with the square of the horizon.
"""

import warnings

import cvxpy as cp
import numpy as np
from scipy.linalg import sqrtm
from scipy.stats import norm


def least_cost(model, problem):
    """The least expected cost, with `terminal: at_most`; infinite if the problem is infeasible."""
    (n, m), limits = model.B.shape, problem.limits
    z, constraints, cost = norm.isf(limits.risk), [], 0

    def keep(mean, response, low, high):
        for i in range(len(low)):
            margin = z * cp.norm(response[i])
            constraints.extend([mean[i] + margin <= high[i]] if high[i] < np.inf else [])
            constraints.extend([mean[i] - margin >= low[i]] if low[i] > -np.inf else [])

    def weigh(weight, mean, response):
        root = np.real(sqrtm(weight)) if weight.any() else weight
        return cp.sum_squares(root @ mean) + cp.sum_squares(root @ response)

    mean, response = problem.initial_mean, np.linalg.cholesky(problem.initial_covariance)
    for k in range(problem.horizon):
        v, feedback = cp.Variable(m), cp.Variable((m, response.shape[1]))
        keep(v, feedback, limits.input_min, limits.input_max)
        cost += weigh(problem.state_weight[k], mean - problem.state_reference, response)
        cost += weigh(problem.input_weight[k], v - problem.input_reference, feedback)
        after, moved = cp.Variable(n), cp.Variable(response.shape)
        constraints.append(after == model.A @ mean + model.B @ v + model.offset)
        constraints.append(moved == model.A @ response + model.B @ feedback)
        mean, response = after, moved
        if model.process_covariance.any():
            response = cp.hstack([response, np.linalg.cholesky(model.process_covariance)])
        keep(mean, response, limits.state_min, limits.state_max)
    white = np.linalg.inv(np.linalg.cholesky(problem.target_covariance))
    constraints += [mean == problem.target_mean, cp.sigma_max(white @ response) <= 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
