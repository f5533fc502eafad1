"""The cosine and Fourier bases."""

import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from sparsense._arguments import check_shape
from sparsense._typing import Array
from sparsense.transforms.base import Shape, Transform


class _Spectral(Transform):
    _orthonormal_rows = True

    def __init__(self, sides: tuple[int, ...], *, real: bool) -> None:
        super().__init__(sides, math.prod(sides), np.float64 if real else np.complex128)
        # The transform and its inverse. Released pickles hold them under these names.
        self._there, self._back = (fft.dctn, fft.idctn) if real else (fft.fftn, fft.ifftn)

    def _analyse(self, signal: Array) -> Array:
        return np.asarray(self._there(signal, norm="ortho"))

    def _synthesise(self, coefficients: Array) -> Array:
        return np.asarray(self._back(coefficients.reshape(self._sides), norm="ortho"))


def dct(shape: Shape) -> LinearOperator:
    """Return the orthonormal cosine basis (type II), for smooth signals and steady tones.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape. The coefficients are those of ``scipy.fft.dctn``, flattened.
    """
    return _Spectral(check_shape(shape), real=True)


def fourier(shape: Shape) -> LinearOperator:
    """Return the orthonormal Fourier basis, for signals whose spectrum has few lines.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape. The coefficients are those of ``scipy.fft.fftn``, flattened.
    """
    return _Spectral(check_shape(shape), real=False)
