"""Finishing an exactly sparse answer: solve on its support, then find a dual that proves it."""

import contextlib

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._maps import Map
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import (
    TINY,
    cast,
    clip,
    conjugate_gradients,
    dot,
    from_pairs,
    norm,
    to_pairs,
)

_GRADIENT_STEPS = 100


class Columns:
    """Least squares on some columns of A: by Cholesky if they are at hand, or else iteratively."""

    def __init__(self, A: Map, chosen: Array) -> None:
        self._A, self.chosen = A, chosen
        self._matrix = A.columns(chosen) if A.explicit else None
        self._factor = None
        if self._matrix is not None:
            with contextlib.suppress(linalg.LinAlgError):
                self._factor = linalg.cho_factor(self._matrix.T @ self._matrix, check_finite=False)

    def spread(self, values: Array) -> Array:
        """Return the whole vector that has these values on the chosen entries."""
        x = np.zeros(self._A.shape[1], values.dtype)
        x[self.chosen] = values
        return x

    def forward(self, values: Array) -> Array:
        """Return the combination of the columns."""
        if self._matrix is None:
            return self._A.forward(self.spread(values))
        return from_pairs(self._matrix @ to_pairs(values), self._A.complex_out)

    def backward(self, u: Array) -> Array:
        """Return the inner products with the columns."""
        if self._matrix is None:
            return self._A.backward(u)[self.chosen]
        return from_pairs(to_pairs(u) @ self._matrix, self._A.complex_in)

    def solve(self, rhs: Array, reduction: float) -> Array:
        """Apply the inverse of the columns' Gram matrix, roughly. Callers refine in float64."""
        if self._factor is not None:
            solution = linalg.cho_solve(self._factor, to_pairs(rhs), check_finite=False)
            return from_pairs(solution, self._A.complex_in)
        single, size = self._A.fast_in_single and self._matrix is None, norm(rhs) + TINY
        solution = conjugate_gradients(
            lambda values: self.backward(self.forward(values)),
            cast(rhs / size, single),
            max(reduction, 2e-6 if single else 1e-12),
            _GRADIENT_STEPS,
        )
        return size * cast(solution)

    def steer(self, u: Array, targets: Array, accuracy: float) -> Array:
        """Return the nearest u whose inner products with the columns are the targets."""
        previous = np.inf
        while True:
            missed = targets - self.backward(u)
            worst = float(np.abs(missed).max(initial=0.0))
            if not accuracy < worst < previous / 10:
                return u
            u, previous = u + self.forward(self.solve(missed, accuracy / worst / 2)), worst


def polish(search: Search, guess: Array, u: Array, steps: int) -> bool:
    """Try to solve an exact problem from a guess whose support is about right."""
    x = _fit_support(search, cast(guess))
    if x is None or (search.problem.nonnegative and x.min() < 0):
        return False
    return search.offer(x) or _find_dual(search, x, u, steps)


