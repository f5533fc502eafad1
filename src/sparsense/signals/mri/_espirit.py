"""Coil sensitivities and the noise level, from the fully sampled centre of k-space.

The method is ESPIRiT (Uecker et al., 2014). Small windows of k-space, taken over all coils, lie in
a subspace. Averaging the projection onto it over all windows is a convolution, so in the image it
is one small matrix at each pixel, and the sensitivities there are its leading eigenvector.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparsense._typing import Array

_WINDOW_SIDE = 6  # A larger window allows sharper maps, and leaves fewer windows to learn from.
_POWER_STEPS = 4  # The blurred images are a start so close that few steps are needed.
_CHUNK_ENTRIES = 1 << 18  # So many entries of the matrices are made at once, and stay in the cache.
# The second set fades in between these eigenvalues. Lower ones would add unknowns, and so noise,
# where nothing is folded.
_SECOND_EIGENVALUE = (0.7, 0.9)
# The second set is computed only if this share of a coarse image's pixels shows fold-over.
_COARSE_SIDES, _LEAST_FOLDED_SHARE = (16, 16), 0.01


class Calibration:
    """What the centre of k-space says about the coils.

    Attributes
    ----------
    noise : float
        The standard deviation of the noise.
    maps : array
        The sensitivities, of norm 1 at each pixel. They carry the phase of a blurred image, which
        leaves the image to be found nearly real.
    """

    def __init__(self, kspace: Array, region: tuple[slice, slice]) -> None:
        centre, self._sides = kspace[:, *region].astype(np.complex128), kspace.shape[1:]
        self._window = tuple(min(_WINDOW_SIDE, (side + 1) // 2) for side in centre.shape[1:])
        windows = np.lib.stride_tricks.sliding_window_view(centre, self._window, axis=(1, 2))
        matrix = windows.transpose(0, 3, 4, 1, 2).reshape(len(centre) * math.prod(self._window), -1)
        basis, self.noise = _signal_subspace(matrix)
        self._taps = _averaged_projection(basis.reshape(len(centre), *self._window, -1))
        maps = _blurred_images(centre, region, self._sides)
        for rows, matrices in self._matrices(self._sides):
            for _ in range(_POWER_STEPS):
                maps[:, rows] = (matrices * maps[:, rows]).sum(axis=1)
        self.maps = normalised(maps)[0]

    def second_maps(self) -> Array | None:
        """Return a second set of maps, which is 0 where one is enough, or None if nothing folds.

        Where the object folds over, two parts of it with different sensitivities share a pixel, so
        the matrix there has a second eigenvalue near 1.
        """
        coarse = np.concatenate([each for _, each in self._matrices(_COARSE_SIDES)], axis=2)
        sizes, vectors = np.linalg.eigh(coarse.transpose(2, 3, 0, 1))
        is_double = sizes[..., -2] > _SECOND_EIGENVALUE[1]
        if is_double.mean() < _LEAST_FOLDED_SHARE:
            return None
        # One start for all pixels gives the maps a smooth phase.
        typical = np.linalg.svd(vectors[is_double][..., -2].T, full_matrices=False)[0][:, :2]
        start = typical.sum(axis=1).astype(np.complex64)[:, None, None]
        second = np.empty_like(self.maps)
        for rows, matrices in self._matrices(self._sides):
            first = self.maps[:, rows]
            found = start - first * np.sum(first.conj() * start, axis=0)
            for _ in range(2 * _POWER_STEPS):
                found = (matrices * found).sum(axis=1)
                found, eigenvalues = normalised(
                    found - first * np.sum(first.conj() * found, axis=0)
                )
            second[:, rows] = found * np.interp(eigenvalues, _SECOND_EIGENVALUE, (0, 1))
        return second

    def _matrices(self, sides: tuple[int, ...]) -> Iterator[tuple[slice, Array]]:
        """Yield some rows of an image, and their matrices by coil out, coil in, row and column."""
        shifts = (np.arange(1 - side, side) for side in self._window)
        down, across = map(_waves, sides, shifts)
        taps = self._taps @ across.T
        step = max(_CHUNK_ENTRIES // (len(taps) ** 2 * sides[1]), 1)
        for start in range(0, sides[0], step):
            yield slice(start, start + step), down[start : start + step] @ taps


def normalised(maps: Array) -> tuple[Array, Array]:
    """Return the maps scaled to norm 1 at each pixel, and the norms that they had."""
    norms = np.linalg.norm(maps, axis=0)
    return maps / np.maximum(norms, 1e-18), norms


def _signal_subspace(matrix: Array) -> tuple[Array, float]:
    """Split the singular values where the rest spread no wider than those of noise would.

    That width is the Marchenko-Pastur law's, used as by Veraart et al. (2016).
    """
    energies, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    few, many = sorted(matrix.shape)
    energies, ranks = energies[::-1][:few].clip(0), np.arange(few)
    variances = np.cumsum(energies[::-1])[::-1] / ((few - ranks) * (many - ranks))
    widths = 4 * variances * np.sqrt((few - ranks) * (many - ranks))
    noise = float(np.sqrt(variances[np.argmax(energies - energies[-1] <= widths)]))
    least = max(1.5 * noise * (few**0.5 + many**0.5), 0.002 * energies[0] ** 0.5)
    rank = max(int(np.count_nonzero(energies > least**2)), 1)
    return vectors[:, -rank:], noise


def _averaged_projection(basis: Array) -> Array:
    """Return the convolution's taps, by coil out, coil in, and the two shifts."""
    coils, height, width, _ = basis.shape
    projection = np.tensordot(basis, basis.conj(), (3, 3)).transpose(4, 5, 0, 3, 1, 2)
    taps = np.zeros((coils, coils, 2 * height - 1, 2 * width - 1), np.complex64)
    for row, column in np.ndindex(height, width):
        top, left = height - 1 - row, width - 1 - column
        taps[..., top : top + height, left : left + width] += projection[row, column]
    return np.asarray(taps / (height * width))


def _blurred_images(centre: Array, region: tuple[slice, slice], sides: tuple[int, ...]) -> Array:
    """Return the coil images under a blur that hardly rings, so that no sign flips."""
    waves = []
    for part, side in zip(region, sides, strict=True):
        frequencies = np.arange(part.start, part.stop) - side // 2
        reach = min(np.abs(frequencies).max() + 1, 13)
        taper = np.cos(np.pi / 2 * (frequencies / reach).clip(-1, 1)) ** 2
        waves.append(_waves(side, frequencies) * taper.astype(np.float32))
    scaled = centre / (np.abs(centre).max() or 1)
    return np.asarray(waves[0] @ scaled.astype(np.complex64) @ waves[1].T)


def _waves(side: int, frequencies: Array) -> Array:
    """Return the matrix that takes some frequencies to the pixels of one centred axis."""
    turns = np.outer(np.arange(side) - side // 2, frequencies) / side
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)
