"""Choosing some rows of a square transform, and the operator that they make."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from sparsense._arguments import check_count
from sparsense._hashing import random_words
from sparsense._linear import Operator
from sparsense._typing import Array, Ints
from sparsense.errors import InputError, InputTypeError


def shuffled(count: int, seed: int, purpose: str) -> Ints:
    """Return a permutation of ``range(count)`` that is the same on every machine.

    It sorts random words, which are distinct, so the choice of sorting method does not matter.
    ``purpose`` names the caller, so that two uses of one seed are independent.
    """
    return np.argsort(random_words(seed, purpose, count)).astype(np.int64, copy=False)


def choose_rows(m: int | ArrayLike, count: int, seed: int, purpose: str) -> Ints:
    """Return m of ``count`` rows at random, in rising order, or check the rows that m lists."""
    if np.ndim(m) == 0:
        wanted = check_count(m, "m")
        if wanted > count:
            raise InputError(f"cannot choose m = {wanted} distinct rows out of {count}. Lower m.")
        return np.sort(shuffled(count, seed, purpose)[:wanted])
    rows = np.asarray(m)
    if rows.dtype.kind not in "iu" or rows.ndim != 1 or rows.size == 0:
        raise InputTypeError(
            "m must be a count or a non-empty list of row numbers. "
            "For a boolean mask, pass numpy.flatnonzero(mask)."
        )
    if rows.min() < 0 or rows.max() >= count:
        raise InputError(f"row numbers must be in range({count}), not {rows.min()} to {rows.max()}")
    if np.unique(rows).size < rows.size:
        raise InputError("a row number is listed twice. Average its measurements and list it once.")
    return rows.astype(np.int64)


class ChosenRows(Operator):
    """Distinct rows of a unitary matrix of order ``count``: the identity, unless overridden."""

    _orthonormal_rows = True
    _batched = True

    def __init__(self, rows: Ints, count: int, dtype: DTypeLike = np.float64) -> None:
        super().__init__((rows.size, count), dtype)
        self._rows = rows
        self._count = count

    def _forward(self, x: Array) -> Array:
        return x.take(self._rows, axis=-1)

    def _backward(self, y: Array) -> Array:
        full = np.zeros((*y.shape[:-1], self._count), y.dtype)
        full[..., self._rows] = y
        return full
