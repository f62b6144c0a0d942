"""Whether data say enough about the plant: the rank test, and the Hankel test behind it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array, listed
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.naming import mentions
from ddcs_ros.synthesis.identification.regression import Regression, regress

RANK_TOLERANCE = 1e-10
"""Singular values below this count as zero, once every signal is scaled to length one."""

_MOST_NAMED = 3
"""How many states a message names. It names every input."""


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
        NotExcitingError: naming every input at fault, and the states.
    """
    n, m = data.n_states, data.n_inputs
    if len(data) < minimum_samples(n, m):
        raise NotExcitingError(
            f"The data are too short: {len(data)} samples, where {n} state(s) and {m} input(s) "
            f"need at least {minimum_samples(n, m)}.",
            remedies=["Record a longer experiment."],
            more_data=True,
        )
    constant = np.flatnonzero((data.inputs == data.inputs[0]).all(axis=0)).tolist()
    regression = regression or regress(data)
    if constant or regression.independence < RANK_TOLERANCE:
        raise _not_exciting(data, regression, constant)


def _not_exciting(data: Dataset, regression: Regression, constant: list[int]) -> NotExcitingError:
    """Name the `constant` inputs, and the signals that follow from those before them."""
    n, names = data.n_states, (*data.state_names, *data.input_names)
    labels = [f"{'state' if i < n else 'input'} '{name}'" for i, name in enumerate(names)]
    faults = {n + i: f"stays at {data.inputs[0, i]:g} throughout" for i in constant}
    followers = _dependent(regression, [i for i in range(len(names)) if i not in faults])
    # A state that a constant input would have moved is no fault of its own.
    states = [i for i in followers if i < n and not constant][:_MOST_NAMED]
    inputs = [i for i in followers if i >= n]
    for i in states + inputs:
        leaders = [labels[j] for j in followers[i]]
        faults[i] = f"only follows {listed(leaders)}" if leaders else "stays at 0"

    hopeless = bool(states) and is_persistently_exciting(data, n + 1)
    remedies = []
    if constant:
        idle = listed(mentions(data)[n + i] for i in constant)
        remedies.append(f"Vary {idle} while recording, or leave what is idle out of the inputs.")
    if hopeless:
        remedies.append(
            "The inputs vary enough, but cannot move such a state independently. Leave it out of "
            "the states. If the plant ran away, record it under stabilising feedback instead."
        )
    elif states:
        remedies.append(f"Record more samples, with inputs persistently exciting of order {n + 1}.")
    if inputs:
        each = "each of " * (len(inputs) > 1) + listed(mentions(data)[i] for i in inputs)
        remedies.append(f"Add a random signal of its own to {each}.")
    found = "; ".join(f"{labels[i]} {fault}" for i, fault in faults.items())
    return NotExcitingError(
        f"The data are not exciting: {found}.",
        remedies=remedies,
        more_data=not hopeless,
        signals=[names[i] for i in faults],
    )


def _dependent(regression: Regression, columns: list[int]) -> dict[int, list[int]]:
    """Those `columns` that follow from earlier ones, each with the columns that it follows."""
    independent: list[int] = []
    found = {}
    for column in columns:
        _, values, right = linalg.svd(regression.triangle[:, [*independent, column]])
        if values[-1] >= RANK_TOLERANCE:
            independent.append(column)
        else:
            shares = np.abs(right[-1])
            found[column] = [
                independent[j] for j in np.flatnonzero(shares[:-1] > 1e-6 * shares.max())
            ]
    return found
