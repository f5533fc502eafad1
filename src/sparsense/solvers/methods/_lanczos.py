"""The largest eigenvalues of a semidefinite map, from a fixed number of products."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._vectors import TINY, dot, norm, probe

SAFETY = 1.05  # The estimates approach the largest eigenvalue from below.
_STEPS = 24  # Each costs a product. Fewer would need a larger safety factor, and so shorter steps.


def largest_eigenvalue(apply: Callable[[Array], Array], size: int, seed: int = 3) -> float:
    """Return a little more than the largest eigenvalue of a real semidefinite map."""
    return max(SAFETY * float(lanczos(apply, size, seed)[0][0]), TINY)


def lanczos(
    apply: Callable[[Array], Array], size: int, seed: int = 3
) -> tuple[Array, Array, Array]:
    """Return Ritz values in falling order, their vectors as rows, and their relative errors."""
    basis = np.zeros((min(_STEPS, size), size))
    vector = probe(size, False, seed)
    diagonal, lengths = [], [norm(vector)]
    for step in range(len(basis)):
        basis[step] = vector / lengths[-1]
        vector = apply(basis[step])
        diagonal.append(dot(vector, basis[step]))
        for _ in range(2):
            vector = vector - (basis[: step + 1] @ vector) @ basis[: step + 1]
        lengths.append(norm(vector))
        if lengths[-1] <= 1e-10 * max(diagonal):
            break
    values, mix = linalg.eigh_tridiagonal(diagonal, lengths[1:-1])
    errors = lengths[-1] * np.abs(mix[-1]) / np.maximum(values, TINY)
    return values[::-1], (mix.T @ basis[: len(values)])[::-1], errors[::-1]
