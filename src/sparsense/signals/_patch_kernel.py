"""The inner loop of the image prior: weigh the cosine transform of every patch, and add back.

The transform is separable, so a row of patches is a few short filters along whole rows of pixels.
The basis comes as a tuple because Numba then knows its length, unrolls the filters and vectorises
along the row. No coefficient outlives its row, so memory does not grow with the patch size.
"""

from typing import Any, TypeAlias

import numpy as np

from sparsense._jit import fast_kernel, step
from sparsense._typing import Array

Taps: TypeAlias = tuple[Any, ...]


@step
def _filter_down(taps: Taps, image: Array, top: int, columns: Array) -> None:
    for plane in range(columns.shape[0]):
        for j in range(columns.shape[1]):
            value = taps[0] * image[plane, top, j]
            for tap in range(1, len(taps)):
                value += taps[tap] * image[plane, top + tap, j]
            columns[plane, j] = value


@step
def _filter_across(taps: Taps, columns: Array, found: Array) -> None:
    for plane in range(found.shape[0]):
        for j in range(found.shape[1]):
            value = taps[0] * columns[plane, j]
            for tap in range(1, len(taps)):
                value += taps[tap] * columns[plane, j + tap]
            found[plane, j] = value


@step
def _weigh(found: Array, planes: int, constants: Array, energy: Array) -> None:
    one, above, below = constants[0], constants[1], constants[2]
    last = found.shape[0] - 1
    for j in range(energy.size):
        energy[j] = found[last, j] * found[last, j]
    for plane in range(1, planes):
        for j in range(energy.size):
            energy[j] += found[last - plane, j] * found[last - plane, j]
    for plane in range(planes):
        for j in range(energy.size):
            found[plane, j] *= (one + above * energy[j]) / (one + below * energy[j])


@step
def _spread_across(taps: Taps, found: Array, rows: Array) -> None:
    for plane in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            value = rows[plane, j]
            for tap in range(len(taps)):
                value += taps[len(taps) - 1 - tap] * found[plane, j + tap]
            rows[plane, j] = value


@step
def _spread_down(taps: Taps, rows: Array, top: int, out: Array) -> None:
    for row in range(max(top, 0), min(top + len(taps), out.shape[1])):
        tap = taps[row - top]
        for plane in range(rows.shape[0]):
            target = out[plane, row]
            for j in range(target.size):
                target[j] += tap * rows[plane, j]


@fast_kernel
def weigh_patches(basis: tuple[Taps, ...], image: Array, constants: Array, out: Array) -> None:
    """Add ``Wᴴ diag(w) W`` of the image to ``out``; W gives all but the mean of every patch.

    ``image`` has a margin of ``len(basis) - 1`` pixels that ``out`` lacks. Its first planes, as
    many as ``out`` has, are weighed. Its last planes, as many again and maybe the same ones, give
    the weights: with e their summed squared coefficient, ``w = (1 + above·e) / (1 + below·e)``.
    ``constants`` holds 1, above and below, in the image's precision.
    """
    size = len(basis)
    total, height, width = image.shape
    columns = np.empty((total, width), image.dtype)
    found = np.empty((total, width - size + 1), image.dtype)
    energy = np.empty(width - size + 1, image.dtype)
    rows = np.empty((out.shape[0], out.shape[2]), image.dtype)
    for top in range(height - size + 1):
        for down in range(size):
            _filter_down(basis[down], image, top, columns)
            rows.fill(0)
            for across in range(1 if down == 0 else 0, size):
                _filter_across(basis[across], columns, found)
                _weigh(found, out.shape[0], constants, energy)
                _spread_across(basis[across], found, rows)
            _spread_down(basis[down], rows, top - size + 1, out)
