"""Finding the dual that proves a sparse x optimal.

It needs ``Aᴴu = weights·sign(x)`` on the support, and ``Aᴴu`` within the weights elsewhere.
Nonlinear conjugate gradients aim at a box smaller than the true one, so that a rough answer has
room for an exact correction on the support. The margin narrows whenever progress stalls.
"""

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import (
    TINY,
    cast,
    clip,
    dot,
    magnitudes,
    norm,
    scatter,
)
from sparsense.solvers.methods._columns import Columns

# As shares of the weights. A wide margin allows a rough answer, but may leave no answer at all.
_FIRST_MARGIN = 0.2
_LAST_MARGIN = 1e-3
_PATIENCE = 6  # Steps without progress before the margin narrows.


class _Box:
    """Where ``Aᴴu`` should lie: on its targets where fixed, and within the bounds elsewhere."""

    def __init__(self, fixed: Array, targets: Array, bounds: Array, one_sided: bool) -> None:
        self.bounds = bounds
        self.is_fixed = scatter(np.ones(fixed.size, bool), fixed, bounds.size)
        self._targets = scatter(targets, fixed, bounds.size)
        self._one_sided = one_sided

    def outside(self, back: Array) -> Array:
        """Return a mask of the entries that count."""
        mask: Array = (magnitudes(back, self._one_sided) > self.bounds) | self.is_fixed
        return mask

    def overshoot(self, values: Array, where: Array) -> Array:
        """Return how far the entries ``where``, which have these values, lie from the box."""
        allowed = clip(values, self.bounds[where], self._one_sided)
        targets = self._targets.take(where, -1)
        return np.asarray(values - np.where(self.is_fixed[where], targets, allowed))

    def best_step(self, back: Array, change: Array, where: Array) -> float:
        """Minimise the squared overshoot along a line, by Newton steps on the few that count."""
        length = self._newton(back.take(where, -1), change.take(where, -1), where)
        # An entry that counts at neither end of the step counts nowhere between.
        mask = self.outside(back + length * change)
        mask[where] = True
        where = np.flatnonzero(mask)
        back, change = back.take(where, -1), change.take(where, -1)
        for _ in range(2):
            length += self._newton(back + length * change, change, where)
        return length

    def _newton(self, values: Array, change: Array, where: Array) -> float:
        over = self.overshoot(values, where)
        return -dot(over, change) / (norm(change[(over != 0) | self.is_fixed[where]]) ** 2 + TINY)


def find_dual(search: Search, x: Array, u: Array, steps: int) -> bool:
    """Improve u for at most so many steps, and return whether it came to prove x optimal."""
    problem = search.problem
    A, weights, single = problem.A, problem.weights, problem.A.fast_in_single
    fixed = np.flatnonzero((magnitudes(x) > 0) | (weights == 0))
    values = x.take(fixed, -1)
    targets = weights[fixed] * (values / np.maximum(magnitudes(values), 1e-300))
    columns = Columns(A, fixed)
    accuracy = problem.tol / 3 * weights[fixed].min() or problem.leak / 1000
    # How far correcting an error on the support moves the worst entry off it, if A is random.
    spill = 3 * (fixed.size / max(A.shape[0] - fixed.size, 1)) ** 0.5
    margin, wait = _FIRST_MARGIN, 0
    bounds = cast(weights * (1 - margin), single)
    box = _Box(fixed, cast(targets, single), bounds, problem.nonnegative)
    u = cast(u, single)
    back, direction, old = A.backward(u), np.zeros_like(u), np.zeros_like(u)
    history: list[float] = []
    for step in range(steps):
        where = np.flatnonzero(box.outside(back))
        over, free = box.overshoot(back.take(where, -1), where), ~box.is_fixed[where]
        sizes = magnitudes(over)
        worst = float((sizes[free] / weights[where[free]]).max(initial=0.0))
        error = norm(sizes[~free]) / fixed.size**0.5
        if step >= wait and worst + spill * error <= margin:
            if search.offer(None, columns.steer(cast(u), targets, accuracy)):
                return True
            wait = step + 5 + step // 4
        history.append(norm(over))
        stalled = len(history) > _PATIENCE and history[-1] >= 0.9 * history[-_PATIENCE]
        if (stalled and margin < _LAST_MARGIN) or not search.spend(worst + error):
            break
        if stalled:
            box.bounds *= (1 - margin / 3) / (1 - margin)
            margin, history, direction = margin / 3, [], 0 * direction
            continue
        gradient = A.forward(scatter(over, where, weights.size))
        momentum = max(dot(gradient, gradient - old), 0.0) / (dot(old, old) or np.inf)
        direction, old = momentum * direction - gradient, gradient
        change = A.backward(direction)
        length = box.best_step(back, change, where)
        u = u + length * direction
        back += length * change
    return False
