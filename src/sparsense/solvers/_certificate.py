"""The float64 checks behind every status. Nothing that a method claims is taken on trust.

For any feasible x, and any u and v with ``Aᴴu = Wᴴv`` and ``|v| ≤ weights``::

    Σ weights·|W x|  ≥  Re⟨v, W x⟩  =  Re⟨u, A x⟩  ≥  Re⟨u, y⟩ − noise·‖u‖

With a penalty λ, the objective has the term ``‖A x − y‖² / 2λ`` and every x is feasible. Since
``‖r‖² / 2λ ≥ Re⟨u, r⟩ − λ‖u‖² / 2`` for any r, the bound is then ``Re⟨u, y⟩ − λ‖u‖² / 2``.

When x is non-negative, ``Aᴴu ≤ Wᴴv`` is enough. Without a transform, W is the identity.

Equations hold only to rounding. What is left of one is charged to the gap at what it could cost,
which is much where A is nearly singular. Only a residual within the precision of y is excused.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._balance import row_sizes, spread
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import EPSILON, cast, dot, from_pairs, magnitudes, norm, to_pairs

ROUNDED_DATA = 1e-6  # The most that rounding in the data is allowed to explain, relative to ‖y‖.
PRODUCT_ROUNDING = 4e-15  # Of one product in float64, relative to its argument.
NOISE_ROUNDING = 1e-6  # As a share of the noise bound.
_ZERO_OBJECTIVE = 1e-12  # Coefficients below this share of x are rounding.
_NEARLY_SINGULAR = 1e-9  # Below it, the singular values that were dropped may matter too.
_INSIDE = 1 - 1e-13  # Keeps a bound true after the dual is scaled back to the user's units.
_GROSS_MISS = 1e-3  # Of a row's own terms. No rounding of y explains so large a miss.
_FACTORED = 1e8  # The most operations to spend on finding how nearly singular A is.


@dataclass(frozen=True, eq=False)
class Point:
    """A candidate answer and what was measured of it."""

    x: Array
    objective: float
    residual: Array
    excess: float  # Of the residual over the noise bound.
    feasible: bool


@dataclass(frozen=True, eq=False)
class Bound:
    """A lower bound on the optimum, and the duals that prove it."""

    u: Array
    v: Array | None
    value: float
    leak: float  # The norm of what rounding left of Aᴴu − Wᴴv.


def check_origin(problem: Problem) -> Point:
    """Measure x = 0, which takes no product."""
    if problem.penalty:
        return Point(problem.origin(), problem.misfit_cost(problem.y), problem.y, 0.0, True)
    excess = max(norm(problem.y) - problem.noise, 0.0)
    return Point(problem.origin(), 0.0, problem.y, excess, excess <= problem.slack)


def check_point(problem: Problem, x: Array) -> Point:
    """Measure the objective and the feasibility of x, after clipping it if it must be positive."""
    x = np.maximum(cast(x), 0.0) if problem.nonnegative else cast(x)
    objective, residual = _objective(problem, x), problem.y - problem.A.forward_sparse(x)
    if problem.penalty:
        if objective or not norm(residual) <= problem.slack:  # Or else it is zero but for rounding.
            objective += problem.misfit_cost(residual)
        return Point(x, objective, residual, 0.0, math.isfinite(objective))
    excess = max(norm(residual) - problem.noise, 0.0)
    rounding = max(problem.rounding, min(PRODUCT_ROUNDING * norm(x), ROUNDED_DATA))
    feasible = excess <= max(problem.slack, rounding)
    if feasible and not problem.noise:
        share = max(ROUNDED_DATA / 10, 10 * problem.slack)
        feasible = not _misses_a_short_row(problem, residual, share)
    if feasible and excess and not problem.noise and problem.weights.any():
        worth = objective or norm(x) * problem.weights.max()
        feasible = _cost_of_repair(problem, residual, excess > rounding) <= problem.tol * worth
    return Point(x, objective, residual, excess, feasible)


def _coefficient_sizes(problem: Problem, x: Array) -> Array:
    return magnitudes(x if problem.W is None else problem.W.forward(x))


def _objective(problem: Problem, x: Array) -> float:
    """A signal in the transform's null space has an objective of zero, but for rounding."""
    sizes, weights = _coefficient_sizes(problem, x), problem.weights
    objective = dot(weights, sizes)
    if problem.W is None or sizes.sum(where=weights > 0) > _ZERO_OBJECTIVE * np.abs(x).sum():
        return objective
    # A large entry that W hardly sees must not pass the others off as rounding.
    uncancelled = row_sizes(problem.W.forward, magnitudes(x).astype(x.dtype), 4)
    return objective if objective > _ZERO_OBJECTIVE * dot(weights, uncancelled) else 0.0


