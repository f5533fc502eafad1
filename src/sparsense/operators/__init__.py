"""Measurement operators, each a SciPy ``LinearOperator``.

The same arguments give the same matrix in every release, up to rounding.
"""

from sparsense._released import moved
from sparsense.operators._hadamard import scrambled_hadamard
from sparsense.operators._partial import partial_dct, partial_fourier, sample_mask
from sparsense.operators.dense import gaussian, rademacher, uniform_spherical

__all__ = [
    "gaussian",
    "partial_dct",
    "partial_fourier",
    "rademacher",
    "sample_mask",
    "scrambled_hadamard",
    "uniform_spherical",
]

moved(__name__, _dense="dense", _rows=("rows", {"Rows": "ChosenRows"}))
