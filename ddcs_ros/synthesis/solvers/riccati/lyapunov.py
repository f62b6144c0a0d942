"""The linear system of a Newton step: X + sum over k of (G_k X S_k + S_k X G_k) = C."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ddcs_ros.synthesis.core.arrays import Array, Indices


class LyapunovSum:
    """That operator, for stacks of positive semidefinite G and S, factorised once.

    The unknowns are the n (n + 1) / 2 entries of one triangle of the symmetric X.
    """

    def __init__(self, gramians: Array, parts: Array) -> None:
        n = parts.shape[-1]
        self._pack, self._unpack, straight, crossed, self._doubling = _layout(n)
        first, second = (s.reshape(-1, n * n).take(self._pack, axis=1) for s in (gramians, parts))
        products = first.T @ second
        products += products.T
        matrix = products.take(straight)
        matrix += products.take(crossed)
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal += self._doubling
        for damping in (1e-14, 1e-11, 1e-8, 1e-5):
            self._factor, failed = dpotrf(matrix.T, 1, 0)
            if not failed:
                return
            diagonal += damping * diagonal.max()
        raise np.linalg.LinAlgError("The Newton system is not positive definite.")

    def solve(self, right: Array) -> Array:
        """X for the symmetric right-hand side C."""
        packed = dpotrs(self._factor, right.take(self._pack), 1)[0]
        return (packed * self._doubling).take(self._unpack)


@lru_cache(maxsize=2)
def _layout(n: int) -> tuple[Indices, Indices, Indices, Indices, Array]:
    """Row (i, j), column (k, l) of the system is products[ik, jl] + products[il, jk].

    That counts the unknowns on the diagonal twice, which the last array makes up for.
    """
    i, j = np.triu_indices(n)
    place = np.empty((n, n), dtype=np.intp)
    place[i, j] = place[j, i] = np.arange(len(i))
    straight = place[np.ix_(i, i)] * len(i) + place[np.ix_(j, j)]
    crossed = place[np.ix_(i, j)] * len(i) + place[np.ix_(j, i)]
    return i * n + j, place, straight, crossed, np.where(i == j, 2.0, 1.0)
