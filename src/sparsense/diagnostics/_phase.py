"""The phase transition, measured by solving random problems."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsense._arguments import check_count
from sparsense._hashing import check_seed
from sparsense._typing import Floats, Ints
from sparsense.diagnostics._transition import phase_transition
from sparsense.operators import uniform_spherical
from sparsense.solvers import basis_pursuit

_RECOVERED = 1e-4  # The relative error that counts as exact.
_RESOLUTION = 0.01  # In k/m.


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseDiagram:
    """Where Basis Pursuit stopped recovering random signals.

    Attributes
    ----------
    n : int
        The length of the signals.
    nonnegative : bool
        Whether they were non-negative, and the solver was told so.
    m : numpy.ndarray
        The numbers of measurements tried.
    largest : numpy.ndarray
        A row for each m and a column for each trial: the largest k that was recovered, to within
        m/100. Every smaller k is then recovered too.
    """

    n: int
    nonnegative: bool
    m: Ints
    largest: Ints = field(repr=False)

    @property
    def transition(self) -> Floats:
        """For each m, the k/m at which half of the trials succeed."""
        halfway: Floats = np.minimum((np.median(self.largest, axis=1) + 0.5) / self.m, 1.0)
        return halfway


def phase_diagram(
    n: int,
    rates: ArrayLike,
    *,
    trials: int = 10,
    operator: Callable[..., Any] = uniform_spherical,
    nonnegative: bool = False,
    seed: int = 0,
    callback: Callable[[int], object] | None = None,
) -> PhaseDiagram:
    """Measure how many non-zeros Basis Pursuit recovers at each rate of measurement.

    A trial draws a matrix and an order in which to switch a signal's entries on. If a signal is
    recovered, so is every part of it, so a short search finds the largest k that works.

    Parameters
    ----------
    n : int
        The length of the signals.
    rates : array
        The values of m/n to try, each above 0 and at most 1.
    trials : int
        How many matrices to draw for each rate.
    operator : callable
        Called as ``operator(m, n, seed=seed)``, like those in `sparsense.operators`.
    nonnegative : bool
        Draw non-negative signals, and tell the solver.
    seed : int
        Picks the matrices and signals.
    callback : callable, optional
        Called after each trial with the number of trials done, out of ``len(rates) * trials``.
    """
    n, trials = check_count(n, "n"), check_count(trials, "trials")
    expected = np.ravel(phase_transition(rates, nonnegative=nonnegative))
    counts = np.maximum(np.rint(np.ravel(rates) * n), 1).astype(np.int64)
    rng = np.random.default_rng(check_seed(seed))
    largest = np.zeros((counts.size, trials), np.int64)
    for done, (row, trial) in enumerate(itertools.product(range(counts.size), range(trials)), 1):
        m = int(counts[row])
        A = operator(m, n, seed=int(rng.integers(1 << 63)))
        signs = 1.0 if nonnegative else rng.choice([-1.0, 1.0], n)
        entries = signs * rng.uniform(0.5, 1.5, n)
        recovers = functools.partial(_recovers, A, entries, rng.permutation(n), nonnegative)
        largest[row, trial] = _last_success(recovers, round(expected[row] * m), m)
        if callback is not None:
            callback(done)
    return PhaseDiagram(n=n, nonnegative=nonnegative, m=counts, largest=largest)


def _recovers(A: Any, entries: Floats, order: Ints, nonnegative: bool, k: int) -> bool:
    x = entries * (order < k)
    found = basis_pursuit(A, A @ x, nonnegative=nonnegative).x
    return bool(np.linalg.norm(found - x) <= _RECOVERED * np.linalg.norm(x))


def _last_success(recovers: Callable[[int], bool], guess: int, m: int) -> int:
    """Step away from the guess in growing strides until the outcome changes, then bisect."""
    low, high, k, stride = 0, m + 1, min(max(guess, 1), m), max(math.isqrt(m) // 2, 1)
    while high - low > max(_RESOLUTION * m, 1):
        if recovers(k):
            low, k = k, min(k + stride, (k + high) // 2)
        else:
            high, k = k, max(k - stride, (low + k) // 2)
        stride *= 2
    return (low + high) // 2
