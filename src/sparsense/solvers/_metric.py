"""A matrix M ⪰ A Aᴴ that is easy to invert. It sets the first-order method's steps in u.

The closer M is to ``A Aᴴ``, the less the conditioning of A matters. Where they are equal, the
method is Douglas-Rachford splitting with an exact projection.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._maps import Map
from sparsense.solvers._vectors import TINY, cast, dot, from_pairs, is_single, norm, probe, to_pairs

_LANCZOS_STEPS = 24
_SAFETY = 1.05  # Lanczos approaches the largest eigenvalue from below.
_FACTORED_ROWS = 3000
_ROW_PROBES = 16


@dataclass(frozen=True, eq=False)
class Metric:
    """M has the eigenvalues ``values`` on the rows of ``basis``, and ``rest`` on what is left.

    With no basis, ``rest`` may be a whole diagonal.
    """

    rest: float | Array
    basis: Array | None = None
    values: Array | None = None

    def solve(self, r: Array) -> Array:
        """Return ``M⁻¹ r``."""
        return self.step(0 * r, r, 1.0, 0.0)

    def step(self, u: Array, r: Array, stiffness: float, noise: float) -> Array:
        """Minimise ``noise·‖w‖ − ⟨w, r⟩ + stiffness/2·⟨w − u, M (w − u)⟩`` over w."""
        curvature, pull = stiffness * self._spectrum, self._split(r)
        if not noise:
            return u + self._join(pull / curvature, u)
        pull = pull + curvature * self._split(u)
        # w = pull / (curvature + noise / ‖w‖). Newton's method finds ‖w‖ from below.
        length = 0.0
        for _ in range(50):
            divisors = curvature * length + noise
            unit = pull / divisors
            size = norm(unit)
            if size <= 1 + 1e-14:
                break
            length += (size - 1) * size**2 / dot(unit, unit * curvature / divisors)
        return self._join(unit * length, u)

    @functools.cached_property
    def _spectrum(self) -> float | Array:
        if self.basis is None or self.values is None:
            return self.rest
        return np.concatenate([self.values, np.full(self.basis.shape[1], self.rest)])

    def _split(self, r: Array) -> Array:
        """Return the coordinates on the basis, followed by what the basis leaves."""
        r = cast(to_pairs(r))
        if self.basis is None:
            return r
        inside = self.basis @ r
        return np.concatenate([inside, r - inside @ self.basis if self.rest < np.inf else 0 * r])

    def _join(self, parts: Array, like: Array) -> Array:
        if self.basis is not None:
            parts = parts[: len(self.basis)] @ self.basis + parts[len(self.basis) :]
        return cast(from_pairs(parts, np.iscomplexobj(like)), is_single(like))


def choose_metric(A: Map) -> Metric:
    """Return the best metric that is cheap for this operator."""
    if A.orthonormal_rows:
        return Metric(1.0)
    rows, columns = A.real_shape

    def gram(u: Array) -> Array:
        return to_pairs(A.forward(A.backward(from_pairs(u, A.complex_out))))

    if A.explicit and rows <= min(columns, _FACTORED_ROWS):
        matrix = A.dense()
        values, vectors = np.linalg.eigh(matrix @ matrix.T)
        return Metric(1.0, np.ascontiguousarray(vectors.T), np.maximum(values, 1e-8))
    probes = (probe(A.shape[1], A.complex_in, seed) for seed in range(_ROW_PROBES))
    energies = np.repeat(sum(np.abs(A.forward(x)) ** 2 for x in probes), 1 + A.complex_out)
    low, high = np.quantile(energies[energies > 0], [0.1, 0.99]) if energies.any() else (1, 1)
    if high > 30 * low:  # Rows of very different norms.
        energies = np.maximum(energies, low / 100)
        roots = np.sqrt(energies)
        return Metric(largest_eigenvalue(lambda u: gram(u / roots) / roots, rows) * energies)
    # A few eigenvalues often stand far above the rest, such as that of a 0/1 matrix's mean.
    values, vectors, errors = _lanczos(gram, rows)
    apart = np.flatnonzero((values[:-1] > 2 * values[1:]) & np.logical_and.accumulate(errors < 1e-8)[:-1])
    if apart.size == 0 or values[apart[-1] + 1] < 1e-8 * values[0]:
        return Metric(_SAFETY * values[0] or 1.0)
    basis = vectors[: apart[-1] + 1]
    # Lanczos sees a repeated eigenvalue once, so measure what is left afresh.
    rest = largest_eigenvalue(lambda u: gram(u - (basis @ u) @ basis), rows, seed=4)
    return Metric(rest, basis, _SAFETY * values[: len(basis)])


def largest_eigenvalue(apply: Callable[[Array], Array], size: int, seed: int = 3) -> float:
    """Return a little more than the largest eigenvalue of a real semidefinite map."""
    return max(_SAFETY * float(_lanczos(apply, size, seed)[0][0]), TINY)


def _lanczos(
    apply: Callable[[Array], Array], size: int, seed: int = 3
) -> tuple[Array, Array, Array]:
    """Return Ritz values in falling order, their vectors as rows, and their relative errors."""
    basis = np.zeros((min(_LANCZOS_STEPS, size), size))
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
