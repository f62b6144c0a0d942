"""One QR factorisation of the data, from which the rank test and every fit follow."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lapack

from ddcs_ros.synthesis import linalg
from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.dataset import Dataset

_BLOCK = 4096
_RUNAWAY = 100


@dataclass(frozen=True, eq=False)
class Regression:
    """The table [states, inputs, 1, next_states] = Q `triangle` diag(`norms`), Q orthonormal.

    Attributes:
        triangle: square and upper triangular, with columns of length one (or zero).
        norms: the lengths of the table's columns.
        independence: the least singular value of the columns of the states and inputs, each at
            length one. It is zero when one of them follows from the others.
    """

    triangle: Array
    norms: Array
    independence: float


_known: WeakKeyDictionary[Dataset, Regression] = WeakKeyDictionary()


def regress(data: Dataset) -> Regression:
    """Factorise the data, once for each data set, in time linear in their length.

    An unstable plant can grow through so many decades that its last samples drown the others.
    Only then are the transitions weighted, to equal size, which leaves exact data exact.
    """
    if data not in _known:
        regression = _factorize(data, None)
        weights = _runaway_weights(data, regression.norms[: data.n_states])
        _known[data] = regression if weights is None else _factorize(data, weights)
    return _known[data]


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
    norms = np.hypot.reduce(triangle, axis=0)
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
