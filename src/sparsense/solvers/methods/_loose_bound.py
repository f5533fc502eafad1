"""Problems whose answer is zero or tiny: a very large penalty, or a noise bound just below ``‖y‖``.

Under such a bound the objective is a small difference of large terms, and the general methods lose
their digits. But the answer is simple: as the bound falls below ``‖y‖``, x first uses only the
column that correlates best with y. The dual is a multiple of the residual, which is known to full
precision.
"""

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import magnitudes, norm, scatter
from sparsense.solvers.methods._feasible import onto_ball

# As a share of ‖y‖. Under a lower bound one column is rarely enough, and a try costs five products.
_LOOSE = 0.999


def solve(search: Search) -> None:
    """Try x = 0 with a penalty, and a single non-zero entry if the bound is loose enough."""
    problem = search.problem
    if problem.W is not None or not problem.weights.all():
        return
    if problem.penalty and not (problem.A.explicit or problem.A.is_sparse):
        search.offer(None, problem.y)  # On a matrix, the working-set method starts with this.
    if problem.noise < _LOOSE * norm(problem.y):
        return
    back = problem.A.backward(problem.y)
    if problem.nonnegative:
        back = np.maximum(back, 0.0)
    best = np.argmax(magnitudes(back) / problem.weights, keepdims=True)
    offer_on_ball(search, scatter(back.take(best, -1), best, problem.weights.size))


def offer_on_ball(search: Search, x: Array) -> bool:
    """Offer the multiple of x that just meets the noise bound, with its residual as the dual."""
    problem = search.problem
    x = onto_ball(problem, x, problem.A.forward(x))
    residual = problem.y - problem.A.forward(x) if problem.W is None else None
    return search.offer(x, residual)
