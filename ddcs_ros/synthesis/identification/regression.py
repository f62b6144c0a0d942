"""One QR factorisation of the data, from which the rank test and every fit follow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core import linalg
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.naming import mentions

_BLOCK = 4096
_RUNAWAY = 100
_LARGEST = 1e60
"""The square of a ratio of two signals must stay well within double precision."""
_RESCALE = "Remove wild samples, or choose units that bring the values nearer to 1."


@dataclass(frozen=True, eq=False)
class Regression:
    """The table [states, inputs, 1, next_states] = Q `triangle` diag(`norms`), Q orthonormal.

    Attributes:
        triangle: square and upper triangular, with columns of length one (or zero).
        norms: the lengths of the table's columns.
        independence: the least singular value of the columns of the states and inputs, each at
            length one. It is zero when one of them follows from the others.
        unweighted: if the table's rows were weighted, the factorisation of the rows as they are.
    """

    triangle: Array
    norms: Array
    independence: float
    unweighted: Regression | None = None


def regress(data: Dataset) -> Regression:
    """Factorise the data, in time linear in their length.

    An unstable plant can grow through so many decades that its last samples drown the others.
    Only then are the transitions weighted, to equal size, which leaves exact data exact.
    """
    plain = _factorize(data, None)
    weights = _runaway_weights(data, plain.norms[: data.n_states])
    return plain if weights is None else replace(_factorize(data, weights), unweighted=plain)


def require_moderate(data: Dataset, regression: Regression) -> None:
    """Refuse signals of absurd size. Those of a runaway plant are judged as they are weighted."""
    labels = (*data.state_names, *data.input_names, None, *data.state_names)
    said = (*mentions(data), None, *mentions(data)[: data.n_states])
    for label, quoted, norm in zip(labels, said, regression.norms, strict=True):
        if label is not None and not 1 / _LARGEST < norm < _LARGEST:
            raise InputError(
                f"The values of {quoted} are too {'small' if norm < 1 else 'large'} to design "
                "with in double precision.",
                remedies=[_RESCALE],
                signals=[label],
            )


def _factorize(data: Dataset, weights: Array | None) -> Regression:
    regressors = data.n_states + data.n_inputs
    width = regressors + 1 + data.n_states
    triangle = np.zeros((width, width))
    for first in range(0, len(data), _BLOCK):
        rows = slice(first, first + _BLOCK)
        states = data.states[rows]
        ones = np.ones((len(states), 1))
        block = np.concatenate([states, data.inputs[rows], ones, data.next_states[rows]], axis=1)
        if weights is not None:
            block *= weights[rows, None]
        triangle = lapack.dtpqrt(0, min(width, 8), triangle, block)[0]
    with np.errstate(all="ignore"):
        norms = np.hypot.reduce(triangle, axis=0)
    if not np.isfinite(norms).all():
        raise InputError("The data are too large to sum in double precision.", remedies=[_RESCALE])
    norms[norms == 0] = 1.0
    triangle /= norms
    return Regression(triangle, norms, linalg.svd(triangle[:regressors, :regressors])[1][-1])


def _runaway_weights(data: Dataset, norms: Array) -> Array | None:
    """None, unless a state grows far beyond both its first samples and its median."""
    early = np.abs(data.states[: 2 * (data.n_states + data.n_inputs)]).max(axis=0, initial=0)
    growth = None
    for i in np.flatnonzero((norms > _RUNAWAY**2 * early) & (early > 0)):
        sizes = np.abs(data.states[:, i])
        if sizes.max() > _RUNAWAY * np.median(sizes):
            growth = np.maximum(sizes / early[i], 1.0 if growth is None else growth)
    return None if growth is None else 1 / growth
