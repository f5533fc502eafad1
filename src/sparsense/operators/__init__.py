"""Measurement operators, each a SciPy ``LinearOperator``.

The same arguments give the same matrix in every release, up to rounding.
"""

from sparsense.operators._dense import gaussian, rademacher, uniform_spherical
from sparsense.operators._hadamard import scrambled_hadamard
from sparsense.operators._partial import partial_dct, partial_fourier, sample_mask

__all__ = [
    "gaussian",
    "partial_dct",
    "partial_fourier",
    "rademacher",
    "sample_mask",
    "scrambled_hadamard",
    "uniform_spherical",
]
