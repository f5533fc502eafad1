"""Orthonormal and undecimated wavelets, periodic at the ends, for signals of any size."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import pywt
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from sparsense._arguments import check_count, check_shape
from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.transforms.base import Shape, Transform, along, corner

_FAMILIES = ("haar", "db", "sym", "coif")


def _filters(name: str) -> Any:
    """Return the named wavelet, with filters that are orthonormal to rounding."""
    if name not in [known for family in _FAMILIES for known in pywt.wavelist(family)]:
        raise InputError(
            f"{name!r} is not an orthonormal wavelet. "
            "Use haar, db1 to db38, sym2 to sym20 or coif1 to coif17."
        )
    # The symlets are tabulated to 11 digits. One Newton step towards orthonormality mends them.
    low = np.array(pywt.Wavelet(name).rec_lo)
    if name.startswith("sym"):
        padded = np.pad(low, low.size)
        lags = np.arange(0, low.size, 2)[:, None]
        taps = low.size + np.arange(low.size)
        excess = padded[taps + lags] @ low - (lags[:, 0] == 0)
        low -= np.linalg.lstsq(padded[taps + lags] + padded[taps - lags], excess, rcond=1e-4)[0]
    high = low[::-1] * (-1.0) ** np.arange(low.size)
    return pywt.Wavelet(name, filter_bank=(low[::-1], high[::-1], low, high))


def _levels(levels: int | None, sides: tuple[int, ...], default: int) -> int:
    """Check the number of levels, or fit the default to the shape."""
    most = max(max(sides).bit_length() - 1, 1)
    if levels is None:
        return min(max(default, 1), most)
    if check_count(levels, "levels", least=0) > most:
        raise InputError(f"a signal of shape {sides} has at most {most} levels, not {levels}")
    return levels


def coarse_sides(sides: tuple[int, ...], level: int) -> tuple[int, ...]:
    """Return the shape of the corner that holds the approximation after so many levels."""
    return tuple(max(side >> level, 1) for side in sides)


class _Wavelet(Transform):
    """The wavelet transform in place. Each level splits the approximation, in the first corner.

    The last sample along an odd side stays as it is, and counts as a detail.
    """

    _orthonormal_rows = True

    def __init__(self, sides: tuple[int, ...], filters: Any, levels: int) -> None:
        super().__init__(sides, math.prod(sides))
        self._filters = filters
        self._steps = [
            (corner(coarse_sides(sides, level)), axis, side // 2)
            for level in range(levels)
            for axis, side in enumerate(coarse_sides(sides, level))
            if side > 1
        ]

    def _analyse(self, signal: Array) -> Array:
        result = signal.copy()
        for region, axis, half in self._steps:
            part = result[region]
            even = part[along(axis, 0, 2 * half)]
            low, high = pywt.dwt(even, self._filters, "periodization", axis)
            part[along(axis, 0, half)], part[along(axis, half, 2 * half)] = low, high
        return result

    def _synthesise(self, coefficients: Array) -> Array:
        result = coefficients.reshape(self._sides).copy()
        for region, axis, half in reversed(self._steps):
            part = result[region]
            low, high = part[along(axis, 0, half)], part[along(axis, half, 2 * half)]
            even = pywt.idwt(low, high, self._filters, "periodization", axis)
            part[along(axis, 0, 2 * half)] = even
        return result


class _Undecimated(Transform):
    """Each band is a circular convolution, done by FFT, so no side has to be even."""

    def __init__(self, sides: tuple[int, ...], filters: Any, levels: int) -> None:
        lows = [np.ones(side, complex) for side in sides]
        details = []
        for level in range(levels):
            pairs = [
                [low * _response(taps, level, low.size) for taps in filters.filter_bank[:2]]
                for low in lows
            ]
            # Every mix of low-pass and high-pass over the axes, except the first, all low.
            details += reversed([*itertools.product(*pairs)][1:])
            lows = [low for low, _ in pairs]
        self._bands = [tuple(lows), *reversed(details)]
        super().__init__(sides, len(self._bands) * math.prod(sides))

    @functools.cached_property
    def _responses(self) -> Array:
        """The bands' frequency responses, over the half spectrum of a real signal."""
        half = self._sides[-1] // 2 + 1
        halves = [(*band[:-1], band[-1][:half]) for band in self._bands]
        return np.stack([functools.reduce(np.multiply.outer, band) for band in halves])

    def _analyse(self, signal: Array) -> Array:
        if signal.dtype.kind == "c":
            return self._analyse(signal.real) + 1j * self._analyse(signal.imag)
        spectrum = fft.rfftn(signal)
        bands = np.multiply(self._responses, spectrum, dtype=spectrum.dtype)
        return np.asarray(fft.irfftn(bands, self._sides, overwrite_x=True))

    def _synthesise(self, coefficients: Array) -> Array:
        if coefficients.dtype.kind == "c":
            return self._synthesise(coefficients.real) + 1j * self._synthesise(coefficients.imag)
        bands = fft.rfftn(coefficients.reshape(-1, *self._sides), self._sides).conj()
        bands *= self._responses
        return np.asarray(fft.irfftn(bands.sum(axis=0).conj(), self._sides))


def _response(taps: list[float], level: int, side: int) -> Array:
    """Return the spectrum of a centred filter whose taps are 2^level apart, wrapped to a side."""
    places = ((np.arange(len(taps)) - len(taps) // 2) << level) % side
    return np.asarray(fft.fft(np.bincount(places, taps, side)) / math.sqrt(2))


def wavelet(shape: Shape, name: str = "db4", *, levels: int | None = None) -> LinearOperator:
    """Return an orthonormal wavelet basis, for signals that are smooth in pieces.

    The coefficients have the signal's shape, flattened, with the coarsest scale in the first
    corner and each finer scale around it. The ends are periodic. No side has to be even: at each
    level an odd side's last sample stays as it is, so the matrix is square and orthonormal.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape.
    name : str
        A PyWavelets name from the families ``haar``, ``db``, ``sym`` and ``coif``.
    levels : int, optional
        How many times to halve. By default, until the filter is as long as the longest side.
    """
    sides, filters = check_shape(shape), _filters(name)
    default = pywt.dwt_max_level(max(sides), filters.dec_len)
    return _Wavelet(sides, filters, _levels(levels, sides, default))


def undecimated_wavelet(
    shape: Shape, name: str = "db2", *, levels: int | None = None
) -> LinearOperator:
    """Return wavelets at every shift: a tight frame that rings less than the basis.

    The coefficients are bands of the signal's shape: the approximation, then the details from
    coarse to fine, one band a level in 1-D and three in 2-D. Each is a circular convolution, so
    any size works.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape.
    name : str
        A PyWavelets name from the families ``haar``, ``db``, ``sym`` and ``coif``.
    levels : int, optional
        How many scales of detail. By default 3, or fewer on a short signal.
    """
    sides = check_shape(shape)
    return _Undecimated(sides, _filters(name), _levels(levels, sides, 3))
