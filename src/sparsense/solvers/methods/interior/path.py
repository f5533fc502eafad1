"""The method for problems small enough to factor: accurate however badly A is conditioned."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._maps import decompose
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import TINY, each_row, from_pairs, magnitudes, parts, to_pairs
from sparsense.solvers.methods._loose_bound import offer_on_ball
from sparsense.solvers.methods.interior import _conic
from sparsense.solvers.methods.interior._forms import Analysis, ConicForm, Synthesis

_ENTRIES = 1 << 25  # The most to hold in the matrices that it forms.
_OPERATIONS = 2e11  # In one iteration.
_OVERSHOOT = 30  # Iterations are cheap near the end, and x is more accurate for them.
# Where to start, and where to start again if rounding ends a path early. Sign constraints begin
# violated, and a distant start makes the violation vanish well before the gap does.
_ROOMS = {False: (1.0, 100.0), True: (300.0, 3.0, 30.0)}
# A nearly singular A amplifies the rounding in y until no path leads to the sparse answer. Under
# these noise bounds one does, and its dual holds under any bound.
_RELAXED_NOISE = (1e-10, 1e-12, 1e-8)
# Shares of the largest coefficient, below which the others are then tried as exact zeros.
_CUTS = (1e-2, 1e-4, 1e-6, 1e-8)


def cost(problem: Problem) -> float | None:
    """Return a rough time for this method in seconds, or None if the problem is too large."""
    m, n = (problem.count * side for side in problem.A.real_shape)
    entries, operations = m * n, m * n * min(m, n)
    if _form(problem) is Analysis:
        rows = n + (n if problem.W is None else problem.count * problem.W.real_shape[0])
        entries, operations = entries + rows * n, operations + rows * n * n
    if entries > _ENTRIES or operations > _OPERATIONS:
        return None
    return 0.01 + 25 * operations / 3e10


def _form(problem: Problem) -> type[ConicForm]:
    """Choose the dual form where it applies, since it is smaller.

    It does not for a joint non-negative problem, whose dual bounds the norm of a positive part.
    """
    is_plain = problem.W is None and not (problem.nonnegative and problem.count > 1)
    return Synthesis if is_plain else Analysis


def solve(search: Search) -> None:
    """Settle whether the measurements can be met, then follow the central path."""
    A, y = search.problem.A, to_pairs(search.problem.y)
    left, values, right = A.factors
    if not search.problem.nonnegative:
        residual = y - (y @ left) @ left.T
        residual -= (residual @ left) @ left.T
        closest = from_pairs((y @ left / values) @ right, A.complex_in)
        search.offer_closest(closest, from_pairs(residual, A.complex_out))
    for room in _ROOMS[search.problem.nonnegative]:
        if not search.settled:
            _follow_path(search, search.problem, room)
        if search.problem.nonnegative and not search.settled:
            with contextlib.suppress(RuntimeError):  # SciPy ran out of iterations.
                _offer_nonnegative_fit(search)
    is_singular = values.min(initial=1.0) < 1e-4 and not search.problem.penalty
    for noise in _RELAXED_NOISE:
        if is_singular and search.left and not search.settled and search.problem.noise < noise:
            relaxed = dataclasses.replace(search.problem, noise=noise)
            _follow_path(search, relaxed, _ROOMS[relaxed.nonnegative][0])


def _offer_nonnegative_fit(search: Search) -> None:
    """Offer the non-negative least-squares fit, which may prove the problem infeasible."""
    from scipy import optimize  # Slow to load, and few problems get here.

    A, y = search.problem.A, to_pairs(search.problem.y)
    matrix = A.dense()

    def fit(side: Array) -> Array:
        x = optimize.nnls(matrix, side, maxiter=10 * matrix.shape[1])[0]
        residual = side - matrix @ x
        used = decompose(matrix[:, x > 0])[0]
        return np.concatenate([x, residual - used @ (residual @ used)])

    x, residual = np.split(each_row(fit, y), [matrix.shape[1]], axis=-1)
    if not search.offer_closest(x, from_pairs(residual, A.complex_out)):
        search.offer(x)


def _follow_path(search: Search, problem: Problem, room: float) -> None:
    """Follow the central path of ``problem``, which may be a relaxed copy of the search's own."""
    form = _form(problem)(problem)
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
    problem = search.problem
    for x, u, v in form.candidates(eta):
        if search.offer(x, u, v) or (problem.noise and offer_on_ball(search, x)):
            return True
    return form.problem is not problem and any(map(search.offer, _vertices(problem, x)))


def _vertices(problem: Problem, x: Array) -> Iterator[Array]:
    """Yield the least-squares fits in which the smallest coefficients of x are zero."""
    A, W = problem.A, problem.W
    sizes, matrix = magnitudes(x if W is None else W.forward(x)), A.dense()
    for cut in _CUTS:
        is_zero = (sizes <= cut * sizes.max()) & (problem.weights > 0)
        if W is None:
            kept = np.flatnonzero(np.repeat(~is_zero, parts(A.complex_in)))
            basis = (np.arange(matrix.shape[1])[:, None] == kept).astype(float)
        else:
            basis = linalg.null_space(W.dense()[np.repeat(is_zero, parts(W.complex_out))])
        columns, start = matrix @ basis, to_pairs(x) @ basis
        for _ in range(2 if basis.size else 0):
            missed = to_pairs(problem.y) - start @ columns.T
            start = start + linalg.lstsq(columns, missed.T, 1e-13)[0].T
        yield from_pairs(start @ basis.T, A.complex_in)
