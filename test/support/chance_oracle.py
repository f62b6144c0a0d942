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
    return optimum(model, problem)[0]


def least_cost_on_sides(model, problem, corners, rounds=8):
    """The same, on the sides of the regions that straight lines through `corners` take.

    The regions must be over states 0 and 1. Each round tries lines at thousands of angles for each
    step, keeps the one with most room, and solves the cone program for those lines.
    """
    places = np.linspace(0, len(corners) - 1, problem.horizon + 1)
    means = np.column_stack(
        [np.interp(places, range(len(corners)), each) for each in np.transpose(corners)]
    )
    covariances, before = np.array([np.eye(2)] * len(means)), np.inf
    for _ in range(rounds):
        walls = [_roomiest_lines(region, means, covariances) for region in problem.keep_out]
        cost, means, covariances = optimum(model, problem, walls)
        if cost > (1 - 2e-4) * before:
            break
        means, covariances, before = means[:, :2], covariances[:, :2, :2], cost
    return cost


def _roomiest_lines(region, means, covariances):
    angles = np.linspace(0, 2 * np.pi, 7200, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    edges = np.maximum(normals * region.core.low, normals * region.core.high).sum(axis=1)
    edges += region.radius
    room = (means @ normals.T - edges) / np.sqrt(
        np.einsum("ai,kij,aj->ka", normals, covariances, normals)
    )
    best = np.minimum(room[:-1], room[1:]).argmax(axis=1)
    return normals[best], edges[best]


def optimum(model, problem, walls=()):
    """The least cost, with its means and covariances. A wall has a normal and an edge a step."""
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
    path = [(cp.Constant(mean), cp.Constant(response))]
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
        path.append((mean, response))
        for normals, edges in walls:
            for there, spread in path[-2:]:
                margin = z * cp.norm(normals[k] @ spread[:2])
                constraints.append(normals[k] @ there[:2] - margin >= edges[k])
    for each in problem.waypoints:
        there, spread = (part[each.states] for part in path[each.step])
        white = np.linalg.inv(np.linalg.cholesky(each.covariance))
        constraints += [there == each.mean, *_within_unit_ball(white @ spread)]
    white = np.linalg.inv(np.linalg.cholesky(problem.target_covariance))
    constraints += [mean == problem.target_mean, *_within_unit_ball(white @ response)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        least = cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    if least == np.inf:
        return least, None, None
    means, spreads = zip(*((there.value, spread.value) for there, spread in path), strict=True)
    return least, np.array(means), np.array([spread @ spread.T for spread in spreads])


def _within_unit_ball(response):
    """`response` times its transpose is at most I. A cone for each few columns keeps that small."""
    size, count = response.shape
    blocks = [response[:, first : first + 4] for first in range(0, count, 4)]
    parts = [cp.Variable((size, size), symmetric=True) for _ in blocks]
    cones = [
        cp.bmat([[part, block], [block.T, np.eye(block.shape[1])]]) >> 0
        for part, block in zip(parts, blocks, strict=True)
    ]
    return [*cones, sum(parts) << np.eye(size)]