def _fit_support(search: Search, x: Array) -> Array | None:
    """Return a sparse solution of ``A x = y``, adding the columns that the guess lacks."""
    problem = search.problem
    A, previous = problem.A, np.inf
    most = A.real_shape[0] >> A.complex_in
    chosen = np.flatnonzero(x)
    while 0 < chosen.size <= most:
        columns = Columns(A, chosen)
        values, residual = _least_squares(columns, x[chosen], problem.y, problem.slack)
        x, distance = columns.spread(values), norm(residual)
        if distance <= problem.slack:
            # Columns that were chosen in error are left with about the size of the residual.
            needed = np.abs(values) > 3 * max(distance, 1e-14) / A.column_energy**0.5
            if needed.all() or not needed.any():
                return x
            columns = Columns(A, chosen[needed])
            values, residual = _least_squares(columns, values[needed], problem.y, problem.slack)
            return columns.spread(values) if norm(residual) <= problem.slack else x
        if not distance < previous / 2:
            break
        scores = np.abs(A.backward(cast(residual / distance, A.fast_in_single)))
        extra = min(max((most - chosen.size) // 16, 1), scores.size)
        chosen = np.union1d(chosen, np.argpartition(scores, -extra)[-extra:])
        previous = distance
    return None


def _least_squares(columns: Columns, values: Array, y: Array, goal: float) -> tuple[Array, Array]:
    residual, previous = y - columns.forward(values), np.inf
    while goal < (distance := norm(residual)) < previous / 10:
        values = values + columns.solve(columns.backward(residual), goal / distance / 2)
        residual, previous = y - columns.forward(values), distance
    return values, residual


class _Overshoot:
    """How far ``Aᴴu`` is from its targets on the support, and from a shrunken box elsewhere."""

    def __init__(self, pinned: Array, targets: Array, bounds: Array, one_sided: bool) -> None:
        self._pinned, self._one_sided = pinned, one_sided
        self.bounds = bounds.copy()
        self.bounds[pinned] = 0
        self._centres = np.zeros(len(bounds), targets.dtype)
        self._centres[pinned] = targets
        self._is_pinned = np.zeros(len(bounds), bool)
        self._is_pinned[pinned] = True

    def outside(self, back: Array) -> Array:
        """Return a mask of the entries that count."""
        mask: Array = (back if self._one_sided else np.abs(back)) > self.bounds
        mask[self._pinned] = True
        return mask

    def at(self, back: Array, where: Array) -> Array:
        """Return the overshoot of the entries ``where``, whose values are ``back``."""
        allowed = clip(back, self.bounds[where], self._one_sided)
        return back - np.where(self._is_pinned[where], self._centres[where], allowed)


def _find_dual(search: Search, x: Array, u: Array, steps: int) -> bool:
    """Look for u with ``Aᴴu = weights·sign(x)`` on the support and within the weights elsewhere.

    Nonlinear conjugate gradients aim at a box smaller than the true one, so a rough answer has room
    for the exact correction on the support. The margin narrows whenever progress stalls.
    """
    problem = search.problem
    A, weights, single = problem.A, problem.weights, problem.A.fast_in_single
    pinned = np.flatnonzero((x != 0) | (weights == 0))
    targets = weights[pinned] * np.sign(x[pinned])
    columns = Columns(A, pinned)
    accuracy = problem.tol / 3 * weights[pinned].min() or problem.leak * problem.tol**0.5
    spill = 3 * (pinned.size / max(A.shape[0] - pinned.size, 1)) ** 0.5
    margin = 0.2
    box = _Overshoot(
        pinned, cast(targets, single), cast(weights * (1 - margin), single), problem.nonnegative
    )
    u = cast(u, single)
    back = A.backward(u)
    direction, old = np.zeros_like(u), np.zeros_like(u)
    history: list[float] = []
    wait = 0
    for step in range(steps):
        mask = box.outside(back)
        where = np.flatnonzero(mask)
        over = box.at(back[where], where)
        free = ~box._is_pinned[where]
        worst = float((np.abs(over[free]) / weights[where[free]]).max(initial=0.0))
        error = norm(over[~free]) / pinned.size**0.5
        if step >= wait and worst + spill * error <= margin:
            if search.offer(None, columns.steer(cast(u), targets, accuracy)):
                return True
            wait = step + 5 + step // 4
        if not search.spend(worst + error):
            break
        history.append(norm(over))
        if len(history) > 6 and history[-1] > 0.9 * history[-6]:
            if margin < 1e-3:
                break
            box.bounds *= (1 - margin / 3) / (1 - margin)
            margin, history = margin / 3, []
            direction[:] = 0
            continue
        whole = np.zeros_like(back)
        whole[where] = over
        gradient = A.forward(whole)
        momentum = max(dot(gradient, gradient - old), 0.0) / (dot(old, old) or np.inf)
        direction, old = momentum * direction - gradient, gradient
        change = A.backward(direction)
        length = -dot(over, change[where]) / (norm(change[where]) ** 2 + TINY)
        # Entries that count at neither end of the step count nowhere between.
        where = np.flatnonzero(mask | box.outside(back + length * change))
        start, along = back[where], change[where]
        for _ in range(2):
            over = box.at(start + length * along, where)
            length -= dot(over, along) / (norm(along[over != 0]) ** 2 + TINY)
        u = u + length * direction
        back += length * change
    return False
