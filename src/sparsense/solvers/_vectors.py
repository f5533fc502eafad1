"""Small steps on vectors. A complex vector counts as a real one of twice the length.

In a joint problem a vector is a 2-D array with a row for each column of the user's y. Maps act
along the last axis, and the size of an entry is the Euclidean norm of its column of that array.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from sparsense._typing import Array

EPSILON = 2.0**-52
TINY = 1e-30  # Keeps a divisor off zero, in float32 too. Problems are scaled to about 1.


def dot(a: Array, b: Array) -> float:
    """Return the real inner product."""
    return float(np.vdot(a, b).real)


def norm(a: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(dot(a, a))


def length(a: Array) -> float:
    """Like `norm`, for a vector in the user's units: BLAS does not overflow on the way."""
    return float(linalg.norm(a.ravel(), check_finite=False))


def parts(is_complex: bool) -> int:
    """Return how many real numbers make one number."""
    return 2 if is_complex else 1


def kind(is_complex: bool, single: bool = False) -> np.dtype[Any]:
    """Return the floating-point type of that field and precision."""
    if is_complex:
        return np.dtype(np.complex64 if single else np.complex128)
    return np.dtype(np.float32 if single else np.float64)


def is_single(a: Array) -> bool:
    """Tell whether the array holds float32 or complex64."""
    return a.dtype.char in "fF"


def cast(a: Array, single: bool = False) -> Array:
    """Return the array in single or double precision, without a copy if it is so already."""
    return a.astype(kind(a.dtype.kind == "c", single), copy=False)


def to_pairs(a: Array) -> Array:
    """View complex entries as pairs of reals along the last axis. Real arrays pass through."""
    return np.ascontiguousarray(a).view(a.real.dtype)


def from_pairs(a: Array, is_complex: bool) -> Array:
    """Undo `to_pairs`."""
    return np.ascontiguousarray(a).view(kind(is_complex, is_single(a)))


def clip(a: Array, bounds: Array, one_sided: bool = False) -> Array:
    """Project onto ``|a| ≤ bounds``, or onto ``a ≤ bounds``."""
    clipped: Array
    if a.dtype.kind == "c" or a.ndim == 2:
        clipped = a * (bounds / np.maximum(magnitudes(a, one_sided), bounds + TINY))
        if one_sided:
            np.minimum(clipped, a, out=clipped)
    else:
        clipped = np.minimum(a, bounds)
        if not one_sided:
            np.maximum(clipped, -bounds, out=clipped)
    return clipped


def magnitudes(a: Array, one_sided: bool = False) -> Array:
    """Return what `clip` bounds: the absolute values, or the positive parts."""
    sizes: Array = np.maximum(a, 0) if one_sided else np.abs(a)
    return sizes if a.ndim == 1 else np.sqrt(np.einsum("ij,ij->j", sizes, sizes))


def scatter(values: Array, where: Array, size: int) -> Array:
    """Return the vector that has these values at these places, and zeros elsewhere."""
    whole = np.zeros((*values.shape[:-1], size), values.dtype)
    whole.T[where] = values.T
    return whole


def probe(size: int, is_complex: bool, seed: int) -> Array:
    """Return a random vector with entries of mean zero, the same on every call."""
    return from_pairs(
        np.random.default_rng(seed).random(size * parts(is_complex)) - 0.5, is_complex
    )


def each_row(function: Callable[[Array], Array], a: Array) -> Array:
    """Apply a function of one plain vector, which may reuse its output's memory."""
    return function(a) if a.ndim == 1 else np.array([function(row).copy() for row in a])


def conjugate_gradients(
    apply: Callable[[Array], Array],
    rhs: Array,
    reduction: float,
    steps: int,
    precondition: Callable[[Array], Array] = lambda residual: residual,
) -> Array:
    """Solve a positive semidefinite system until its residual has shrunk by ``reduction``.

    SciPy's version cannot be used: these maps are linear over the reals only.
    """
    solution, direction = np.zeros_like(rhs), np.zeros_like(rhs)
    residual, goal, previous = rhs, reduction * norm(rhs), 1.0
    for _ in range(steps):
        if norm(residual) <= goal:
            break
        smoothed = precondition(residual)
        energy = dot(residual, smoothed)
        direction = smoothed + energy / previous * direction
        image = apply(direction)
        curvature = dot(direction, image)
        if not (energy > 0 and curvature > 1e-14 * dot(direction, direction)):
            break
        solution += energy / curvature * direction
        residual, previous = residual - energy / curvature * image, energy
    return solution
