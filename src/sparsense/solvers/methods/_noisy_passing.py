"""The fast path for sparse signals in noise: message passing that converges to the optimum.

With soft thresholding, a fixed point of approximate message passing solves a LASSO problem (Bayati
and Montanari, 2012). It solves ours when the share of the residual that is carried over, which is
the size of the support over m, equals ``1 − noise/‖residual‖``. With a penalty, the threshold is
chosen to match that instead. The steps follow the curvature on the support, not that of all of A.
So on a random-like operator it is several times faster than splitting. On others it soon gives up.
"""

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import TINY, cast, dot, kind, magnitudes, norm, scatter
from sparsense.solvers.methods._feasible import approach
from sparsense.solvers.methods._metric import Metric

_STEPS = 500
_PATIENCE = 25  # Steps without progress before it gives up.
_LARGEST_SUPPORT = 0.7  # As a share of the number of measurements.
_SINGLE_UNTIL = 3e-4  # The gap at which float32 runs out of digits.
_SINGLE_NOISE = 1e-3  # It cannot resolve a smaller residual well enough to get there.
_STEADY = 0.02  # The threshold freezes once the residual's norm changes by less than this.
_DAMPING = 0.25  # Of that norm, which would otherwise swing about its final value.


def solve(search: Search) -> None:
    """Iterate while the gap keeps falling."""
    problem = search.problem
    A, noise, (m, n) = problem.A, problem.noise, problem.A.shape
    if not (A.column_energy and problem.weights.all()) or n < 2:
        return
    single = A.fast_in_single and max(noise, problem.penalty * n**0.5) > _SINGLE_NOISE
    y, weights = cast(problem.y, single), cast(problem.weights, single)
    residual, image = y, 0 * y
    where, values = np.empty(0, np.intp), np.empty((*y.shape[:-1], 0), kind(A.complex_in, single))
    threshold, steady, size, gaps = 0.0, False, np.inf, [1.0]
    while _is_falling(gaps) and search.spend(gaps[-1]):
        previous, size = size, norm(residual)
        if not 0 < size < 3:
            return
        estimate = A.backward(residual / A.column_energy)
        if where.size:
            # The residual is the dual, up to scale.
            stretch = A.column_energy * (magnitudes(estimate, problem.nonnegative) / weights).max()
            objective = dot(weights[where], magnitudes(values))
            gaps.append(problem.estimate_gap(objective, image, residual, float(stretch)))
            if gaps[-1] <= problem.tol and _offer(search, scatter(values, where, n), residual):
                return
        else:
            gaps.append(1.0)

        estimate.T[where] += values.T
        sizes = magnitudes(estimate, problem.nonnegative) / weights
        steady = steady or abs(size - previous) < _STEADY * size
        if not steady:
            threshold = _choose_threshold(problem, sizes, size)
        where = np.flatnonzero(sizes > threshold)
        shrinkage = threshold / sizes[where]
        values = estimate.take(where, -1) * (1 - shrinkage)
        if problem.nonnegative:
            np.maximum(values, 0, out=values)
        if single and problem.tol < gaps[-1] < _SINGLE_UNTIL:
            single, y, weights, values = False, problem.y, problem.weights, cast(values)

        image, old = A.forward(scatter(values, where, n)), image
        if steady:
            residual = residual * (1 - _DAMPING * dot(image - old, residual) / size**2) + y - image
            if problem.penalty:
                residual /= 1 + problem.penalty / (threshold * A.column_energy)
            else:
                residual *= max(1 - noise / (norm(residual) + TINY), 1e-3)
        else:
            slope = where.size - (1 - 1 / problem.width) * float(shrinkage.sum())
            residual = y - image + slope / m * residual


def _choose_threshold(problem: Problem, sizes: Array, residual_norm: float) -> float:
    """Return the threshold at which a fixed point would have the problem's bound or penalty."""
    m, n = problem.A.shape
    if problem.noise:
        share = np.clip(1 - problem.noise / residual_norm, 0, _LARGEST_SUPPORT)
        count = min(int(m * share) + 1, n - 1)
        return max(float(np.partition(sizes, -count - 1)[-count - 1]), TINY)
    # A threshold t that keeps k entries stands for the penalty t·column_energy·(1 − k/m).
    most = min(int(m * _LARGEST_SUPPORT) + 1, n)
    largest = np.sort(np.partition(sizes, -most)[-most:])[::-1]
    least = problem.penalty / problem.A.column_energy
    count = min(int(np.count_nonzero(largest * (1 - np.arange(most) / m) > least)), most - 1)
    return max(float(largest[count]), least / (1 - count / m))


def _is_falling(gaps: list[float]) -> bool:
    if len(gaps) <= 2 * _PATIENCE:
        return True
    return len(gaps) < _STEPS and min(gaps[-_PATIENCE:]) < 0.7 * min(gaps[:-_PATIENCE])


def _offer(search: Search, x: Array, u: Array) -> bool:
    if search.problem.penalty:
        return search.offer(x, u)
    on_support = Metric(4 * search.problem.A.column_energy)
    return search.offer(approach(search.problem, x, on_support, 5, x != 0)[0], u)
