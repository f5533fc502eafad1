"""Transforms in which signals are sparse, each a SciPy ``LinearOperator``.

``W @ x`` maps a flattened real or complex signal of any size to its coefficients. All but the
finite differences keep energy, so ``W.H @ (W @ x)`` is the signal again.

Each module holds one family. Start at `base`, which they all build on.
"""

from sparsense._released import moved
from sparsense.transforms._curvelet import curvelet
from sparsense.transforms._differences import finite_differences
from sparsense.transforms._gabor import gabor
from sparsense.transforms._spectral import dct, fourier
from sparsense.transforms.wavelets import undecimated_wavelet, wavelet

__all__ = [
    "curvelet",
    "dct",
    "finite_differences",
    "fourier",
    "gabor",
    "undecimated_wavelet",
    "wavelet",
]

moved(__name__, _wavelet="wavelets")
