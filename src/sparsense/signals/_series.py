"""Reconstructing a series, with the prior that best predicts measurements held out from it."""

from dataclasses import replace

import numpy as np

from sparsense._hashing import random_uniform
from sparsense._linear import Operator
from sparsense._typing import Array, Bools
from sparsense.signals import _reweighted
from sparsense.signals._guess import interpolate
from sparsense.signals._reweighted import Effort, Problem
from sparsense.signals._series_priors import SeriesPrior, candidates
from sparsense.solvers import Solution

_HELD_SHARE = 0.12
_FEWEST_VALUES = 12


class _View(Operator):
    """Some rows of A, on a series that is extended with samples that A does not see."""

    _orthonormal_rows = True

    def __init__(self, A: Operator, length: int, rows: Bools | None = None) -> None:
        super().__init__((A.shape[0] if rows is None else int(rows.sum()), length), A.dtype)
        self._A, self._rows = A, slice(None) if rows is None else np.flatnonzero(rows)

    def _forward(self, x: Array) -> Array:
        return self._A._forward(x[: self._A.shape[1]])[self._rows]

    def _backward(self, y: Array) -> Array:
        every = np.zeros(self._A.shape[0], y.dtype)
        every[self._rows] = y
        x = self._A._backward(every)
        return np.concatenate([x, np.zeros(self.shape[1] - x.size, x.dtype)])


def _extend(problem: Problem, prior: SeriesPrior, rows: Bools | None = None) -> Problem:
    length = prior.room(problem.guess.size)
    y = problem.y if rows is None else problem.y[rows]
    guess = np.pad(problem.guess, (0, length - problem.guess.size), "mean")
    return Problem(
        _View(problem.A, length, rows), y, problem.radius * (y.size / problem.y.size) ** 0.5, guess
    )


def solve(problem: Problem, prior: SeriesPrior, effort: Effort) -> Solution:
    """Reconstruct one channel, or one block of it."""
    n = problem.guess.size
    if problem.y.size == n and not problem.radius:
        prior = candidates(n)[0]
    found = _reweighted.solve(_extend(problem, prior), prior, effort)
    return replace(found, x=found.x[:n])


def hold_out_like_gaps(taken: Bools) -> Bools:
    """Choose samples in runs as long as the gaps near them, and say which of the values they are.

    Predicting lone samples would favour a prior that cannot bridge the real gaps.
    """
    places = np.flatnonzero(taken)
    starts, stops = np.flatnonzero(np.diff(taken, prepend=True, append=True)).reshape(-1, 2).T
    if not starts.size:
        return hold_out_at_random(np.ones(places.size, bool))
    lengths = (stops - starts)[np.minimum(np.searchsorted(starts, places), starts.size - 1)]
    ends = np.searchsorted(places, places + np.minimum(lengths, max(taken.size // 16, 1)))
    order = np.argsort(random_uniform(0, "signals/held", places.size))
    costs = np.cumsum((ends - np.arange(places.size))[order])
    chosen = order[: max(int(np.searchsorted(costs, _HELD_SHARE * places.size)), 1)]
    reach = np.zeros(places.size, np.int64)
    reach[chosen] = ends[chosen]
    return np.maximum.accumulate(reach) > np.arange(places.size)


def hold_out_at_random(eligible: Bools) -> Bools:
    """Choose some of the eligible values."""
    return eligible & (random_uniform(0, "signals/held", eligible.size) < _HELD_SHARE)


def choose_prior(problem: Problem, held: Bools, taken: Bools | None) -> SeriesPrior:
    """Fit each candidate without the held values, and return the one that misses them least."""
    n = problem.guess.size
    priors = candidates(n)
    is_determined = problem.y.size == n and not problem.radius
    if is_determined or problem.y.size < _FEWEST_VALUES or held.all() or not held.any():
        return priors[0]
    guess = problem.A._backward(problem.y * ~held)
    if taken is not None and guess.dtype.kind != "c":
        guess = interpolate(guess, problem.A._backward(1.0 * ~held) > 0)

    def miss(prior: SeriesPrior) -> float:
        trial = _extend(replace(problem, guess=guess), prior, ~held)
        trial, offsets, scale = _reweighted.standardise(trial, prior)
        x = _reweighted.find_pilot(trial, prior, lambda _: None)[0][:n] if scale else np.zeros(n)
        predicted = problem.A._forward(x.astype(guess.dtype) * scale + offsets)
        return float(np.abs(predicted - problem.y)[held].sum())

    return min(priors, key=miss)
