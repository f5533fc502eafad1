"""Projected gradient steps with momentum and restarts (O'Donoghue and Candès, 2015)."""

from collections.abc import Callable, Iterator

import numpy as np

from sparsense._typing import Array


def extrapolated(x: Array, before: Array, momentum: float) -> Array:
    """Return the point beyond x on the line from the one before."""
    ahead: Array = x - before
    ahead *= momentum
    ahead += x
    return ahead


def accelerated_steps(x: Array, step: Callable[[Array], Array], streak: int = 0) -> Iterator[Array]:
    """Yield one point after another, where ``step`` takes a plain projected gradient step.

    The momentum grows with the ``streak`` of steps, which ends when one of them leads uphill.
    """
    before = x
    while True:
        ahead = extrapolated(x, before, streak / (streak + 3))
        before, x = x, step(ahead)
        ahead -= x
        streak = 0 if unthreaded_inner(ahead, x - before) > 0 else streak + 1
        del ahead  # Large images leave no memory to spare.
        yield x


def unthreaded_inner(a: Array, b: Array) -> float:
    """Return the real inner product without BLAS, whose threads would spin against our own."""
    first, second = (each.reshape(-1).view(each.real.dtype) for each in (a, b))
    return float(np.einsum("i,i->", first, second))
