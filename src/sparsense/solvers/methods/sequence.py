"""Which methods run on a problem, and in what order. Each stops the rest by settling it.

The cheap and specialised methods come first, and return at once from a problem that is not of their
kind. The interior-point method comes last: it is the surest, but must form and factor the matrix.
Its estimated time is the budget of the methods before it. A *metric* is the preconditioner of
splitting: the exact one factors ``A Aᴴ``, and the cheap one needs only products.
"""

import math
import weakref
from collections.abc import Callable

from sparsense.solvers._maps import Map
from sparsense.solvers._search import Search
from sparsense.solvers.methods import (
    _loose_bound,
    _message_passing,
    _noisy_passing,
    _splitting,
    _zeros,
)
from sparsense.solvers.methods._metric import Metric, cheap_metric, exact_metric
from sparsense.solvers.methods.interior import path as interior
from sparsense.solvers.methods.working_set import rounds as working_set

_INTERIOR_ITERATIONS = 60  # Kept back for the interior-point method.
_WORTH_STARTING = 150  # Splitting rarely finishes in fewer iterations.
_EXACT_METRIC_ROWS = 4096  # The exact metric takes memory as the square of the rows.
_BEFORE_EXACT_METRIC = 1500  # Iterations with the cheap metric, which is enough for most operators.

# Right-hand sides share their operator's metrics.
_metrics: weakref.WeakKeyDictionary[Map, dict[object, Metric]] = weakref.WeakKeyDictionary()


def _interior_seconds(search: Search) -> float | None:
    """Return a rough time for the interior-point method, or None if it is not going to run."""
    seconds = interior.cost(search.problem)
    return None if seconds is None or seconds > search.factoring_seconds else seconds


def _try_working_set(search: Search) -> None:
    """Run for at most about the time that the interior-point method would take."""
    if working_set.applies(search.problem):
        working_set.solve(search, _interior_seconds(search) or math.inf)


def _try_message_passing(search: Search) -> None:
    problem = search.problem
    if problem.W is None:
        (_message_passing if problem.is_exact else _noisy_passing).solve(search)


def _try_splitting(search: Search) -> None:
    """Run to the limit, or for a quarter of the time that the interior-point method would take."""
    A, seconds = search.problem.A, _interior_seconds(search)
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
    if _interior_seconds(search) is not None:
        interior.solve(search)


METHODS = (
    _loose_bound.solve,
    _try_working_set,
    _try_message_passing,
    _try_splitting,
    _try_interior,
)
_WITHOUT_EXACT_ZEROS = (_try_splitting, _try_interior)


def run_working_set(search: Search) -> None:
    """Run only the method to which the sizes of the columns make no difference."""
    if not search.settled:
        _try_working_set(search)


def run(search: Search) -> None:
    """Work on the problem until it is settled or the iterations are spent."""
    for method in METHODS:
        if not search.settled and search.left:
            method(search)
            needs_zeros = search.status == "optimal" and method in _WITHOUT_EXACT_ZEROS
            if needs_zeros and _zeros.are_wanted(search.problem):
                _zeros.clear(search)
            search.restore_unreachable()
