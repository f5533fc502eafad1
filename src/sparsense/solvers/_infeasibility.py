"""The check behind ``infeasible``.

If ``Aᴴu = 0`` (or ``Aᴴu ≤ 0``, for x ≥ 0), every x misses y by at least ``⟨y, u⟩ / ‖u‖``. A small
``Aᴴu`` is not enough, since a large x makes up for it. So the check bounds the distance from u to
a vector for which the equation holds, in units that it finds for itself.
"""

import weakref

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers import _balance as balance
from sparsense.solvers._problem import Problem
from sparsense.solvers._scaled import ScaledMap
from sparsense.solvers._vectors import EPSILON, dot, magnitudes, norm

_FACTORED = 2e9  # The most operations to spend on the singular values of A.
_WORTH_CHECKING = 1e-9  # A u with a larger ‖Aᴴu‖ / ‖u‖ is too far from a proof to try.
_NULL_VECTOR = 1e-13  # Without the singular values, that ratio must be below this.
_ITERATED_RANK = 1e-4  # Conjugate gradients do not converge past a smaller singular value.
_CLEAR_RANK = 1e-6  # The rank is beyond doubt if no singular value lies between this and rounding.

# Right-hand sides share their operator's balanced form.
_balanced: weakref.WeakKeyDictionary[ScaledMap, "_Balanced"] = weakref.WeakKeyDictionary()


class _Balanced:
    """A map with even rows and columns, whatever units the search chose."""

    def __init__(self, A: ScaledMap) -> None:
        given = A.in_units(None, None)
        rows, columns = balance.both_units(given, balance.column_units(given))
        fields = {"complex_in": A.complex_in, "complex_out": A.complex_out}
        self.map = ScaledMap(A.source, row_units=rows, column_units=columns, **fields)
        self.rows = np.ones(A.shape[0]) if rows is None else rows
        if A.row_units is not None:
            self.rows = self.rows / A.row_units
        self._matrix = self.map.dense() if A.factoring_cost <= _FACTORED else None
        self._least: float | None = None

    def distance_to_proof(self, u: Array, one_sided: bool) -> float:
        """Bound how far u must move for ``Aᴴu`` to be exactly zero, or exactly not positive."""
        back, rounding = self.map.backward(u), 2 * EPSILON * norm(u)
        if self._matrix is None:
            # Too large to factor. Iterating only gets this close to zero where the rank is clear.
            stray = norm(magnitudes(back, one_sided))
            return stray / _ITERATED_RANK if stray <= _NULL_VECTOR * norm(u) else np.inf
        if not one_sided:
            self._least = self._least or _least_singular_value(self._matrix)
            return (norm(back) + rounding) / self._least
        # The other entries must stay negative while these move to zero.
        pinned, distance = np.zeros(back.size, bool), 0.0
        lengths = linalg.norm(self._matrix, axis=0)
        while (wanted := pinned | (back > -(distance + rounding) * lengths)).sum() > pinned.sum():
            pinned = wanted
            least = _least_singular_value(self._matrix[:, pinned])
            distance = (norm(back[pinned]) + rounding) / least
        return distance


def _least_singular_value(matrix: Array) -> float:
    """Return the smallest singular value that is not zero.

    Those at the level of rounding count as zero only if all the others stand far above them.
    """
    values = linalg.svdvals(matrix)
    kept = values[values > EPSILON * (1 + max(matrix.shape) ** 0.5) * values[0]]
    if not kept.size:
        return np.inf
    is_clear = kept.size == values.size or kept[-1] > _CLEAR_RANK * values[0]
    return float(kept[-1]) if is_clear else EPSILON**2


def least_miss(problem: Problem, u: Array) -> float:
    """Return a distance by which u proves that every x misses y. It is zero if u proves nothing."""
    A = problem.measure
    if not norm(magnitudes(A.backward(u), problem.nonnegative)) <= _WORTH_CHECKING * norm(u):
        return 0.0
    if A not in _balanced:
        _balanced[A] = _Balanced(A)
    form = _balanced[A]
    parts = np.atleast_2d(u * form.rows)
    distances = [form.distance_to_proof(part, problem.nonnegative) for part in parts]
    moved = norm(np.minimum(distances, linalg.norm(parts, axis=1)))  # Zero has Aᴴu = 0 too.
    gain = dot(problem.y, u) - moved * norm(problem.y / form.rows)
    return gain / (norm(u) + moved / form.rows.min()) if gain > 0 else 0.0
