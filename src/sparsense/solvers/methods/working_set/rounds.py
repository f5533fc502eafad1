"""Choosing the few columns that a sparse answer needs, and solving on those alone.

Each round takes one product with the whole matrix. It gives a dual, and shows which columns
correlate most with the residual. Those join the support as the next working set (Massias, Gramfort
and Salmon, 2018). The penalty falls to its goal over the first rounds, which keeps the sets small.
A noise bound is met by searching for the penalty whose answer has that residual.
"""

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import TINY, dot, magnitudes, norm
from sparsense.solvers.methods._columns import clear_free_entries
from sparsense.solvers.methods._feasible import onto_ball
from sparsense.solvers.methods.working_set._descent import Descent
from sparsense.solvers.methods.working_set._subproblems import (
    LARGEST_GRAM,
    DenseSubproblem,
    SparseSubproblem,
)

_ROUNDS = 60
# A round adds this many columns, or a share of the support if that is more. Adding more saves
# products with the whole matrix, but makes the sweeps and the Gram matrix dearer.
_FEWEST_ADDED = 150
_DENSE_GROWTH, _SPARSE_GROWTH = 0.6, 3.0
# Columns this far below their threshold are taken too, in case they cross it during the round.
_SMALLEST_MARGIN, _LARGEST_MARGIN = 0.1, 0.25
_REACH = 0.4  # A round's penalty is at least this share of the best score that was left out.
_SETTLED = 0.1  # New entries, as a share of the support, at which to solve to full accuracy.
_BEST_ACCURACY = 1e-15
_ROUGH = 0.05  # A round cuts the violation to this share, since the next may change the set.
# Below this noise bound the penalty is lost in the rounding of the correlations.
_SMALLEST_NOISE = 1e-6
_SMALLEST_PENALTY = 1e-9  # The same, as a share of the penalty at which x is zero.


def applies(problem: Problem) -> bool:
    """Tell whether the problem has a matrix's columns at hand, and room for noise."""
    has_columns = problem.W is None and (problem.A.explicit or problem.A.is_sparse)
    return has_columns and (problem.penalty > 0 or problem.noise >= _SMALLEST_NOISE)


def solve(search: Search, seconds: float) -> None:
    """Run rounds until the answer is proved, progress ends, or about ``seconds`` are spent."""
    problem = search.problem
    subproblem = (DenseSubproblem if problem.A.explicit else SparseSubproblem)(problem)
    descent = Descent(search, subproblem, seconds)
    x, residual = problem.origin(), problem.y
    if search.start is not None:
        x, residual = search.start, problem.y - problem.A.forward_sparse(search.start)
    penalty, smallest, accuracy, is_converged = problem.penalty, 0.0, problem.tol / 4, False
    for _ in range(_ROUNDS):
        back = search.offer_dual(residual)
        descent.gap = _estimate_gap(search, x, residual)
        is_promising = is_converged or descent.gap <= 2 * problem.tol
        if is_promising and _offer(search, x, residual, back):
            return
        scores = _scores(problem, back)
        highest = max(float(scores.max()), TINY)
        penalty, smallest = penalty or highest, smallest or _SMALLEST_PENALTY * highest
        if is_converged and highest <= penalty * (1 + 10 * accuracy):
            accuracy /= 10  # No column is missing, so the proof needs a better solve.
        expected = penalty
        if problem.noise:  # The penalty is about to move, roughly as the squared residual must.
            expected *= min(problem.noise / max(norm(residual), TINY), 1.0) ** 2
        chosen, best_left_out = _choose(problem, x, scores, expected)
        is_too_large = problem.A.explicit and chosen.size * subproblem.parts > LARGEST_GRAM
        is_rounding = accuracy < _BEST_ACCURACY or penalty < smallest
        if descent.exhausted or is_too_large or is_rounding or not chosen.size:
            break
        subproblem.choose(chosen, x)

        lowest, needed = _REACH * best_left_out, accuracy
        if not _is_support_settled(x, scores, expected):
            needed = max(_ROUGH * min(abs(highest / expected - 1), 1.0), accuracy)
        if problem.noise:
            penalty = descent.meet_bound(penalty, max(lowest, smallest / 2), needed)
            is_converged = needed <= accuracy
        elif lowest > penalty:
            descent.minimise(lowest, _ROUGH, _ROUGH)
            is_converged = False
        else:
            # More accuracy may save a round, so it is worth as much time as a whole product.
            is_converged = descent.minimise(penalty, needed, accuracy, problem.A.cost) <= accuracy
        x, residual = subproblem.x(), subproblem.residual()
    _offer(search, x, residual, search.offer_dual(residual))


def _is_support_settled(x: Array, scores: Array, penalty: float) -> bool:
    """Tell whether so few entries want to join the support that this round may be the last."""
    used = magnitudes(x) > 0
    return bool(np.count_nonzero(scores[~used] > penalty) <= _SETTLED * np.count_nonzero(used))


def _scores(problem: Problem, back: Array) -> Array:
    """Return for each entry the penalty below which it would leave zero, or 0 if it is free."""
    sizes, weights = magnitudes(back, problem.nonnegative), problem.weights
    return np.asarray(np.divide(sizes, weights, np.zeros(weights.size), where=weights > 0))


def _choose(problem: Problem, x: Array, scores: Array, penalty: float) -> tuple[Array, float]:
    """Return the next working set, in rising order, and the best score that is not in it."""
    is_chosen = (magnitudes(x) > 0) | (problem.weights == 0)
    growth = _DENSE_GROWTH if problem.A.explicit else _SPARSE_GROWTH
    most = max(_FEWEST_ADDED, int(growth * np.count_nonzero(is_chosen)))
    # The closer the scores are to their final values, the smaller the margin that they need.
    margin = min(max(scores.max() / penalty - 1, _SMALLEST_MARGIN), _LARGEST_MARGIN)
    candidates = np.flatnonzero(~is_chosen & (scores > (1 - margin) * penalty))
    if candidates.size > most:
        candidates = candidates[np.argpartition(scores[candidates], -most)[-most:]]
    is_chosen[candidates] = True
    return np.flatnonzero(is_chosen), float(scores.max(where=~is_chosen, initial=0.0))


def _estimate_gap(search: Search, x: Array, residual: Array) -> float:
    """Return about the gap that a check of x would find, without taking a product."""
    problem = search.problem
    objective, excess = dot(problem.weights, magnitudes(x)), 0.0
    if problem.penalty:
        objective += problem.misfit_cost(residual)
    else:
        excess = abs(norm(residual) / problem.noise - 1)
    return max(abs(1 - search.bound.value / objective) if objective else 1.0, excess)


def _offer(search: Search, x: Array, residual: Array, back: Array) -> bool:
    """Offer x, scaled to meet any noise bound, and its residual, made valid for free entries."""
    problem = search.problem
    if not problem.weights.all():
        search.offer_dual(clear_free_entries(problem, residual, back))
    return search.offer(x if problem.penalty else onto_ball(problem, x, problem.y - residual))
