"""What operators and transforms share as SciPy linear operators."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from sparsense._typing import Array


class Operator(LinearOperator, ABC):  # type: ignore[misc]
    """A linear map given by ``_forward`` and its adjoint ``_backward``.

    Both take a flat float32, float64, complex64 or complex128 vector, which they must not modify,
    return a new flat vector, and keep single precision where that is cheap. The class attributes
    are promises that spare the solver a probe, so set them only where they hold to rounding.
    """

    _orthonormal_rows = False  # A Aᴴ = I
    _orthonormal_columns = False  # Aᴴ A = I: an orthonormal basis or a Parseval frame
    _matrix: Array | None = None  # The entries, if the operator holds them
    _batched = False  # _forward and _backward also map each row of a 2-D array

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike = np.float64) -> None:
        super().__init__(np.dtype(dtype), shape)

    @abstractmethod
    def _forward(self, x: Array) -> Array:
        """Return ``A x``."""

    @abstractmethod
    def _backward(self, y: Array) -> Array:
        """Return ``Aᴴy``."""

    def _gram_solve(self, x: Array, shift: float) -> Array | None:
        """Return the pseudo-inverse of ``AᴴA + shift·I`` applied to x, if there is a fast way."""
        return None

    def _matvec(self, x: Array) -> Array:
        return self._forward(as_inexact(x).reshape(-1))

    def _rmatvec(self, y: Array) -> Array:
        return self._backward(as_inexact(y).reshape(-1))

    def _matmat(self, columns: Array) -> Array:
        return self._map_columns(self._forward, columns)

    def _rmatmat(self, columns: Array) -> Array:
        return self._map_columns(self._backward, columns)

    def _map_columns(self, function: Callable[[Array], Array], columns: Array) -> Array:
        rows = np.ascontiguousarray(as_inexact(columns).T)
        return (function(rows) if self._batched else np.stack([*map(function, rows)])).T


def held_matrix(operator: Operator) -> Array | None:
    """Return the operator's entries, if it holds them. The caller must not modify them."""
    return operator._matrix


def has_orthonormal_rows(operator: Operator) -> bool:
    """Tell whether the operator promises that ``A Aᴴ = I``."""
    return operator._orthonormal_rows


def has_orthonormal_columns(operator: Operator) -> bool:
    """Tell whether the operator promises that ``Aᴴ A = I``."""
    return operator._orthonormal_columns


def gram_solve(operator: Operator, x: Array, shift: float) -> Array | None:
    """Return the pseudo-inverse of ``AᴴA + shift·I`` applied to x, if there is a fast way."""
    return operator._gram_solve(x, shift)


def as_inexact(values: Array) -> Array:
    """Return the values as floats or complex numbers, copying only if they are neither."""
    values = np.asarray(values)
    if values.dtype.char in "fdFD" and values.dtype.isnative:
        return values
    return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64)
