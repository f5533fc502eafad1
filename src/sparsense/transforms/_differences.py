"""Finite differences, whose ℓ1 norm is total variation."""

import functools
import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from sparsense._arguments import check_shape
from sparsense._typing import Array, Floats
from sparsense.transforms.base import Shape, Transform, along


class _Differences(Transform):
    _orthonormal_columns = False

    def __init__(self, sides: tuple[int, ...]) -> None:
        self._ends = np.cumsum([math.prod(sides) // side * (side - 1) for side in sides])
        super().__init__(sides, int(self._ends[-1]))

    def _analyse(self, signal: Array) -> Array:
        return np.concatenate([np.diff(signal, axis=axis).ravel() for axis in range(signal.ndim)])

    def _synthesise(self, coefficients: Array) -> Array:
        signal = np.zeros(self._sides, coefficients.dtype)
        for axis, part in enumerate(np.split(coefficients, self._ends[:-1])):
            later, earlier = signal[along(axis, 1, None)], signal[along(axis, None, -1)]
            later += part.reshape(later.shape)
            earlier -= part.reshape(later.shape)
        return signal

    @functools.cached_property
    def _eigenvalues(self) -> Floats:
        """Those of DᴴD, the Laplacian with reflecting ends, which the cosine basis diagonalises."""
        axes = [4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2 for side in self._sides]
        return np.asarray(sum(np.ix_(*axes)))

    def _gram_solve(self, x: Array, shift: float) -> Array:
        spectrum = fft.dctn(x.reshape(self._sides), norm="ortho")
        divisors = self._eigenvalues + shift
        divisors[divisors == 0] = np.inf
        spectrum /= divisors
        return np.asarray(fft.idctn(spectrum, norm="ortho", overwrite_x=True)).reshape(-1)


def finite_differences(shape: Shape) -> LinearOperator:
    """Return the differences between neighbours, for signals that are constant in pieces.

    Their ℓ1 norm is the anisotropic total variation. This is no frame: a constant maps to zero.
    No difference is taken across an end.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape. The coefficients are ``numpy.diff`` along each axis in turn, flattened.
    """
    return _Differences(check_shape(shape))
