"""Proof that a target covariance is out of reach, and the nearest one that is not."""

from dataclasses import replace

import numpy as np

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.naming import round_up
from ddcs_ros.synthesis.core.tolerances import TOLERANCE
from ddcs_ros.synthesis.solvers.normalized import Normalized
from ddcs_ros.synthesis.solvers.riccati.dual import Dual
from ddcs_ros.synthesis.solvers.riccati.newton import iterates

_NO_EFFECT = 1e-13


def minimum_variance(task: Normalized, weight: Array) -> float:
    """The least tr(L Sigma_N) / tr(L) that any gains give, at any cost. Above 1, none will do.

    This is the Riccati sweep with free inputs, on a root C of the cost to go: each step removes
    from C A what C B can cancel.
    """
    root = linalg.square_root(weight / np.trace(weight)).T
    lengths = np.hypot.reduce(np.abs(task.B), axis=1, keepdims=True)
    inputs = task.B / np.where(lengths > 0, lengths, 1)
    total = 0.0
    for k in reversed(range(task.horizon)):
        if task.noise is not None:
            total += np.vdot(root @ task.noise[k], root)
        left, values, _ = np.linalg.svd(root @ inputs[k])
        cancelled = np.count_nonzero(values > _NO_EFFECT * np.abs(root).max())
        root = left[:, cancelled:].T @ root @ task.A[k]
        if not root.size:
            break
    return float(total + np.vdot(root @ task.initial_covariance, root))


def raise_if_infeasible(dual: Dual, weight: Array) -> None:
    """Raise `InfeasibleError` if this weight proves the target out of reach."""
    task = dual.task
    if not minimum_variance(task, weight) > 1 + 1e-7:
        return
    weight, proven, reached = _tightest(dual, weight)
    values, vectors = linalg.eigen(weight)
    from_start = minimum_variance(replace(task, noise=None), weight)
    multiple = round_up(reached * 1.005)
    alone = values[:-1].sum() < 0.01 * values[-1]
    raise InfeasibleError(
        f"target_covariance cannot be reached in {task.horizon} step(s): the variance of "
        f"{task.describe(vectors[:, -1])} cannot be squeezed below {proven:.5g} times its target"
        + ("." if alone else ", unless another direction ends wider than that."),
        remedies=[
            f"Multiply target_covariance by {multiple:g} or more.",
            "Lengthen the horizon." if from_start > 0.01 * proven else "Lessen the noise.",
        ],
        target_multiple=multiple,
    )


def _tightest(dual: Dual, weight: Array) -> tuple[Array, float, float]:
    """The best proof, the multiple of the target that it rules out, and one that gains do reach.

    Ever more weight, spread in the best way, brings the worst variance down to its limit.
    """
    task = dual.task
    proven, reached = minimum_variance(task, weight), np.inf
    for _ in range(8):
        weight = weight * 30 + np.trace(weight) * dual.identity
        worst = np.inf
        for point in iterates(dual, 0 * weight, weight, dual.identity * proven, fixed_trace=True):
            weight, worst = point.weight, linalg.eigenvalues(point.response.final)[-1]
            if max(point.gap / np.trace(weight), np.abs(point.residual).max()) < 1e-4 * proven:
                break
        proven = max(proven, minimum_variance(task, weight))
        reached = min(reached, max(worst, proven))
        if reached < 1.005 * proven:
            break
    return weight, proven, reached


def require_assignable(dual: Dual) -> None:
    """For an exact target, require that what the inputs cannot move is on target by itself."""
    task, final = dual.task, dual.at_base.final
    axes, lengths = dual.sweep.reach_axes()
    fixed = axes[:, lengths <= _NO_EFFECT * lengths[0]]
    if not fixed.size:
        return
    ratios, vectors = linalg.eigen(fixed.T @ final @ fixed)
    worst = np.argmax(np.abs(ratios - 1))
    if abs(ratios[worst] - 1) > TOLERANCE:
        raise InfeasibleError(
            f"target_covariance cannot be met exactly in {task.horizon} step(s): the inputs cannot "
            f"move {task.describe(fixed @ vectors[:, worst])}, whose variance ends at "
            f"{ratios[worst]:.4g} times its target.",
            remedies=[
                "Lengthen the horizon, or "
                + ("use terminal: at_most." if ratios[worst] < 1 else "widen the target.")
            ],
        )
