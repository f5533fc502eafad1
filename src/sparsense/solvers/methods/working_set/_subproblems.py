"""The Lasso on a few columns B of the matrix, in the form that suits a dense or a sparse one.

Everything here is real: a complex entry of x is two neighbouring numbers, and each right-hand side
is a row.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import dot, from_pairs, norm, parts, scatter, to_pairs
from sparsense.solvers.methods.working_set import _sweeps

# Added to the diagonal, as a share of it, so that dependent columns can be factored too.
_RIDGE = 1e-11
LARGEST_GRAM = 8192  # Rows. That is 512 MiB.


class Subproblem(ABC):
    """The chosen columns, and the current values of their entries of x."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.parts = parts(problem.A.complex_in)  # Real numbers in an entry, for each side.
        self.chosen = np.empty(0, np.intp)
        self.values: Array = np.empty((problem.count, 0))
        self.weights: Array = np.empty(0)
        self._y = np.atleast_2d(to_pairs(problem.y))

    def choose(self, chosen: Array, x: Array) -> None:
        """Work on these entries from now on, starting from x, which is zero elsewhere."""
        self.chosen = self._load(chosen)
        self.values = np.atleast_2d(to_pairs(x.take(self.chosen, -1)))
        self.weights = self.problem.weights[self.chosen]
        self._refresh()

    def x(self) -> Array:
        """Return the whole of x, as the rest of the solver holds it."""
        A, sides = self.problem.A, self.problem.y.shape[:-1]
        values = from_pairs(self.values, A.complex_in).reshape(*sides, -1)
        return scatter(values, self.chosen, A.shape[1])

    def residual(self) -> Array:
        """Return ``y − A x``, computed afresh, as the rest of the solver holds it."""
        residual = from_pairs(self._y - self._image(self.values), self.problem.A.complex_out)
        return residual.reshape(self.problem.y.shape)

    def misfit(self) -> float:
        """Return the norm of the residual."""
        return norm(self.residual())

    def sizes(self, values: Array) -> Array:
        """Return the size of each entry."""
        if values.size == self.chosen.size:
            return np.asarray(np.abs(values[0]))
        entries = values.reshape(len(values), -1, self.parts)
        return np.asarray(np.sqrt(np.einsum("ijk,ijk->j", entries, entries)))

    def move_if_better(self, values: Array, penalty: float) -> bool:
        """Move to these values unless that raises the objective, and return whether it did move."""
        old, new = self.sizes(self.values), self.sizes(values)
        # Near the optimum only the change can be computed accurately, not the two objectives.
        rounding = 1e-16 * dot(self.weights, old) if self.problem.width > 1 else 0.0
        allowed = penalty * (dot(self.weights, old - new) + rounding)
        if not self._move(values - self.values, allowed):
            return False
        self.values = values
        return True

    def newton_seconds(self) -> float:
        """Return a rough time for `newton_step`, which is infinite where there is none."""
        count = int(np.count_nonzero(self.values))
        if self.problem.width > 1 or not 0 < count <= LARGEST_GRAM:
            return math.inf
        return 1e-4 + 5e-9 * count**2 + 1e-11 * count**3 + self._gram_seconds(count)

    def newton_step(self, penalty: float) -> Array:
        """Return the step to the optimum of a real x whose support and signs stay as they are."""
        support, step = np.flatnonzero(self.values[0]), np.zeros_like(self.values)
        gram, correlations = self._normal_equations(support)
        slope = correlations - penalty * self.weights[support] * np.sign(self.values[0, support])
        gram.flat[:: support.size + 1] *= 1 + _RIDGE
        try:
            factor = linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return step
        step[0, support] = linalg.cho_solve(factor, slope, check_finite=False)
        return step

    @abstractmethod
    def sweep(self, penalty: float, enough: float, history: Array) -> float:
        """Run coordinate descent. See `_sweeps` for the last two arguments and the result."""

    @abstractmethod
    def sweep_seconds(self) -> float:
        """Return a rough time for one sweep."""

    @abstractmethod
    def _gram_seconds(self, count: int) -> float:
        """Return a rough time to form the Gram matrix of so many of the columns."""

    @abstractmethod
    def _normal_equations(self, support: Array) -> tuple[Array, Array]:
        """Return a new Gram matrix of these columns, and their correlations with the residual."""

    @abstractmethod
    def _load(self, chosen: Array) -> Array:
        """Fetch the columns, and return their numbers in the order in which they are held."""

    @abstractmethod
    def _refresh(self) -> None:
        """Compute from the values what the sweeps keep up to date."""

    @abstractmethod
    def _image(self, values: Array) -> Array:
        """Return ``B values``."""

    @abstractmethod
    def _move(self, step: Array, allowed: float) -> bool:
        """Account for a step, if it adds no more than ``allowed`` to ``½‖B x − y‖²``."""