def _cost_of_repair(problem: Problem, residual: Array, beyond_rounding: bool) -> float:
    """Estimate how much the objective would rise if x met the measurements exactly."""
    A, weights, cost = problem.A, problem.weights, 0.0
    if beyond_rounding and A.factoring_cost <= _FACTORED and not A.orthonormal_rows:
        left, values, right = A.factors
        if values.min(initial=1.0) < _NEARLY_SINGULAR:
            return np.inf
        change = from_pairs((to_pairs(residual) @ left / values) @ right, A.complex_in)
        cost = dot(weights, _coefficient_sizes(problem, change))
    if problem.W is None and spread(weights) > 1e4:
        # Even a miss as small as rounding counts in a row that only costly entries reach.
        cheapest = weights.min(where=weights > 0, initial=np.inf)
        reach = row_sizes(A.forward, (1 / np.maximum(weights, cheapest)).astype(A.in_type), 4)
        cost = max(cost, (magnitudes(residual)[reach > 0] / reach[reach > 0]).max(initial=0.0))
    return cost


def trivial_bound(problem: Problem) -> Bound:
    """Return the bound of zero, which always holds."""
    shape = (*problem.y.shape[:-1], len(problem.weights))
    v = None if problem.W is None else np.zeros(shape, problem.W.out_type)
    return Bound(np.zeros_like(problem.y), v, 0.0, 0.0)


def check_bound(problem: Problem, u: Array, v: Array | None, back: Array) -> Bound:
    """Scale the duals until they meet their inequalities, and return the bound that they prove.

    ``back`` is ``Aᴴu``, in double precision.
    """
    weighted = problem.weights > 0
    if problem.W is None or v is None:
        v = None
        sizes = magnitudes(back, problem.nonnegative)
        leak = norm(sizes[~weighted])
        cheapest = problem.weights.min(where=weighted, initial=np.inf)
        if EPSILON * norm(u) > 1e-14 * cheapest * len(sizes) ** 0.5:
            # Aᴴu is a difference of far larger terms, so leave room for their rounding.
            typical = magnitudes(u).astype(u.dtype)
            sizes = sizes + 4 * EPSILON * row_sizes(problem.A.backward, typical, 4)
    else:
        v = cast(v) * weighted
        sizes, difference = magnitudes(v), back - problem.W.backward(v)
        leak = norm(magnitudes(difference, problem.nonnegative))
    largest = float(np.divide(sizes, problem.weights, np.zeros_like(sizes), where=weighted).max())
    value = dot(problem.y, u) - problem.noise * norm(u)
    value -= 2 * EPSILON * dot(np.abs(problem.y), np.abs(u))
    complete = (v is None) == (problem.W is None)
    allowed = max(problem.leak * norm(sizes), PRODUCT_ROUNDING * norm(u))
    if not (complete and value > 0 and leak <= allowed):
        return trivial_bound(problem)
    factor = _INSIDE / largest if largest else math.inf
    if problem.penalty:
        # The bound is a parabola in the factor, whose top may come before the inequalities bind.
        factor = min(factor, value / dot(u, u) / problem.penalty)
        value -= factor * problem.penalty * dot(u, u) / 2
    if not math.isfinite(factor):
        return trivial_bound(problem)
    return Bound(u * factor, None if v is None else v * factor, value * factor, leak * factor)


