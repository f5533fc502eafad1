"""An operator as a plain matrix, and the angles between its columns."""

from typing import Any

import numpy as np

from sparsense._typing import Array
from sparsense.errors import InputError, LimitError
from sparsense.solvers.sources import UserMatrix, describe_non_finite

MATRIX_ENTRIES = 1 << 25
_BLOCK_ENTRIES = 1 << 22


def as_matrix(A: Any) -> Array:
    """Return the entries of anything that `basis_pursuit` takes as A."""
    source = UserMatrix(A, "A")
    m, n = source.shape
    if m * n > MATRIX_ENTRIES:
        raise LimitError(
            f"this diagnostic forms the matrix, and {m} × {n} is past its limit of "
            f"{MATRIX_ENTRIES:,} entries. Try a smaller operator of the same kind."
        )
    matrix = source.to_matrix()
    if problem := describe_non_finite(matrix, "A"):
        raise InputError(problem)
    return matrix


def coherence(A: Any) -> float:
    """Return the largest absolute cosine between two columns of A. Zero columns are ignored.

    Basis Pursuit recovers every signal with fewer than ``(1 + 1/coherence) / 2`` non-zeros if the
    columns have equal norms (Donoho and Elad, 2003). It usually recovers far more.

    Parameters
    ----------
    A : array, sparse matrix or operator
        The measurement matrix.
    """
    matrix = as_matrix(A)
    peaks = np.abs(matrix).max(axis=0)
    units = matrix[:, peaks > 0] / peaks[peaks > 0]
    units /= np.linalg.norm(units, axis=0)
    largest, block = 0.0, max(_BLOCK_ENTRIES // matrix.shape[1], 1)
    for start in range(0, units.shape[1], block):
        cosines = np.abs(units[:, start : start + block].conj().T @ units[:, start:])
        np.fill_diagonal(cosines, 0)
        largest = max(largest, float(cosines.max()))
    return min(largest, 1.0)
