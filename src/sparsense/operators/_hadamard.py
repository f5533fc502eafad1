"""The scrambled Hadamard ensemble and its fast transform."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import hadamard
from scipy.sparse.linalg import LinearOperator

from sparsense._arguments import check_count
from sparsense._hashing import random_uniform
from sparsense._typing import Array, Ints
from sparsense.operators.rows import ChosenRows, choose_rows, shuffled

_RADIX = 16  # The order of a factor. Larger ones mean fewer passes, but more arithmetic in each.


@functools.cache
def _block(order: int, kind: str) -> Array:
    return np.asarray(hadamard(order) / np.sqrt(order), kind)


def _transform(x: Array) -> Array:
    """Apply the orthonormal Sylvester-Hadamard matrix along the last axis.

    It is a Kronecker product of small Hadamard matrices, so each factor is one BLAS call that
    transforms the last digit of the index and moves it to the front.
    """
    shape, count = x.shape, x.shape[-1]
    left = count
    while left > 1:
        order = min(left, _RADIX)
        x = _block(order, x.dtype.char) @ x.reshape(-1, count // order, order).swapaxes(1, 2)
        left //= order
    return x.reshape(shape)


class _Hadamard(ChosenRows):
    def __init__(self, rows: Ints, n: int, count: int, seed: int) -> None:
        super().__init__(rows, count)
        self.shape = (rows.size, n)
        self._orthonormal_rows = n == count
        self._columns = shuffled(count, seed, "operators/hadamard/columns")[:n]
        flipped = random_uniform(seed, "operators/hadamard/signs", n) < 0.5
        self._signs = np.where(flipped, -1, 1).astype(np.float32)

    def _forward(self, x: Array) -> Array:
        spread = np.zeros((*x.shape[:-1], self._count), x.dtype)
        spread[..., self._columns] = x * self._signs
        return super()._forward(_transform(spread))

    def _backward(self, y: Array) -> Array:
        gathered: Array = _transform(super()._backward(y)).take(self._columns, axis=-1)
        gathered *= self._signs
        return gathered


def scrambled_hadamard(m: int | ArrayLike, n: int, *, seed: int = 0) -> LinearOperator:
    """Return m rows of a Hadamard matrix with shuffled, randomly negated columns.

    The entries are ±1/√N, where N is the first power of two at or above n, and a product costs
    O(N log N). The rows are orthonormal when n is a power of two.

    Parameters
    ----------
    m : int or array of int
        How many of the N rows to choose at random, or the rows themselves.
    n : int
        The length of the signal.
    seed : int
        Picks the columns, their signs, and the rows when ``m`` is a count.
    """
    n = check_count(n, "n")
    count = 1 << (n - 1).bit_length()
    return _Hadamard(choose_rows(m, count, seed, "operators/hadamard/rows"), n, count, seed)
