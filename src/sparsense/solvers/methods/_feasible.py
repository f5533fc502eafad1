"""Moving a point that almost meets the measurements until it meets them, or comes closest."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import cast, dot, norm
from sparsense.solvers.methods._metric import Metric

_STATIONARY = 1e-14  # A gradient below this share of the residual is rounding.


def approach(
    problem: Problem, x: Array, metric: Metric, steps: int, free: Array | None = None
) -> tuple[Array, Array]:
    """Descend on the residual, weighed by the metric, until it is within the noise bound.

    Only the entries marked ``free`` move. Returns the point and its residual ``y − A x``.
    """
    descend = _projected_gradients if problem.nonnegative else _conjugate_gradients
    x = np.maximum(cast(x), 0.0) if problem.nonnegative else cast(x)
    residual = problem.y - problem.A.forward(x)
    path = descend(problem, x, residual, metric, 1.0 if free is None else free)
    for _ in range(steps):
        if norm(residual) <= problem.noise + problem.slack / 2:
            break
        moved, left = next(path, (x, residual))
        if moved is x:
            break
        if norm(left) < problem.noise:
            share = _crossing(residual, left - residual, problem.noise)
            return x + share * (moved - x), residual + share * (left - residual)
        x, residual = moved, left
    return x, residual


def closest(problem: Problem, x: Array, metric: Metric, steps: int) -> tuple[Array, Array]:
    """Like `approach`, with a residual that is accurate enough to prove that none is smaller."""
    x, residual = approach(problem, x, metric, steps)
    if problem.nonnegative:
        # Conjugate gradients keep a tiny residual orthogonal to the columns in use.
        unsigned = dataclasses.replace(problem, nonnegative=False)
        refined, left = approach(unsigned, x, metric, steps, x > 0)
        if refined.min() >= 0:
            return refined, left
    return x, residual


def onto_ball(problem: Problem, x: Array, image: Array) -> Array:
    """Return the least multiple of x that is within the noise bound, given ``A x``.

    If there is none, the result is not feasible.
    """
    return x * _crossing(problem.y, -image, problem.noise)


def _crossing(start: Array, change: Array, radius: float) -> float:
    """Return the first t at which ``start + t·change`` enters the ball."""
    outside, inward = dot(start, start) - radius**2, -dot(start, change)
    divisor = inward + max(inward**2 - outside * dot(change, change), 0.0) ** 0.5
    return float(outside / divisor) if divisor > 0 else 0.0


def _conjugate_gradients(
    problem: Problem, x: Array, residual: Array, metric: Metric, free: Array | float
) -> Iterator[tuple[Array, Array]]:
    direction, previous = np.zeros_like(x), 1.0
    while True:
        weighed = metric.solve(residual)
        gradient = free * problem.A.backward(weighed)
        energy = dot(gradient, gradient)
        if energy <= (_STATIONARY * norm(weighed)) ** 2:
            return
        direction, previous = gradient + energy / previous * direction, energy
        image = problem.A.forward(direction)
        length = energy / dot(image, metric.solve(image))
        x, residual = x + length * direction, residual - length * image
        yield x, residual


def _projected_gradients(
    problem: Problem, x: Array, residual: Array, metric: Metric, free: Array | float
) -> Iterator[tuple[Array, Array]]:
    """Nesterov's method, restarted when it turns back (O'Donoghue and Candès, 2015)."""
    ahead, residual_ahead, age = x, residual, 0
    while True:
        gradient = free * problem.A.backward(metric.solve(residual_ahead))
        moved = np.maximum(ahead + gradient, 0.0)
        if norm(moved - ahead) <= _STATIONARY * norm(residual_ahead) / 10:
            return
        left = problem.y - problem.A.forward(moved)
        age = age + 1 if dot(moved - ahead, moved - x) > 0 else 0
        momentum = age / (age + 3)
        ahead, residual_ahead = moved + momentum * (moved - x), left + momentum * (left - residual)
        x, residual = moved, left
        yield x, residual
