"""Which methods run on a problem, and in what order. Each stops the rest by settling it."""

import weakref
from collections.abc import Callable

from sparsense.solvers._maps import Map
from sparsense.solvers._search import Search
from sparsense.solvers.methods import (
    _interior,
    _loose_bound,
    _message_passing,
    _noisy_passing,
    _splitting,
    _zeros,
)
from sparsense.solvers.methods._metric import Metric, cheap_metric, exact_metric

_INTERIOR_ITERATIONS = 60  # Kept back for the interior-point method.
_WORTH_STARTING = 150
_EXACT_METRIC_ROWS = 4096
_BEFORE_EXACT_METRIC = 1500

# Right-hand sides share their operator's metrics.
_metrics: weakref.WeakKeyDictionary[Map, dict[object, Metric]] = weakref.WeakKeyDictionary()


def _try_sparse(search: Search) -> None:
    problem = search.problem
    if problem.W is None:
        (_noisy_passing if problem.noise else _message_passing).solve(search)


def _try_splitting(search: Search) -> None:
    """Run to the limit, or for a quarter of the time that the interior-point method would take."""
    A, seconds = search.problem.A, _interior.cost(search.problem)
    rows, columns = A.real_shape
    can_factor = rows <= _EXACT_METRIC_ROWS and not A.orthonormal_rows
    first = exact_metric if can_factor and A.explicit and rows <= columns else cheap_metric
    if seconds is not None:
        affordable = int(seconds / 4 / _splitting.cost(search.problem))
        iterations = min(affordable, search.left - _INTERIOR_ITERATIONS)
        if iterations >= _WORTH_STARTING:
            _split(search, first, iterations)
    elif can_factor and first is cheap_metric and search.left > 2 * _BEFORE_EXACT_METRIC:
        # Only a badly conditioned operator takes this long, and only it repays being factored.
        _split(search, first, _BEFORE_EXACT_METRIC)
        _split(search, exact_metric, search.left)
    else:
        _split(search, first, search.left)


def _split(search: Search, make_metric: Callable[[Map], Metric], iterations: int) -> None:
    if search.settled:
        return
    known = _metrics.setdefault(search.problem.A, {})
    if make_metric not in known:
        known[make_metric] = make_metric(search.problem.A)
    _splitting.solve(search, known[make_metric], iterations)


def _try_interior(search: Search) -> None:
    if _interior.cost(search.problem) is not None:
        _interior.solve(search)


METHODS = (_loose_bound.solve, _try_sparse, _try_splitting, _try_interior)


def run(search: Search) -> None:
    """Work on the problem until it is settled or the iterations are spent."""
    for method in METHODS:
        if not search.settled and search.left:
            method(search)
            is_found = search.status == "optimal" and method is not _try_sparse
            if is_found and _zeros.are_wanted(search.problem):
                _zeros.clear(search)
            search.put_back()
