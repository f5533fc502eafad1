"""The constraint ``‖A x − y‖ ≤ radius`` for an operator whose rows are not orthonormal.

The nearest point that fits is ``x − Aᴴu`` with ``(A Aᴴ + shift) u = A x − y``, where the shift
leaves just the radius. That is solved in the eigenvectors of ``A Aᴴ``: all of them if there are
few rows, and otherwise those that Lanczos steps find.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, optimize

from sparsense._linear import Operator
from sparsense._typing import Array, Floats
from sparsense.signals.solve.constraint import ReweightedProblem
from sparsense.solvers.holdout import fold_uniforms

_NEGLIGIBLE = 1e-13  # An eigenvalue below this share of the largest is rounding.
_MOST_STEPS = 300  # Lanczos keeps a vector for each step.
_FEW_STEPS = 4  # If so few are enough, the rows are nearly orthonormal, and need no matrix.
MOST_DENSE_ROWS = 4096  # The matrix then takes 128 MiB, and its eigenvectors some seconds.


def _shifted(sizes: Floats, parts: Array, radius: float) -> tuple[Array, float]:
    """Return u in the eigenvectors, given the excess in them, and the misfit that none removes."""
    is_real = sizes > _NEGLIGIBLE * sizes.max()
    floor, shift = float(np.linalg.norm(parts[~is_real])), 0.0
    sizes, squares = np.where(is_real, sizes, 0), np.abs(parts) ** 2

    def beyond(log_shift: float) -> float:
        return float(squares @ (1 + sizes * math.exp(-log_shift)) ** -2.0) - radius**2

    if radius > floor:
        least, most = math.log(sizes.max()) + np.array([-60, 40])
        if beyond(most) <= 0:
            return 0 * parts, floor
        if beyond(least) < 0:
            shift = math.exp(optimize.brentq(beyond, least, most, xtol=1e-10))
    return parts * is_real / np.where(is_real, sizes + shift, 1), floor


class Gram:
    """Solves with ``A Aᴴ``, in double precision. ``entries`` returns that matrix, if asked."""

    def __init__(self, A: Operator, entries: Callable[[], Array]) -> None:
        self._A, self._eigen, m = A, None, A.shape[0]
        if (
            m <= MOST_DENSE_ROWS
            and not self._lanczos(fold_uniforms(0, m) - 0.5, 0, 1e-3, _FEW_STEPS)[1]
        ):
            self._eigen = linalg.eigh(entries(), overwrite_a=True, driver="evd")

    def solve(self, excess: Array, radius: float, tol: float) -> Array:
        """Return u."""
        if np.linalg.norm(excess) <= radius:
            return 0 * excess
        if self._eigen is None:
            return self._lanczos(excess, radius, tol, _MOST_STEPS)[0]
        sizes, vectors = self._eigen
        return np.asarray(vectors @ _shifted(sizes, (excess.conj() @ vectors).conj(), radius)[0])

    def misfit(self, y: Array) -> float:
        """Return a lower bound on ``‖A x − y‖`` over all x."""
        if self._eigen is None:
            return 0.0
        return _shifted(self._eigen[0], y.conj() @ self._eigen[1], 0)[1]

    def _lanczos(self, excess: Array, radius: float, tol: float, most: int) -> tuple[Array, bool]:
        norm = float(np.linalg.norm(excess))
        basis = np.empty((most + 1, excess.size), np.result_type(excess, self._A.dtype))
        basis[0], diagonal, beside = excess / norm, [], list[float]()
        for step in range(1, most + 1):
            new = self._A._forward(self._A._backward(basis[step - 1]))
            diagonal.append(np.vdot(basis[step - 1], new).real)
            for _ in range(2):
                new = new - (basis[:step] @ new.conj()).conj() @ basis[:step]
            length = float(np.linalg.norm(new))
            is_last = step == most or length <= _NEGLIGIBLE * max(diagonal)
            if is_last or step < 16 or step % 8 == 0:
                sizes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
                mix = vectors @ _shifted(sizes, norm * vectors[0], radius)[0]
                if (done := length * abs(mix[-1]) <= tol * norm) or is_last:
                    break
            beside.append(length)
            basis[step] = new / length
        return mix @ basis[:step], bool(done)


@dataclass(frozen=True)
class GeneralProblem(ReweightedProblem):
    """A problem whose rows may be anything, and may mix the channels."""

    gram: Gram = field(kw_only=True)
    slack = 1e-6

    def in_single(self) -> ReweightedProblem:
        """Stay in double precision, as small eigenvalues would magnify the rounding."""
        return self

    def _pull(self, x: Array, tol: float) -> Array:
        excess = self.A._forward(x.astype(self.y.dtype)) - self.y
        return self.gram.solve(excess, self.radius, tol)

    def project(self, x: Array) -> Array:
        """Move x, in place, to the nearest signal that fits: roughly, in single precision."""
        x -= self.A._backward(self._pull(x, 1e-8 if x.dtype == self.y.dtype else 1e-2))
        return x

    def multiplier(self, x: Array, gradient: Array) -> Array:
        """Return the pull that undoes a step along the gradient."""
        return -self._pull(x - gradient, 1e-8)

    def remove_constants(self, values: Array) -> tuple[Array, Array]:
        """Return the values less the best fit by a constant in each channel, and the constants."""
        planes, n = len(self.splits) + 1, self.A.shape[1]
        flats = np.column_stack(
            [self.A._forward(np.repeat(e, n // planes)) for e in np.eye(planes)]
        )
        usual = np.linalg.norm(self.A._forward(fold_uniforms(0, n) - 0.5))
        flats *= np.linalg.norm(flats, axis=0) > 1e-9 * usual  # An operator may be blind to them.
        constants = np.linalg.lstsq(flats, values, rcond=1e-9)[0]
        return values - flats @ constants, constants
