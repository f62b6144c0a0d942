"""Whether data say enough about the plant: the rank test, and the Hankel test behind it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.regression import Regression, regress

RANK_TOLERANCE = 1e-10
"""Singular values below this count as zero, once every signal is scaled to length one."""


def minimum_samples(n: int, m: int) -> int:
    """The fewest transitions in which m inputs can be persistently exciting of order n + 1."""
    return (m + 1) * n + m


def hankel(signal: Array, depth: int) -> Array:
    """The matrix whose column t stacks rows t to t + depth - 1 of `signal`."""
    if len(signal) < depth:
        return np.empty((depth * signal.shape[1], 0))
    windows = sliding_window_view(signal, depth, axis=0)
    return windows.transpose(2, 1, 0).reshape(-1, len(windows))


def is_persistently_exciting(data: Dataset, order: int) -> bool:
    """Whether the inputs' Hankel matrices of that depth, side by side, have full row rank.

    Ten times the columns that full rank needs are looked at, however long the data are.
    """
    rows = order * data.n_inputs
    blocks, wanted = [], 10 * rows
    for _, inputs in data.trajectories():
        blocks.append(hankel(inputs[: wanted + order - 1], order))
        wanted -= blocks[-1].shape[1]
        if wanted <= 0:
            break
    matrix = np.hstack(blocks)
    lengths = np.hypot.reduce(matrix, axis=1, keepdims=True)
    if matrix.shape[1] < rows or not lengths.all():
        return False
    return bool(np.linalg.matrix_rank(matrix / lengths, tol=RANK_TOLERANCE) == rows)


def require_exciting(data: Dataset, regression: Regression | None = None) -> None:
    """Require `minimum_samples`, inputs that vary, and full row rank of [U0; X0].

    Give the data's `regression` if it is at hand.

    Raises:
        NotExcitingError: naming the input or state at fault.
    """
    n, m = data.n_states, data.n_inputs
    if len(data) < minimum_samples(n, m):
        raise NotExcitingError(
            f"The data are too short: {len(data)} samples, where {n} state(s) and {m} input(s) "
            f"need at least {minimum_samples(n, m)}. Record a longer experiment.",
            more_data=True,
        )
    varies = (data.inputs != data.inputs[0]).any(axis=0)
    if not varies.all():
        idle = int(np.argmin(varies))
        raise NotExcitingError(
            f"The data are not exciting: input '{data.input_names[idle]}' stays at "
            f"{data.inputs[0, idle]:g} throughout, so its effect cannot be learned. Record data "
            "in which it varies, or leave it out of the inputs.",
            more_data=True,
        )
    regression = regression or regress(data)
    if regression.independence < RANK_TOLERANCE:
        raise _rank_error(data, regression)


def _rank_error(data: Dataset, regression: Regression) -> NotExcitingError:
    """Name the first signal that follows from those before it, states first."""
    n = data.n_states
    labels = [f"state '{name}'" for name in data.state_names]
    labels += [f"input '{name}'" for name in data.input_names]
    for last in range(len(labels)):
        _, values, right = linalg.svd(regression.triangle[: last + 1, : last + 1])
        if values[-1] < RANK_TOLERANCE:
            break
    shares = np.abs(right[-1])
    others = [labels[i] for i in range(last) if shares[i] > 1e-6 * shares.max()]
    fault = f"only follows {' and '.join(others)}" if others else "stays at 0"
    hopeless = last < n and is_persistently_exciting(data, n + 1)
    if last >= n:
        advice = "Add a random signal of its own to that input."
    elif hopeless:
        advice = (
            "The inputs are rich enough, so they do not move that state on its own: leave it out "
            "of the states or, if the plant ran away, record it under stabilising feedback."
        )
    else:
        advice = f"Record more samples, with inputs persistently exciting of order {n + 1}."
    return NotExcitingError(
        f"The data are not exciting: {labels[last]} {fault}. {advice}", more_data=not hopeless
    )