def relative_gap(point: Point, bound: Bound) -> float:
    """Return the distance between the objective and the bound, relative to the larger.

    A point that misses the measurements may meet the bound by chance, as x = 0 meets the trivial
    one. Its gap is at least its miss.
    """
    gap = abs(point.objective - bound.value) / (max(point.objective, bound.value) or 1.0)
    return gap if point.feasible else max(gap, point.excess)


def proves_optimal(problem: Problem, point: Point, bound: Bound) -> bool:
    """Tell whether the gap is closed, after charging it for what the two checks let pass."""
    if not point.feasible:
        return False
    missed = _cost_of_residual(problem, point, bound)
    room = problem.tol * point.objective - abs(point.objective - bound.value) - missed
    if not bound.leak * norm(point.x) <= room:
        return False
    return not bound.leak or bound.leak * _norm_of_any_better_x(problem, point.objective) <= room


def _cost_of_residual(problem: Problem, point: Point, bound: Bound) -> float:
    """Return how much the objective may owe to a residual that is too large, or is rounded."""
    if problem.is_exact:
        return dot(np.abs(point.residual), np.abs(bound.u))
    if problem.noise:
        return point.excess * norm(bound.u)
    if not point.objective:
        return 0.0
    rounding = problem.rounding * norm(point.x)
    return rounding * (norm(point.residual) + rounding / 2) / problem.penalty


def _norm_of_any_better_x(problem: Problem, objective: float) -> float:
    """Bound the norm of a feasible x with a lower objective. Return 0 if that takes too long."""
    A, W = problem.A, problem.W
    (m, n), p = A.real_shape, (A.real_shape[1] if W is None else W.real_shape[0])
    if (m + p) * n * n > _FACTORED:
        return 0.0
    shares = np.repeat(np.minimum(problem.weights / objective, 1.0), p // problem.weights.size)
    costs = np.diag(shares) if W is None else shares[:, None] * W.dense()
    values = linalg.svdvals(np.vstack([A.dense(), costs]))
    return 3 / float(values[values > PRODUCT_ROUNDING * values[0]].min(initial=np.inf))


def excused_miss(problem: Problem, x: Array, residual: Array) -> float:
    """Return how large a residual like this one the noise bound and rounding in y explain."""
    if problem.noise:
        return problem.noise + max(NOISE_ROUNDING * problem.noise, problem.slack)
    rounding = min(problem.tol, ROUNDED_DATA)
    if _misses_a_short_row(problem, residual, 10 * rounding):
        return problem.slack
    if _misses_a_row_grossly(problem, x, residual):
        return problem.slack
    return max(rounding, problem.slack)


def _misses_a_short_row(problem: Problem, residual: Array, share: float) -> bool:
    """Evening out the columns can hide a short row, whose miss must be small as well."""
    rows = problem.row_norms
    return rows is not None and norm(residual / rows) > share * norm(problem.y / rows)


def _misses_a_row_grossly(problem: Problem, x: Array, residual: Array) -> bool:
    """Where the units are uneven, set each miss against its row's own terms, which needs no units.

    This is the componentwise backward error of Oettli and Prager (1964).
    """
    if problem.row_norms is None:
        return False
    misses, values = magnitudes(residual), magnitudes(problem.y)
    suspects = (values > 100 * problem.rounding) & (misses > _GROSS_MISS * values)
    if not suspects.any():
        return False
    terms = row_sizes(problem.A.forward, magnitudes(x).astype(x.dtype), 4)
    return bool((suspects & (misses > _GROSS_MISS * terms)).any())
