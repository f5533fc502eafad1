"""Which methods run on a problem, and in what order. Each stops the rest by settling it."""

import weakref

from sparsense.solvers import _interior, _message_passing, _splitting
from sparsense.solvers._maps import Map
from sparsense.solvers._metric import Metric, choose_metric
from sparsense.solvers._search import Search

_INTERIOR_ITERATIONS = 60  # Kept back for the interior-point method.
_WORTH_STARTING = 150

_metrics: weakref.WeakKeyDictionary[Map, Metric] = weakref.WeakKeyDictionary()


def _try_sparse(search: Search) -> None:
    problem = search.problem
    if problem.W is None and not problem.noise:
        _message_passing.solve(search)


def _try_splitting(search: Search) -> None:
    """Run to the limit, or for a third of the time that the interior-point method would take."""
    A, iterations = search.problem.A, search.left
    if (seconds := _interior.cost(search.problem)) is not None:
        affordable = int(seconds / 3 / _splitting.cost(search.problem))
        iterations = min(affordable, iterations - _INTERIOR_ITERATIONS)
        if iterations < _WORTH_STARTING:
            return
    if A not in _metrics:
        _metrics[A] = choose_metric(A)
    _splitting.solve(search, _metrics[A], iterations)


def _try_interior(search: Search) -> None:
    if _interior.cost(search.problem) is not None:
        _interior.solve(search)


METHODS = (_try_sparse, _try_splitting, _try_interior)


def run(search: Search) -> None:
    """Work on the problem until it is settled or the iterations are spent."""
    for method in METHODS:
        if not search.settled and search.left:
            method(search)
