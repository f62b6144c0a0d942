"""Sparse matrices with one block a step, from which the convex programs are built."""

from typing import Any

import numpy as np
from scipy import sparse

from ddcs_ros.synthesis.core.arrays import Array


def block_diagonal(blocks: Array) -> Any:
    """A stack of matrices along the diagonal of one sparse matrix, which stores no zeros."""
    count, rows, columns = blocks.shape
    layout = (np.array(blocks), np.arange(count), np.arange(count + 1))
    matrix = sparse.bsr_matrix(layout, shape=(count * rows, count * columns)).tocsr()
    matrix.eliminate_zeros()
    return matrix


def entries(left: Array, rows: Any, right: Array, columns: Any) -> Any:
    """The map from matrices M_k, flat and end to end, to (left[k] M_k right[k]')[rows, columns]."""
    if left.strides[0] == right.strides[0] == 0 and len(left) > 1:  # One block serves every step.
        block = entries(left[:1], rows, right[:1], columns)
        return sparse.kron(sparse.eye(len(left)), block, "csr")
    products = left[:, rows, :, None] * right[:, columns, None, :]
    return block_diagonal(products.reshape(len(left), len(rows), -1))
