"""What an MR image is expected to look like: few large coefficients in the undecimated Haar frame.

With W that Parseval frame and a gain g below 1 for each coefficient, ``D = Wᵀ diag(g) W`` removes
noise. It is the proximal map of the penalty ``⟨x, (D⁻¹ − I) x⟩``. Real and imaginary parts have
gains of their own, since the sensitivities take up the smooth phase and leave little in the second.
"""

import numpy as np

from sparsense._typing import Array

NAME = "undecimated Haar wavelets"
_SHIFTS = (1, 2)  # The distance between the pixels that each level compares.
_LEVEL_RATIO = 0.35  # A coarser level's threshold, relative to the finer one's.
_MOST_GAIN = 1 - 1e-4  # This bounds the condition number of the last problem.
# More sharing keeps lone noise from passing for detail, and blurs the line between the two.
_FROM_DIRECTIONS, _FROM_OTHER_PART, _FROM_NEIGHBOURS = 0.25, 0.11, 0.2
_TOTAL_SHARE = (1 + _FROM_DIRECTIONS) * (1 + _FROM_OTHER_PART) * (1 + 2 * _FROM_NEIGHBOURS) ** 2


def analyse(image: Array) -> list[Array]:
    """Return each level's three details, then the coarse image, as real and imaginary planes.

    Several images may be stacked on a first axis.
    """
    coarse, bands = np.stack([image.real, image.imag]), []
    for shift in _SHIFTS:
        low, high = _split(coarse / 4, shift, -2)
        coarse, *details = *_split(low, shift, -1), *_split(high, shift, -1)
        bands.append(np.stack(details))
    return [*bands, coarse[None]]


def synthesise(bands: list[Array]) -> Array:
    """Apply the adjoint of `analyse`, which undoes it."""
    coarse = bands[-1][0]
    for shift, details in zip(_SHIFTS[::-1], bands[-2::-1], strict=True):
        low, high = _join(coarse, details[0], shift, -1), _join(details[1], details[2], shift, -1)
        coarse = _join(low, high, shift, -2) / 4
    image = np.empty(coarse.shape[1:], np.result_type(coarse, np.complex64))
    image.real, image.imag = coarse
    return image


def gains(bands: list[Array], threshold: float) -> list[Array]:
    """Return the gains 1 − threshold² / energy, or 0 if that is negative (non-negative garrote)."""
    found = []
    for level, band in enumerate(bands):
        # A coefficient's energy takes in a little of that in the other directions, in the other
        # of the real and imaginary parts, and next to it. The threshold grows by the same sums.
        energy = band * band
        energy += _FROM_DIRECTIONS * energy.mean(axis=0)
        energy += _FROM_OTHER_PART * energy[:, ::-1]
        for axis in -2, -1:
            energy += _FROM_NEIGHBOURS * (np.roll(energy, 1, axis) + np.roll(energy, -1, axis))
        square = _TOTAL_SHARE * (threshold * _LEVEL_RATIO**level) ** 2
        energy.clip(square, square / (1 - _MOST_GAIN), out=energy)
        found.append(1 - np.divide(square, energy, out=energy))
    return found


def shrink(bands: list[Array], factors: list[Array]) -> Array:
    """Return the image whose coefficients were scaled, which overwrites the bands."""
    for band, factor in zip(bands, factors, strict=True):
        band *= factor
    return synthesise(bands)


def _split(planes: Array, shift: int, axis: int) -> tuple[Array, Array]:
    moved = np.roll(planes, shift, axis)
    return planes + moved, planes - moved


def _join(low: Array, high: Array, shift: int, axis: int) -> Array:
    return np.asarray(low + high + np.roll(low - high, -shift, axis))
