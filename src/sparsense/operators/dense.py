"""Random ensembles that are held as a matrix."""

import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.special import ndtri

from sparsense._arguments import check_count
from sparsense._hashing import random_uniform
from sparsense._limits import show_bytes
from sparsense._linear import Operator
from sparsense._typing import Array, Floats
from sparsense.errors import LimitError

MATRIX_BYTES = 2 << 30  # 2 GiB, the largest matrix that is formed.


class Dense(Operator):
    """A real matrix."""

    _matrix: Floats
    _batched = True

    def __init__(self, matrix: Floats) -> None:
        super().__init__((matrix.shape[0], matrix.shape[1]))
        self._matrix = matrix

    def _forward(self, x: Array) -> Array:
        return _multiply(x, self._matrix.T)

    def _backward(self, y: Array) -> Array:
        return _multiply(y, self._matrix)


def _multiply(rows: Array, matrix: Floats) -> Array:
    # NumPy would make a complex copy of the whole matrix for a complex vector.
    product = (
        rows.real @ matrix + 1j * (rows.imag @ matrix) if np.iscomplexobj(rows) else rows @ matrix
    )
    return np.asarray(product, rows.dtype)


def _uniform(m: int, n: int, seed: int, purpose: str) -> Floats:
    """Fill a matrix row by row, so that a larger m only adds rows."""
    m, n = check_count(m, "m"), check_count(n, "n")
    if 8 * m * n > MATRIX_BYTES:
        raise LimitError(
            f"a {m} × {n} matrix takes {show_bytes(8 * m * n)}, past the limit of "
            f"{show_bytes(MATRIX_BYTES)}. Use partial_dct or scrambled_hadamard, which form none."
        )
    return random_uniform(seed, purpose, m * n).reshape(m, n)


def gaussian(m: int, n: int, *, seed: int = 0) -> LinearOperator:
    """Return an m × n matrix of independent normal entries with variance 1/m.

    Parameters
    ----------
    m, n : int
        The number of measurements and the length of the signal.
    seed : int
        Picks the matrix.
    """
    uniform = _uniform(m, n, seed, "operators/gaussian")
    return Dense(ndtri(uniform) / np.sqrt(m))


def uniform_spherical(m: int, n: int, *, seed: int = 0) -> LinearOperator:
    """Return an m × n matrix whose columns are uniform on the unit sphere (Donoho, 2006).

    Parameters
    ----------
    m, n : int
        The number of measurements and the length of the signal.
    seed : int
        Picks the matrix.
    """
    normal = ndtri(_uniform(m, n, seed, "operators/spherical"))
    return Dense(normal / np.linalg.norm(normal, axis=0))


def rademacher(m: int, n: int, *, seed: int = 0) -> LinearOperator:
    """Return an m × n matrix of independent entries ±1/√m.

    Parameters
    ----------
    m, n : int
        The number of measurements and the length of the signal.
    seed : int
        Picks the matrix.
    """
    uniform = _uniform(m, n, seed, "operators/rademacher")
    return Dense(np.where(uniform < 0.5, -1.0, 1.0) / np.sqrt(m))
