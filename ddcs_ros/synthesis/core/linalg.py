"""Small dense matrices, straight from LAPACK.

At the sizes of a control problem, `numpy.linalg` spends several times longer on its arguments
than on the arithmetic. Each function raises `numpy.linalg.LinAlgError` where NumPy's would.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ddcs_ros.synthesis.core.arrays import Array


def transposed(matrices: NDArray[Any]) -> Array:
    """The transpose of one matrix, or of each in a stack."""
    return matrices.swapaxes(-1, -2)


def symmetrized(matrices: Array) -> Array:
    """The symmetric part of one matrix, or of each in a stack."""
    return (matrices + matrices.swapaxes(-1, -2)) * 0.5


def stacked(matrices: Array, steps: int) -> Array:
    """A stack of `steps` matrices as it is, or one matrix as a read-only view that repeats it."""
    if matrices.ndim == 3:
        return matrices
    return np.broadcast_to(matrices, (steps, *matrices.shape))


def unit_rows(*sizes: int) -> list[Array]:
    """For variables of these sizes, end to end, the matrix that picks out each.

    A linear equation in the variables can then be written as it reads, and gives its own matrix.
    """
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])


def deviations(covariances: Array) -> Array:
    """The standard deviations of each in a stack. Rounding may leave a variance just below zero."""
    return np.sqrt(np.abs(covariances.diagonal(axis1=-2, axis2=-1)))


def cholesky(matrix: Array) -> Array:
    """The lower triangular C with C C' = matrix."""
    factor, failed = lapack.dpotrf(matrix, 1)
    _require(failed)
    return factor


def inverse_triangle(triangle: Array, *, lower: bool = True) -> Array:
    """The inverse of a triangular matrix."""
    inverse, failed = lapack.dtrtri(triangle, lower)
    _require(failed)
    return inverse


def inverse_root(covariance: Array) -> Array:
    """The lower triangular C with C covariance C' = I. Its accuracy does not depend on units."""
    return inverse_triangle(cholesky(covariance))


def eigenvalues(matrix: Array) -> Array:
    """Of a symmetric matrix, in rising order."""
    values, _, failed = lapack.dsyev(matrix, 0)
    _require(failed)
    return values


def largest_eigenvalues(matrices: Array, floor: float | Array | None = None) -> Array:
    """Of each symmetric matrix in a stack; or `floor`, one number or one each, where that is more.

    Gaussian elimination on all at once shows where floor I - matrix is positive definite, in a
    tenth of the time that the eigenvalues take.
    """
    if floor is None:
        return np.asarray(np.linalg.eigvalsh(matrices)[:, -1])
    size, largest = matrices.shape[-1], np.full(len(matrices), floor, dtype=float)
    room = np.negative(matrices.transpose(1, 2, 0), order="C")
    pivots = room.reshape(size * size, -1)[:: size + 1]
    pivots += largest
    with np.errstate(all="ignore"):
        for k in range(size - 1):
            room[k + 1 :, k + 1 :] -= room[k + 1 :, k, None] * (room[k + 1 :, k] / room[k, k])
    above = ~(pivots > 0).all(axis=0)
    largest[above] = largest_eigenvalues(matrices[above])
    return largest


def eigen(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a symmetric matrix, in rising order, and its eigenvectors as columns."""
    values, vectors, failed = lapack.dsyev(matrix)
    _require(failed)
    return values, vectors


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin U, s and V' with U diag(s) V' = matrix, s in falling order."""
    _require(not np.isfinite(matrix).all())
    left, values, right, failed = lapack.dgesvd(matrix, 1, 0)
    _require(failed)
    return left, values, right


def square_root(matrix: Array) -> Array:
    """Some C with C C' = matrix, which may be singular."""
    values, vectors = eigen(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def _require(failed: int) -> None:
    if failed:
        raise np.linalg.LinAlgError("A matrix is singular, indefinite or not finite.")
