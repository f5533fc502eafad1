"""A sketch's design as a SciPy operator."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sparsense._typing import Array, Floats
from sparsense.errors import LimitError
from sparsense.schemes.design import Design

_LONGEST = (1 << 63) - 1


class SketchOperator(LinearOperator):  # type: ignore[misc]
    """The matrix that maps a vector of length n to the counters, applied without forming it."""

    def __init__(self, design: Design) -> None:
        if design.n > _LONGEST:
            raise LimitError(f"no array has n = {design.n} entries. Use a smaller n.")
        super().__init__(np.float64, (design.size, design.n))
        self._design = design

    def _matvec(self, x: Array) -> Array:
        return _by_parts(self._measure, x)

    def _rmatvec(self, y: Array) -> Array:
        return _by_parts(self._correlate, y)

    def _measure(self, x: Floats) -> Floats:
        keys = np.flatnonzero(x)
        counters = np.zeros(self._design.size)
        self._design.add(counters, keys.astype(np.uint64), x[keys])
        return counters

    def _correlate(self, y: Floats) -> Floats:
        return self._design.correlate(y, np.arange(self._design.n, dtype=np.uint64))


def _by_parts(apply: Callable[[Floats], Floats], vector: Array) -> Array:
    """Apply a real map to a real or complex vector."""
    flat = np.asarray(vector).ravel()
    real = apply(flat.real.astype(np.float64))
    return real + 1j * apply(flat.imag.astype(np.float64)) if np.iscomplexobj(flat) else real
