"""The method for problems small enough to factor: accurate however badly A is conditioned."""

import contextlib

from scipy import optimize

from sparsense._typing import Array
from sparsense.solvers._maps import decompose
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import TINY, from_pairs, to_pairs
from sparsense.solvers.methods import _conic
from sparsense.solvers.methods._conic_forms import Analysis, ConicForm, Synthesis

_ENTRIES = 1 << 25
_OPERATIONS = 2e11  # In one iteration.
_OVERSHOOT = 30  # Iterations are cheap near the end, and x is more accurate for them.
# Where to start, and where to start again if rounding ends a path early. Sign constraints begin
# violated, and a distant start makes the violation vanish well before the gap does.
_ROOMS = {False: (1.0, 100.0), True: (300.0, 3.0, 30.0)}


def cost(problem: Problem) -> float | None:
    """Return a rough time for this method in seconds, or None if the problem is too large."""
    m, n = problem.A.real_shape
    entries, operations = m * n, m * n * min(m, n)
    if problem.W is not None:
        rows = problem.W.real_shape[0] + n
        entries, operations = entries + rows * n, operations + rows * n * n
    if entries > _ENTRIES or operations > _OPERATIONS:
        return None
    return 0.01 + 25 * operations / 3e10


def solve(search: Search) -> None:
    """Settle whether the measurements can be met, then follow the central path."""
    A, y = search.problem.A, to_pairs(search.problem.y)
    left, values, right = A.factors
    if not search.problem.nonnegative:
        residual = y - left @ (y @ left)
        residual -= left @ (residual @ left)
        closest = from_pairs((y @ left / values) @ right, A.complex_in)
        search.offer_closest(closest, from_pairs(residual, A.complex_out))
    for room in _ROOMS[search.problem.nonnegative]:
        if not search.settled:
            _follow_path(search, room)
        if search.problem.nonnegative and not (search.settled or search.point.feasible):
            with contextlib.suppress(RuntimeError):  # SciPy ran out of iterations.
                _offer_nonnegative_fit(search)


def _offer_nonnegative_fit(search: Search) -> None:
    A, y = search.problem.A, to_pairs(search.problem.y)
    matrix = A.dense()
    x = optimize.nnls(matrix, y, maxiter=10 * matrix.shape[1])[0]
    residual = y - matrix @ x
    used = decompose(matrix[:, x > 0])[0]
    residual -= used @ (residual @ used)
    search.offer_closest(x, from_pairs(residual, A.complex_out))


def _follow_path(search: Search, room: float) -> None:
    problem = search.problem
    form = Synthesis(problem) if problem.W is None else Analysis(problem)
    gap, eta = 1.0, 0 * form.cost
    path = _conic.iterate(form.cost, form.blocks, form.size, room)
    while search.spend(gap) and (point := next(path, None)):
        if abs(point.objective) > 1e15 * form.size:
            return  # The dual is unbounded.
        eta, previous = point.eta, gap
        gap = point.gap / max(abs(point.objective), 1e-3 * form.size, TINY)
        stalling = previous / 2 < gap < 10 * problem.tol
        if (stalling or gap * _OVERSHOOT <= problem.tol) and _offer(search, form, eta):
            return
    _offer(search, form, eta)


def _offer(search: Search, form: ConicForm, eta: Array) -> bool:
    return any(search.offer(*candidate) for candidate in form.candidates(eta))
