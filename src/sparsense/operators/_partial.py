"""Some rows of the Fourier transform, the cosine transform or the identity."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from sparsense._arguments import check_shape
from sparsense._typing import Array, Ints
from sparsense.errors import InputError, InputTypeError
from sparsense.operators.rows import ChosenRows, choose_rows


class _Spectral(ChosenRows):
    """Rows of an orthonormal transform from ``scipy.fft``, over a signal of any shape."""

    def __init__(self, rows: Ints, sides: tuple[int, ...], *, fourier: bool) -> None:
        super().__init__(rows, math.prod(sides), np.complex128 if fourier else np.float64)
        self._sides = sides
        # Released pickles store this attribute, so its name must stay.
        self._pair = (fft.fftn, fft.ifftn) if fourier else (fft.dctn, fft.idctn)

    def _forward(self, x: Array) -> Array:
        return super()._forward(self._apply(self._pair[0], x, overwrite=False))

    def _backward(self, y: Array) -> Array:
        return self._apply(self._pair[1], super()._backward(y), overwrite=True)

    def _apply(self, function: Callable[..., Any], flat: Array, *, overwrite: bool) -> Array:
        shaped = flat.reshape(*flat.shape[:-1], *self._sides)
        axes = range(-len(self._sides), 0)
        result: Array = function(shaped, axes=axes, norm="ortho", overwrite_x=overwrite)
        return result.reshape(flat.shape)


def partial_fourier(m: int | ArrayLike, n: int | Sequence[int], *, seed: int = 0) -> LinearOperator:
    """Return m rows of the orthonormal discrete Fourier transform, applied in O(n log n).

    Parameters
    ----------
    m : int or array of int
        How many rows to choose at random, or the rows themselves, as positions in the flattened
        output of ``numpy.fft.fftn``.
    n : int or tuple of int
        The length of the signal, or the shape of an image that is passed flattened.
    seed : int
        Picks the rows when ``m`` is a count.
    """
    sides = check_shape(n, "n")
    rows = choose_rows(m, math.prod(sides), seed, "operators/fourier")
    return _Spectral(rows, sides, fourier=True)


def partial_dct(m: int | ArrayLike, n: int | Sequence[int], *, seed: int = 0) -> LinearOperator:
    """Return m rows of the orthonormal cosine transform (type II), applied in O(n log n).

    Parameters
    ----------
    m : int or array of int
        How many rows to choose at random, or the rows themselves, as positions in the flattened
        output of ``scipy.fft.dctn``.
    n : int or tuple of int
        The length of the signal, or the shape of an image that is passed flattened.
    seed : int
        Picks the rows when ``m`` is a count.
    """
    sides = check_shape(n, "n")
    rows = choose_rows(m, math.prod(sides), seed, "operators/dct")
    return _Spectral(rows, sides, fourier=False)


def sample_mask(mask: ArrayLike) -> LinearOperator:
    """Return the operator that maps a flattened signal x to ``x[mask]``.

    Parameters
    ----------
    mask : array of bool
        True, or 1, where a sample is taken. It has the shape of the signal.
    """
    taken = np.asarray(mask)
    if taken.dtype.kind not in "biuf" or not np.isin(taken, (0, 1)).all():
        raise InputTypeError(
            "the mask must hold only True and False (or 1 and 0). "
            "To sample listed positions, set mask[positions] = True."
        )
    if not taken.any():
        raise InputError("the mask takes no sample. It must be True where a sample is taken.")
    return ChosenRows(np.flatnonzero(taken), taken.size)
