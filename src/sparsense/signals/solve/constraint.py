"""What the measurements demand of a signal: ``‖A x − y‖₂ ≤ radius``, with orthonormal rows."""

from dataclasses import dataclass, replace

import numpy as np

from sparsense._linear import Operator
from sparsense._typing import Array, Bools


def single(values: Array) -> Array:
    """Return a copy in single precision."""
    return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32)


def inner(a: Array, b: Array) -> float:
    """Return the real inner product."""
    return float(np.vdot(a, b).real)


class RowSubset(Operator):
    """Some rows of A, on a series that is extended with samples that A does not see."""

    _orthonormal_rows = True

    def __init__(self, A: Operator, length: int, rows: Bools | None = None) -> None:
        super().__init__((A.shape[0] if rows is None else int(rows.sum()), length), A.dtype)
        self._A, self._rows = A, slice(None) if rows is None else np.flatnonzero(rows)

    def _forward(self, x: Array) -> Array:
        return self._A._forward(x[: self._A.shape[1]])[self._rows]

    def _backward(self, y: Array) -> Array:
        every = np.zeros(self._A.shape[0], y.dtype)
        every[self._rows] = y
        x = self._A._backward(every)
        return np.concatenate([x, np.zeros(self.shape[1] - x.size, x.dtype)])


@dataclass(frozen=True)
class ReweightedProblem:
    """A constraint, a first guess, and where in y each channel after the first begins."""

    A: Operator
    y: Array
    radius: float
    guess: Array
    splits: tuple[int, ...] = ()
    slack = 1e-10  # The share of ‖y‖ by which rounding may leave the constraint unmet.

    def project(self, x: Array) -> Array:
        """Move x, in place, to the nearest signal that fits the measurements."""
        excess = self.A._forward(x)
        excess -= self.y
        if self.radius:
            excess *= 1 - self.radius / max(float(np.linalg.norm(excess)), self.radius)
        x -= self.A._backward(excess)
        return x

    def multiplier(self, x: Array, gradient: Array) -> Array:
        """Return the u for which ``Aᴴu`` equals the gradient, if x is the optimum."""
        return self.A._forward(gradient)

    def in_single(self) -> "ReweightedProblem":
        """Return the problem as the iterations take it."""
        return replace(self, y=single(self.y))

    def keeping(self, rows: Bools) -> "ReweightedProblem":
        """Return the problem with only these rows, and a guess that knows nothing of the others."""
        A, y = RowSubset(self.A, self.A.shape[1], rows), self.y[rows]
        splits = tuple(int(rows[:split].sum()) for split in self.splits)
        return ReweightedProblem(A, y, self.radius * rows.mean() ** 0.5, A._backward(y), splits)

    def remove_constants(self, values: Array) -> tuple[Array, Array]:
        """Return the values less the best fit by a constant in each channel, and the constants."""
        flats = np.split(self.A._forward(np.ones(self.A.shape[1])), self.splits)
        values = values.copy()
        constants = np.zeros(len(flats), values.dtype)
        for index, (flat, own) in enumerate(zip(flats, np.split(values, self.splits), strict=True)):
            if (size := inner(flat, flat)) > self.slack:
                constants[index] = np.vdot(flat, own) / size
                own -= constants[index] * flat
        return values, constants
