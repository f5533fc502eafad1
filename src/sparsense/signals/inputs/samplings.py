"""The ways to measure one channel of a signal. Each is an operator with orthonormal rows.

A measurement file names its sampling and stores no matrix, so nothing here may ever change. Every
choice of rows rests on the project's hash and on arithmetic that IEEE 754 rounds exactly.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from sparsense import operators, transforms
from sparsense._hashing import random_uniform
from sparsense._linear import Operator
from sparsense._typing import Array, Bools, Ints
from sparsense.operators.rows import ChosenRows
from sparsense.transforms.base import corner
from sparsense.transforms.wavelets import coarse_sides

Sides = tuple[int, ...]


def _signs(seed: int, purpose: str, count: int) -> Array:
    return np.where(random_uniform(seed, purpose, count) < 0.5, -1, 1).astype(np.float32)


def _by_frequency(sides: Sides, term: Callable[[Array], Array] = np.square) -> Ints:
    """Return the cosine coefficients' positions, in rising order of a sum over the axes."""
    distance = functools.reduce(np.add.outer, [term(np.arange(side) / side) for side in sides])
    return np.argsort(distance, axis=None, kind="stable").astype(np.int64, copy=False)


def _linear(sides: Sides, count: int, _seed: int) -> Operator:
    lowest: Operator = operators.partial_dct(_by_frequency(sides)[:count], sides)
    return lowest


class Folded(Operator):
    """The lowest cosine coefficients, with each higher one folded faintly onto one of them.

    Where an image is smooth, its low frequencies are predictable and the folded ones show through.
    Where it is not, the fold is so faint that little is lost against measuring the low ones alone.
    """

    _orthonormal_rows = True

    def __init__(self, sides: Sides, count: int, seed: int) -> None:
        n = math.prod(sides)
        super().__init__((count, n))
        self._cosines = transforms.dct(sides)
        # Photos hold more energy near the axes, hence the power 1.5 in place of a disc's 2.
        ranks = np.empty(n, np.int32)
        ranks[_by_frequency(sides, lambda f: f * np.sqrt(f))] = np.arange(n)
        hosts = count - 1 - (ranks - count) % (count - count // 2)
        rows = np.where(ranks < count, ranks, hosts)
        ratios = (rows + 1) / (ranks + 1)
        entries = ratios * np.sqrt(ratios)
        entries *= np.where(ranks < count, 1, _signs(seed, "signals/folded", n))
        entries /= np.sqrt(np.bincount(rows, entries**2))[rows]
        columns = np.arange(n + 1, dtype=np.int32)
        self._folds = {
            precision: sparse.csc_array((entries.astype(precision), rows, columns), (count, n))
            for precision in "fd"
        }

    def _forward(self, x: Array) -> Array:
        return np.asarray(self._folds[x.real.dtype.char] @ self._cosines._forward(x))

    def _backward(self, y: Array) -> Array:
        return np.asarray(self._cosines._backward(self._folds[y.real.dtype.char].T @ y))


class Scrambled(Operator):
    """Random cosine coefficients of a signal whose signs were flipped at random."""

    _orthonormal_rows = True

    def __init__(self, sides: Sides, count: int, seed: int) -> None:
        n = math.prod(sides)
        super().__init__((count, n))
        self._signs = _signs(seed, "signals/scrambled", n)
        self._rows = operators.partial_dct(count, n, seed=seed) if count else no_rows(n)

    def _forward(self, x: Array) -> Array:
        return np.asarray(self._rows._forward(x * self._signs))

    def _backward(self, y: Array) -> Array:
        return np.asarray(self._rows._backward(y) * self._signs)


class Multiscale(Operator):
    """A basis's coarse coefficients as they are, then scrambled measurements of its details."""

    _orthonormal_rows = True

    def __init__(self, basis: Operator, coarse: Ints, detail: Ints, count: int, seed: int) -> None:
        super().__init__((count, basis.shape[1]))
        self.basis, self.coarse, self.detail = basis, coarse, detail
        self.scrambled = Scrambled((detail.size,), count - coarse.size, seed)

    def _forward(self, x: Array) -> Array:
        found = self.basis._forward(x)
        return np.concatenate([found[self.coarse], self.scrambled._forward(found[self.detail])])

    def _backward(self, y: Array) -> Array:
        coarse, scrambled = np.split(y, [self.coarse.size])
        return self.assemble(coarse, self.scrambled._backward(scrambled))

    def assemble(self, coarse: Array, detail: Array) -> Array:
        """Return the signal that has these coefficients, and none at finer scales."""
        coefficients = np.zeros(self.shape[1], detail.dtype)
        coefficients[self.coarse], coefficients[self.detail] = coarse, detail
        return self.basis._backward(coefficients)


def _mixed(sides: Sides, count: int, seed: int) -> Operator:
    coarse, detail = np.split(_by_frequency(sides), [min((count + 1) // 2, math.prod(sides) - 1)])
    return Multiscale(transforms.dct(sides), coarse, detail, count, seed)


def _wavelet_scheme(name: str, sides: Sides, count: int, seed: int) -> Operator:
    """Donoho's schemes, with the two scales set by the budget and not by asymptotics.

    The coarse scale is the finest that takes at most half of the measurements. The details end at
    the first scale with four coefficients for each measurement.
    """
    n, deepest = math.prod(sides), max(max(sides).bit_length() - 1, 1)
    sizes = np.array([math.prod(coarse_sides(sides, level)) for level in range(deepest + 1)])
    levels = min(int(np.sum(2 * sizes > count)), deepest)
    finest = max(int(np.sum(sizes >= 4 * count)) - 1, 0)
    scales = np.zeros(sides, np.int8)
    scales[corner(coarse_sides(sides, finest))] = 1
    if n > 1:
        scales[corner(coarse_sides(sides, levels))] = 2
    basis = transforms.wavelet(sides, name, levels=levels)
    return Multiscale(basis, np.flatnonzero(scales == 2), np.flatnonzero(scales == 1), count, seed)


class CentredFourier(Operator):
    """``fftshift(fftn(ifftshift(x), norm="ortho"))[mask]``, with the shifts done as phases."""

    _orthonormal_rows = True

    def __init__(self, mask: Bools) -> None:
        places = np.nonzero(mask)
        super().__init__((places[0].size, mask.size), np.complex128)
        sides = np.array(mask.shape)[:, None]
        frequencies = (places - sides // 2) % sides
        turns = np.sum(frequencies * (sides // 2) % sides / sides, axis=0)
        self._phases = np.exp(2j * np.pi * turns)
        rows = np.ravel_multi_index(tuple(frequencies), mask.shape)
        self._rows = operators.partial_fourier(rows, mask.shape)

    def _forward(self, x: Array) -> Array:
        found = self._rows._forward(x)
        return np.asarray(np.multiply(found, self._phases, dtype=found.dtype))

    def _backward(self, y: Array) -> Array:
        turned = np.multiply(y, self._phases.conj(), dtype=np.result_type(y, np.complex64))
        return np.asarray(self._rows._backward(turned))


def no_rows(n: int) -> Operator:
    """Return the operator with no rows, for a channel that a tiny budget does not reach."""
    return ChosenRows(np.empty(0, np.int64), n)


SEEDED: dict[str, Callable[[Sides, int, int], Operator]] = {
    "folded": Folded,
    "mixed": _mixed,
    "random": Scrambled,
    "linear": _linear,
    "spectrum": functools.partial(_wavelet_scheme, "sym8"),
    "bounded-variation": functools.partial(_wavelet_scheme, "haar"),
    "cartoon": functools.partial(_wavelet_scheme, "sym8"),
}
