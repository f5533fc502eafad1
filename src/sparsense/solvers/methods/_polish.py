"""Finishing an exactly sparse answer: solve on its support, then find a dual that proves it."""

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import (
    cast,
    magnitudes,
    norm,
    parts,
)
from sparsense.solvers.methods._columns import Columns
from sparsense.solvers.methods._dual_search import find_dual


def polish(search: Search, guess: Array, u: Array, steps: int) -> bool:
    """Try to solve an exact problem from a guess whose support is about right."""
    x = _fit_support(search, cast(guess))
    if x is None or (search.problem.nonnegative and x.min() < 0):
        return False
    return search.offer(x) or find_dual(search, x, u, steps)


def _fit_support(search: Search, x: Array) -> Array | None:
    """Return a sparse solution of ``A x = y``, adding the columns that the guess lacks."""
    problem = search.problem
    A, previous = problem.A, np.inf
    most = A.real_shape[0] // parts(A.complex_in)
    chosen = np.flatnonzero(magnitudes(x))
    while 0 < chosen.size <= most:
        columns = Columns(A, chosen)
        values, residual = _least_squares(columns, x.take(chosen, -1), problem.y, problem.slack)
        x, distance = columns.spread(values), norm(residual)
        if distance <= problem.slack:
            # Columns that were chosen in error are left with about the size of the residual.
            needed = magnitudes(values) > 3 * max(distance, 1e-15) / A.column_energy**0.5
            if needed.all() or not needed.any():
                return x
            columns = Columns(A, chosen[needed])
            values = values[..., needed]
            values, residual = _least_squares(columns, values, problem.y, problem.slack)
            return columns.spread(values) if norm(residual) <= problem.slack else x
        if not distance < previous / 2:
            break
        scores = magnitudes(A.backward(cast(residual / distance, A.fast_in_single)))
        extra = min(max((most - chosen.size) // 16, 1), scores.size)
        chosen = np.union1d(chosen, np.argpartition(scores, -extra)[-extra:])
        previous = distance
    return None


def refit(problem: Problem, x: Array, chosen: Array) -> Array:
    """Return the least-squares fit on the chosen entries, starting from x."""
    columns = Columns(problem.A, chosen)
    return columns.spread(_least_squares(columns, x.take(chosen, -1), problem.y, problem.slack)[0])


def _least_squares(columns: Columns, values: Array, y: Array, goal: float) -> tuple[Array, Array]:
    residual, previous = y - columns.forward(values), np.inf
    while goal < (distance := norm(residual)) < previous / 10:
        values = values + columns.solve(columns.backward(residual), goal / distance / 2)
        residual, previous = y - columns.forward(values), distance
    return values, residual
