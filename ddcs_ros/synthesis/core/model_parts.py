"""The arrays of a `Model`, validated, from the forms in which users give them."""

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import (
    Array,
    covariance,
    frozen,
    listed,
    matrix,
    numbers,
    symmetric,
    vector,
)

DYNAMICS_PARTS = ("A", "B", "offset", "process_covariance", "sensor_covariance")
OUTPUT_PARTS = ("C", "output_offset", "output_covariance", "innovation_gain", "rest")
"""The arrays of every model, and those that only a partly measured one is given."""


def output_parts(n: int, order: int, *parts: ArrayLike | None) -> tuple[Array, ...]:
    """The `OUTPUT_PARTS`, from those that were given and None for the others."""
    given = {name: part for name, part in zip(OUTPUT_PARTS, parts, strict=True) if part is not None}
    if not given:
        none = frozen(np.zeros((n, n)))
        return frozen(np.eye(n)), none[0], none, none, frozen(np.eye(n, n + 1))
    if "C" not in given:
        raise InputError(
            f"{listed(given)} can only be given with C, for a model that is partly measured. "
            "Give C and rest too, or leave that out."
        )
    C = matrix(given["C"], n, order, "C")
    if "rest" not in given:
        raise InputError(
            f"A model with C needs rest, which says where it starts: the {order} by {n + 1} matrix "
            "such that rest [y; 1] is the x that shows y and is otherwise at rest."
        )
    return (
        C,
        vector(given.get("output_offset", 0.0), n, "output_offset"),
        covariance(given.get("output_covariance", 0.0), n, "output_covariance", definite=False),
        matrix(given.get("innovation_gain", 0.0), order, n, "innovation_gain"),
        matrix(given["rest"], order, n + 1, "rest"),
    )


def offsets(value: ArrayLike, n: int) -> Array:
    """One vector, or a row a step. What can be read as one vector is read so."""
    array = numbers(value, "offset")
    if array.ndim == 2 and array.shape[1] == n and array.shape != (n, 1):
        return array
    return vector(array, n, "offset")


def process_covariances(value: ArrayLike, n: int) -> Array:
    """One matrix, or a stack of one a step."""
    array = numbers(value, "process_covariance")
    if array.ndim != 3:
        return covariance(array, n, "process_covariance", definite=False)
    if array.shape[1:] != (n, n) or not len(array):
        raise InputError(
            f"process_covariance needs one {n} by {n} matrix a step; got shape {array.shape}."
        )
    return symmetric(array, "process_covariance", definite=False)


def common_horizon(**parts: Array) -> int | None:
    """The length of those `parts` that are stacks of matrices, or None if none is."""
    lengths = {name: len(part) for name, part in parts.items() if part.ndim == 3}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"What varies in time needs one entry for each step, but {found}.")
    return next(iter(lengths.values()), None)
