"""Measurement operators, each a SciPy ``LinearOperator``.

The same arguments give the same matrix in every release, up to rounding, so a seed can be stored
in place of a matrix. The numbers come from SplitMix64, started from the SHA-256 of the seed and a
label for the operator, and not from NumPy's generators. With the same seed and n, a larger m keeps
the rows of a smaller one, apart from the scaling of the dense ensembles.

`dense` holds the random matrices. The fast operators are chosen rows (`rows`) of a Fourier or
cosine transform (`_partial`) or of a Hadamard matrix (`_hadamard`).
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
