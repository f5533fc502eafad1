"""Coil compression: the few combinations of many coils that hold nearly all of the signal."""

import numpy as np

from sparsense._typing import Array

_MOST_COILS = 16  # The time grows with their number, and weaker combinations hold little but noise.


def strongest_mixes(values: Array) -> Array:
    """Return orthonormal columns that mix the coils' rows of values, the strongest first."""
    return np.asarray(np.linalg.eigh(values @ values.conj().T)[1][:, ::-1][:, :_MOST_COILS])
