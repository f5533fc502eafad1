"""Coil sensitivities and the noise level, from the fully sampled centre of k-space.

The method is ESPIRiT (Uecker et al., 2014). Small windows of k-space, taken over all coils, lie in
a subspace. Averaging the projection onto it over all windows is a convolution, so in the image it
is one small matrix at each pixel, and the sensitivities there are its leading eigenvector.
"""

import numpy as np

from sparsense._typing import Array

_POWER_STEPS = 4
_CHUNK_ENTRIES = 1 << 18


def calibrate(kspace: Array, region: tuple[slice, slice]) -> tuple[Array, float]:
    """Return sensitivities of norm 1 at each pixel, and the noise's standard deviation.

    They carry the phase of a blurred image, which leaves the image to be found nearly real.
    """
    centre = kspace[:, *region].astype(np.complex128)
    window = tuple(min(6, (side + 1) // 2) for side in centre.shape[1:])
    windows = np.lib.stride_tricks.sliding_window_view(centre, window, axis=(1, 2))
    matrix = windows.transpose(0, 3, 4, 1, 2).reshape(len(centre) * window[0] * window[1], -1)
    basis, noise = _signal_subspace(matrix)
    taps = _averaged_projection(basis.reshape(len(centre), *window, -1))
    sides = kspace.shape[1:]
    down, across = (_waves(n, np.arange(1 - w, w)) for n, w in zip(sides, window, strict=True))
    taps = taps @ across.T
    maps = _blurred_images(centre, region, sides)
    step = max(_CHUNK_ENTRIES // (len(centre) ** 2 * sides[1]), 1)
    for rows in (slice(start, start + step) for start in range(0, sides[0], step)):
        matrices = down[rows] @ taps
        for _ in range(_POWER_STEPS):
            maps[:, rows] = (matrices * maps[:, rows]).sum(axis=1)
    return normalised(maps)[0], noise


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
        taps[..., height - 1 - row :, width - 1 - column :][..., :height, :width] += projection[
            row, column
        ]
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
    turns = np.outer(np.arange(side) - side // 2, frequencies) / side
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)
