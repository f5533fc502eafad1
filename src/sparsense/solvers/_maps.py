"""What the methods know of a matrix or operator."""

import functools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._vectors import from_pairs, kind, parts, to_pairs

_RANK = 1e-13  # Smaller singular values are rounding.


class Map(ABC):
    """A map that is linear over the reals. Products keep the precision of their argument."""

    shape: tuple[int, int]
    complex_in: bool
    complex_out: bool
    cost: float  # A rough time for one product, in seconds. Only ratios of such times matter.
    column_energy: float  # The mean squared norm of a column.
    orthonormal_rows: bool
    fast_in_single: bool
    explicit = False  # Whether it is a dense matrix, so that `columns` is cheap.
    is_sparse = False  # Whether it is a sparse matrix, so that `sparse_columns` is cheap.

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return ``A x`` as a new array."""

    @abstractmethod
    def backward(self, u: Array) -> Array:
        """Return ``Aᴴu`` as a new array."""

    def forward_sparse(self, x: Array) -> Array:
        """Return ``A x``, reading only the columns that x uses where that is faster."""
        return self.forward(x)

    def sparse_columns(self, chosen: Array) -> Any:
        """Like `columns`, as a CSC matrix without duplicate entries."""
        raise TypeError("only a sparse matrix has sparse columns")

    def columns(self, chosen: Array) -> Array:
        """Return the chosen columns of an explicit map as a real matrix, acting on pairs."""
        raise TypeError("only an explicit map has its columns at hand")

    @property
    def in_type(self) -> np.dtype[Any]:
        """The type of x, in double precision."""
        return kind(self.complex_in)

    @property
    def out_type(self) -> np.dtype[Any]:
        """The type of ``A x``, in double precision."""
        return kind(self.complex_out)

    @property
    def real_shape(self) -> tuple[int, int]:
        """The shape of `dense`."""
        return self.shape[0] * parts(self.complex_out), self.shape[1] * parts(self.complex_in)

    @property
    def factoring_cost(self) -> int:
        """About how many operations `factors` takes."""
        rows, columns = self.real_shape
        return rows * columns * min(rows, columns)

    def dense(self) -> Array:
        """Return the whole map as a real matrix, acting on pairs."""
        rows, columns = self.real_shape
        if self.explicit:
            return self.columns(np.arange(self.shape[1]))
        wide = rows < columns
        apply = self.backward if wide else self.forward
        is_complex = self.complex_out if wide else self.complex_in
        units = np.eye(min(rows, columns))
        images = np.stack([to_pairs(apply(from_pairs(unit, is_complex))) for unit in units])
        return images if wide else images.T

    @functools.cached_property
    def factors(self) -> tuple[Array, Array, Array]:
        """The singular value decomposition of `dense`, shared by all right-hand sides."""
        return decompose(self.dense())


def decompose(matrix: Array) -> tuple[Array, Array, Array]:
    """Return ``U, s, Vᵀ`` for a matrix of norm about 1, without what rounding alone leaves."""
    if matrix.shape[0] > matrix.shape[1]:
        right, values, left = decompose(matrix.T)
        return left.T, values, right.T
    if matrix.size:
        # Several times faster than an SVD, and as good when the matrix is well conditioned.
        squares, left = np.linalg.eigh(matrix @ matrix.T)
        if squares[0] > 1e-4 * max(squares[-1], 1.0):
            values = np.sqrt(squares)
            return left, values, (left / values).T @ matrix
    try:
        left, values, right = linalg.svd(matrix, full_matrices=False)
    except linalg.LinAlgError:
        left, values, right = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    kept = values > _RANK * values.max(initial=1.0)
    return left[:, kept], values[kept], right[kept]
