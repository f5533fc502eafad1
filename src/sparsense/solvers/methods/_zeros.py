"""Giving a proved answer exact zeros off its support.

At the optimum each entry is zero or has ``Aᴴu`` on its bound. Near it one of the two is small, and
their ratio tells which. The rest of x then makes up for what is cleared.
"""

import dataclasses

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._scaled import InBasis
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import magnitudes, parts
from sparsense.solvers.methods._feasible import approach
from sparsense.solvers.methods._metric import Metric
from sparsense.solvers.methods._polish import refit

_RATIOS = (1.0, 1e-2, 1e-4)  # Entries below such a ratio are cleared. The boldest is tried first.
_STEPS = 200
_NEARLY_SQUARE = 0.8  # From this share of the rows, the support's columns are badly conditioned.


def are_wanted(problem: Problem) -> bool:
    """Tell whether the user will see this problem's x. Under a basis, its zeros do not show."""
    return problem.W is None and not isinstance(problem.A, InBasis)


def clear(search: Search) -> None:
    """Replace the answer by the sparsest one near it that the same dual proves optimal."""
    problem, x, count = search.problem, search.point.x, 0
    A, sizes = problem.A, magnitudes(x)
    if not sizes.any():
        return
    ratios = (
        sizes
        / sizes.max()
        / np.maximum(_distance_to_bound(problem, A.backward(search.bound.u)), 1e-12)
    )
    for least in _RATIOS:
        kept, previous = ratios > least, count
        count = int(kept.sum())
        if count == np.count_nonzero(sizes):
            return
        if count == previous:
            continue
        _offer_on_support(search, x, kept)
        if search.point.x is not x:
            return


def _offer_on_support(search: Search, x: Array, kept: Array) -> None:
    """Clear the entries of x that are not kept, make up for them in the others, and offer that."""
    problem, A = search.problem, search.problem.A
    start, count = x * kept, int(kept.sum())
    if problem.penalty:
        search.offer(start)  # Any x is feasible, so nothing needs to be made up for.
        return
    if problem.is_exact:
        if A.explicit and count * parts(A.complex_in) <= A.real_shape[0]:
            start = refit(problem, start, np.flatnonzero(kept))
        elif min(A.shape) > _STEPS and _NEARLY_SQUARE < count / A.shape[0] < 1 / _NEARLY_SQUARE:
            return  # Conjugate gradients would take as many steps as there are rows.
    metric = Metric(4 * A.column_energy)
    search.offer(approach(problem, start, metric, _STEPS, kept)[0])
    if problem.nonnegative and search.point.x is x:
        # Without the signs the fit is much faster, and entries this large stay positive.
        signed = dataclasses.replace(problem, nonnegative=False)
        search.offer(approach(signed, start, metric, _STEPS, start > 1e-4 * start.max())[0])


def likely_support(problem: Problem, x: Array, back: Array) -> Array | None:
    """Mark the support of x, and enough entries with ``Aᴴu`` near its bound for an easy fit."""
    most = 2 * problem.A.shape[0]
    if most >= problem.A.shape[1]:
        return None
    room = _distance_to_bound(problem, back)
    return np.asarray((magnitudes(x) > 0) | (room < np.partition(room, most)[most]))


def _distance_to_bound(problem: Problem, back: Array) -> Array:
    """Return how far each entry of ``Aᴴu`` is from its bound, as a share of that bound."""
    sizes, weights = magnitudes(back, problem.nonnegative), problem.weights
    return np.asarray(1 - np.divide(sizes, weights, np.ones(weights.size), where=weights > 0))