class DenseSubproblem(Subproblem):
    """Works on the Gram matrix ``BᵀB``, which BLAS forms far faster than sweeps could read B."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._columns: Array = np.empty((0, self._y.shape[1]))  # Bᵀ.
        self._gram: Array = np.empty((0, 0))

    def _load(self, chosen: Array) -> Array:
        """Keep the part of the Gram matrix that is known, and compute only the rest."""
        stays = np.isin(self.chosen, chosen)
        added = np.setdiff1d(chosen, self.chosen, assume_unique=True)
        kept = np.flatnonzero(np.repeat(stays, self.parts))
        known, size = kept.size, chosen.size * self.parts
        columns, gram = np.empty((size, self._y.shape[1])), np.empty((size, size))
        old, new = columns[:known], columns[known:]
        self._columns.take(kept, 0, old, "clip")  # With that mode, `take` needs no buffer.
        new[:] = self.problem.A.columns(added).T
        gram[:known, :known] = self._gram.take(kept, 0).take(kept, 1)
        gram[known:, :known] = new @ old.T
        gram[:known, known:] = gram[known:, :known].T
        gram[known:, known:] = new @ new.T
        self._columns, self._gram = columns, gram
        self._energies = gram.diagonal()[:: self.parts].copy()
        return np.concatenate([self.chosen[stays], added])

    def _refresh(self) -> None:
        self._correlations = (self._y - self._image(self.values)) @ self._columns.T

    def _image(self, values: Array) -> Array:
        return np.asarray(values @ self._columns)

    def _move(self, step: Array, allowed: float) -> bool:
        change = step @ self._gram
        if not dot(step, change / 2 - self._correlations) <= allowed:
            return False
        self._correlations -= change
        return True

    def sweep(self, penalty: float, enough: float, history: Array) -> float:
        return _sweeps.sweep_gram(
            self._gram, self._correlations, self.values, self._energies, self.weights,
            penalty, self.problem.nonnegative, enough, history,
        )  # fmt: skip

    def sweep_seconds(self) -> float:
        return 5e-10 * int(np.count_nonzero(self.values)) * len(self._gram)

    def _gram_seconds(self, count: int) -> float:
        return 0.0

    def _normal_equations(self, support: Array) -> tuple[Array, Array]:
        return self._gram.take(support, 0).take(support, 1), self._correlations[0, support]


class SparseSubproblem(Subproblem):
    """Works on the columns themselves, since their Gram matrix may be far denser than they are."""

    _matrix: Any

    def _load(self, chosen: Array) -> Array:
        self._matrix = matrix = self.problem.A.sparse_columns(chosen)
        filled = np.flatnonzero(np.diff(matrix.indptr))
        energies = np.zeros(matrix.shape[1])
        energies[filled] = np.add.reduceat(matrix.data**2, matrix.indptr[filled])
        self._energies = energies[:: self.parts].copy()
        return chosen

    def _refresh(self) -> None:
        self._residual = np.ascontiguousarray(self._y - self._image(self.values))

    def _image(self, values: Array) -> Array:
        return np.asarray((self._matrix @ values.T).T)

    def misfit(self) -> float:
        return norm(self._residual)

    def _move(self, step: Array, allowed: float) -> bool:
        change = self._image(step)
        if not dot(change, change) / 2 - dot(change, self._residual) <= allowed:
            return False
        self._residual -= change
        return True

    def sweep(self, penalty: float, enough: float, history: Array) -> float:
        matrix = self._matrix
        return _sweeps.sweep_sparse(
            matrix.data, matrix.indices, matrix.indptr, self._residual, self.values,
            self._energies, self.weights, penalty, self.problem.nonnegative, enough, history,
        )  # fmt: skip

    def sweep_seconds(self) -> float:
        return float(self.problem.count * (2e-9 * self._matrix.nnz + 2e-8 * self.chosen.size))

    def _gram_seconds(self, count: int) -> float:
        entries = self._matrix.nnz * count / self.chosen.size
        return float(3e-4 + 2e-8 * entries + 3e-9 * entries**2 / self._matrix.shape[0])

    def _normal_equations(self, support: Array) -> tuple[Array, Array]:
        columns = self._matrix[:, support]
        return (columns.T @ columns).toarray(), self._residual[0] @ columns
