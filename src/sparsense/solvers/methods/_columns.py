"""Linear algebra on a few columns of A: fitting x on a support, and correcting a dual u there.

A matrix of columns is always real. It acts on *pairs*, the real and imaginary parts side by side.
"""

import contextlib

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._maps import Map
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import (
    TINY,
    cast,
    conjugate_gradients,
    from_pairs,
    norm,
    scatter,
    to_pairs,
)

_GRADIENT_STEPS = 100  # Columns that need more are too badly conditioned to be the right support.


class Columns:
    """Least squares on some columns of A: by Cholesky if they are at hand, or else iteratively."""

    def __init__(self, A: Map, chosen: Array) -> None:
        self._A, self.chosen = A, chosen
        self._matrix = A.columns(chosen) if A.explicit else None
        self._factor = None
        if self._matrix is not None:
            with contextlib.suppress(linalg.LinAlgError):
                self._factor = linalg.cho_factor(self._matrix.T @ self._matrix, check_finite=False)

    def spread(self, values: Array) -> Array:
        """Return the whole vector that has these values on the chosen entries."""
        return scatter(values, self.chosen, self._A.shape[1])

    def forward(self, values: Array) -> Array:
        """Return the combination of the columns."""
        if self._matrix is None:
            return self._A.forward(self.spread(values))
        return from_pairs(to_pairs(values) @ self._matrix.T, self._A.complex_out)

    def backward(self, u: Array) -> Array:
        """Return the inner products with the columns."""
        if self._matrix is None:
            return self._A.backward(u).take(self.chosen, -1)
        return from_pairs(to_pairs(u) @ self._matrix, self._A.complex_in)

    def solve(self, rhs: Array, reduction: float) -> Array:
        """Apply the inverse of the columns' Gram matrix, roughly. Callers refine in float64."""
        if self._factor is not None:
            solution = linalg.cho_solve(self._factor, to_pairs(rhs).T, check_finite=False).T
            return from_pairs(solution, self._A.complex_in)
        single, size = self._A.fast_in_single and self._matrix is None, norm(rhs) + TINY
        solution = conjugate_gradients(
            lambda values: self.backward(self.forward(values)),
            cast(rhs / size, single),
            max(reduction, 2e-6 if single else 1e-12),
            _GRADIENT_STEPS,
        )
        return size * cast(solution)

    def steer(self, u: Array, targets: Array, accuracy: float) -> Array:
        """Return the nearest u whose inner products with the columns are the targets.

        It refines until they are within ``accuracy``, or a step gains less than a factor of ten.
        """
        previous = np.inf
        while True:
            missed = targets - self.backward(u)
            worst = float(np.abs(missed).max(initial=0.0))
            if not accuracy < worst < previous / 10:
                return u
            u, previous = u + self.forward(self.solve(missed, accuracy / worst / 2)), worst


def clear_free_entries(problem: Problem, u: Array, back: Array) -> Array:
    """Return the nearest u whose ``Aᴴu``, now ``back``, vanishes where the weights are zero.

    The dual's conditions demand that. If x is non-negative, negative entries may stay.
    """
    free = np.flatnonzero(problem.weights == 0)
    if not free.size:
        return u
    back = back.take(free, -1)
    targets = np.minimum(back, 0.0) if problem.nonnegative else np.zeros_like(back)
    return Columns(problem.A, free).steer(u, targets, problem.leak / 1000)
