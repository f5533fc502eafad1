"""A matrix M ⪰ A Aᴴ that is easy to invert. It sets the first-order method's steps in u.

The closer M is to ``A Aᴴ``, the less the conditioning of A matters. Where they are equal, the
method is Douglas-Rachford splitting with an exact projection.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._maps import Map
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import (
    cast,
    dot,
    from_pairs,
    is_single,
    norm,
    parts,
    probe,
    to_pairs,
)
from sparsense.solvers.methods._lanczos import SAFETY, lanczos, largest_eigenvalue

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
        return self._join(self._split(r) / self._spectrum, r)

    def length(self, u: Array) -> float:
        """Return ``√⟨u, M u⟩``."""
        return norm(self._split(u) * np.sqrt(self._spectrum))

    def step(self, u: Array, r: Array, stiffness: float, problem: Problem) -> Array:
        """Return the proximal step from u along r.

        It is the w that minimises ``cost(w) − ⟨w, r⟩ + stiffness/2·⟨w − u, M (w − u)⟩``, where the
        cost is ``noise·‖w‖``, or ``penalty/2·‖w‖²``.
        """
        noise, penalty = problem.noise, problem.penalty
        curvature, pull = stiffness * self._spectrum, self._split(r - penalty * u if penalty else r)
        if not noise:
            return u + self._join(pull / (curvature + penalty), u)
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
        count, size = self.basis.shape
        if count == size:
            return self.values
        return np.concatenate([self.values, np.full(size, self.rest)])

    def _split(self, r: Array) -> Array:
        """Return the coordinates on the basis, followed by what the basis leaves."""
        r = cast(to_pairs(r))
        if self.basis is None:
            return r
        inside = r @ self.basis.T
        return inside if inside.size == r.size else np.hstack([inside, r - inside @ self.basis])

    def _join(self, parts: Array, like: Array) -> Array:
        if self.basis is not None:
            inside, rest = np.split(parts, [len(self.basis)], axis=-1)
            parts = inside @ self.basis + (rest if rest.size else 0.0)
        return cast(from_pairs(parts, np.iscomplexobj(like)), is_single(like))


def _gram(A: Map, u: Array) -> Array:
    return to_pairs(A.forward(A.backward(from_pairs(u, A.complex_out))))


def squared_norm(A: Map) -> float:
    """Return a little more than ``‖A‖²``."""
    if A.orthonormal_rows:
        return 1.0
    return largest_eigenvalue(functools.partial(_gram, A), A.real_shape[0])


def cheap_metric(A: Map) -> Metric:
    """Return a metric that costs a few dozen products to find."""
    if A.orthonormal_rows:
        return Metric(1.0)
    return _for_uneven_rows(A) or _for_outliers(A)


def exact_metric(A: Map) -> Metric:
    """Return ``A Aᴴ`` itself, which takes two products for each row of an operator."""
    if A.explicit:
        matrix = A.dense()
        gram = matrix @ matrix.T
    else:
        gram = np.stack([_gram(A, unit) for unit in np.eye(A.real_shape[0])])
    values, vectors = np.linalg.eigh(gram)
    # Dependent rows leave eigenvalues of zero, and any step size will do along those.
    values = np.where(values > 1e-13 * values[-1], values, 1.0)
    return Metric(1.0, np.ascontiguousarray(vectors.T), values)


def _for_uneven_rows(A: Map) -> Metric | None:
    """Return a diagonal metric, if the rows have very different norms."""
    images = (A.forward(probe(A.shape[1], A.complex_in, seed)) for seed in range(_ROW_PROBES))
    energies = np.repeat(sum(np.abs(image) ** 2 for image in images), parts(A.complex_out))
    if not energies.any():
        return None
    low, high = np.quantile(energies[energies > 0], [0.1, 0.99])
    if high < 30 * low:
        return None
    roots = np.sqrt(np.maximum(energies, low / 100))
    return Metric(largest_eigenvalue(lambda u: _gram(A, u / roots) / roots, roots.size) * roots**2)


def _for_outliers(A: Map) -> Metric:
    """Set apart the few eigenvalues that stand far above the rest, as a 0/1 matrix's mean does."""
    rows = A.real_shape[0]
    values, vectors, errors = lanczos(functools.partial(_gram, A), rows)
    converged = np.logical_and.accumulate(errors < 1e-8)[:-1]
    drops = (values[:-1] > 2 * values[1:]) & (values[1:] > 1e-8 * values[0])
    count = np.flatnonzero(converged & drops).max(initial=-1) + 1
    if not count:
        return Metric(SAFETY * float(values[0]) or 1.0)
    basis = vectors[:count]
    # One run sees a repeated eigenvalue only once, so measure what is left afresh.
    rest = largest_eigenvalue(lambda u: _gram(A, u - (basis @ u) @ basis), rows, seed=4)
    return Metric(rest, basis, SAFETY * values[:count])
