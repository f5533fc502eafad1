"""The float64 checks behind every status. Nothing that a method claims is taken on trust.

For any feasible x, and any u and v with ``Aᴴu = Wᴴv`` and ``|v| ≤ weights``::

    Σ weights·|W x|  ≥  Re⟨v, W x⟩  =  Re⟨u, A x⟩  ≥  Re⟨u, y⟩ − noise·‖u‖

When x is non-negative, ``Aᴴu ≤ Wᴴv`` is enough. Without a transform, W is the identity.
"""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import cast, dot, magnitudes, norm

ROUNDED_DATA = 1e-6  # The most that rounding in the data is allowed to explain, relative to ‖y‖.
_PRODUCT_ROUNDING = 1e-14
_ZERO_OBJECTIVE = 1e-12
_NULL_VECTOR = 1e-11
_INSIDE = 1 - 1e-13  # Keeps a bound true after the dual is scaled back to the user's units.


@dataclass(frozen=True, eq=False)
class Point:
    """A candidate answer and what was measured of it."""

    x: Array
    objective: float
    excess: float  # Of the residual over the noise bound.
    feasible: bool


@dataclass(frozen=True, eq=False)
class Bound:
    """A lower bound on the optimum, and the duals that prove it."""

    u: Array
    v: Array | None
    value: float
    leak: float  # The norm of what rounding left of Aᴴu − Wᴴv.


def check_point(problem: Problem, x: Array) -> Point:
    """Measure the objective and the feasibility of x, after clipping it if it must be positive."""
    x = np.maximum(cast(x), 0.0) if problem.nonnegative else cast(x)
    sizes = np.abs(x if problem.W is None else problem.W.forward(x))
    objective = dot(problem.weights, sizes)
    if problem.W is not None:
        # A signal in the transform's null space has an objective of zero, but for rounding.
        rounding = _ZERO_OBJECTIVE * np.abs(x).sum()
        objective *= bool(sizes.sum(where=problem.weights > 0) > rounding)
    excess = max(norm(problem.A.forward(x) - problem.y) - problem.noise, 0.0)
    allowed = max(problem.slack, min(_PRODUCT_ROUNDING * norm(x), ROUNDED_DATA))
    return Point(x, objective, excess, excess <= allowed)


def trivial_bound(problem: Problem) -> Bound:
    """Return the bound of zero, which always holds."""
    v = None if problem.W is None else np.zeros(len(problem.weights), problem.W.out_type)
    return Bound(np.zeros_like(problem.y), v, 0.0, 0.0)


def check_bound(problem: Problem, u: Array, v: Array | None) -> Bound:
    """Scale the duals until they meet their inequalities, and return the bound that they prove."""
    u, weighted = cast(u), problem.weights > 0
    back = problem.A.backward(u)
    if problem.W is None or v is None:
        v = None
        sizes = magnitudes(back, problem.nonnegative)
        leak = norm(sizes[~weighted])
    else:
        v = cast(v) * weighted
        sizes, difference = np.abs(v), back - problem.W.backward(v)
        leak = norm(magnitudes(difference, problem.nonnegative))
    largest = float(np.divide(sizes, problem.weights, np.zeros_like(sizes), where=weighted).max())
    value = dot(problem.y, u) - problem.noise * norm(u)
    complete = (v is None) == (problem.W is None)
    positive = value > _PRODUCT_ROUNDING * norm(u)  # y has norm 1, and less could be rounding.
    if not (complete and positive and largest > 0 and leak <= problem.leak * norm(sizes)):
        return trivial_bound(problem)
    factor = _INSIDE / largest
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
    doubt = point.excess * norm(bound.u) + bound.leak * norm(point.x)
    distance = abs(point.objective - bound.value) + doubt
    return point.feasible and distance <= problem.tol * point.objective


def separates(problem: Problem, u: Array) -> bool:
    """Tell whether ``Aᴴu`` is zero (or not positive, for x ≥ 0), so that no x can move ⟨u, A x⟩."""
    stray = norm(magnitudes(problem.A.backward(u), problem.nonnegative))
    return stray <= max(_NULL_VECTOR, problem.leak / 100) * norm(u)


def proves_infeasible(problem: Problem, u: Array) -> bool:
    """Tell whether u shows that every x misses y by more than the noise bound and rounding."""
    allowed = problem.noise + max(min(problem.tol, ROUNDED_DATA), problem.slack)
    return dot(problem.y, u) > allowed * norm(u) and separates(problem, u)
