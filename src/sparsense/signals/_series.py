"""Reconstructing a series, with the prior that best predicts measurements held out from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsense._hashing import random_uniform
from sparsense._linear import Operator
from sparsense._typing import Array, Bools, Floats
from sparsense.signals import _reweighted
from sparsense.signals._reweighted import Effort, ReweightedProblem
from sparsense.signals._series_priors import SeriesPrior, Stretches, candidates
from sparsense.signals.guess import interpolate
from sparsense.solvers import Solution

_HELD_SHARE = 0.12
_FEWEST_VALUES = 12
_MOST_FOLDS = 3
_FOLDED_SAMPLES = 4096  # A series this short holds out too few values for one trial to decide.
_CLEAR_WIN = 1.2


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


def _extend(
    problem: ReweightedProblem, prior: SeriesPrior, rows: Bools | None = None
) -> ReweightedProblem:
    length = prior.room(problem.guess.size)
    y = problem.y if rows is None else problem.y[rows]
    guess = np.pad(problem.guess, (0, length - problem.guess.size), "mean")
    return ReweightedProblem(
        _View(problem.A, length, rows), y, problem.radius * (y.size / problem.y.size) ** 0.5, guess
    )


def solve(problem: ReweightedProblem, prior: SeriesPrior, effort: Effort) -> Solution:
    """Reconstruct one channel, or one block of it."""
    n = problem.guess.size
    if problem.y.size == n and not problem.radius:
        prior = candidates(n)[0]
    found = _reweighted.solve(_extend(problem, prior), prior, effort)
    return replace(found, x=found.x[:n])


def _hold_out_like_gaps(taken: Bools, luck: Floats) -> Bools:
    """Choose samples in runs as long as the gaps near them, and say which of the values they are.

    Predicting lone samples would favour a prior that cannot bridge the real gaps.
    """
    places = np.flatnonzero(taken)
    starts, stops = np.flatnonzero(np.diff(taken, prepend=True, append=True)).reshape(-1, 2).T
    lengths = (stops - starts)[np.minimum(np.searchsorted(starts, places), starts.size - 1)]
    ends = np.searchsorted(places, places + np.minimum(lengths, max(taken.size // 16, 1)))
    order = np.argsort(luck)
    costs = np.cumsum((ends - np.arange(places.size))[order])
    chosen = order[: max(int(np.searchsorted(costs, _HELD_SHARE * places.size)), 1)]
    reach = np.zeros(places.size, np.int64)
    reach[chosen] = ends[chosen]
    return np.maximum.accumulate(reach) > np.arange(places.size)


def _hold_out(parts: Sequence[Operator], taken: Bools | None, fold: int) -> Bools:
    counts = [part.shape[0] for part in parts]
    luck = random_uniform(fold, "signals/held", sum(counts))
    if taken is None:  # A part's first half may be low frequencies, which no prior can predict.
        is_late = np.concatenate([2 * np.arange(count) >= count for count in counts])
        return np.asarray(is_late & (luck < _HELD_SHARE))
    return luck < _HELD_SHARE if taken.all() else _hold_out_like_gaps(taken, luck)


def _miss(problem: ReweightedProblem, prior: SeriesPrior, held: Bools) -> float:
    """Return by how much a fit without the held values misses them."""
    n = problem.guess.size
    trial, offsets, scale = _reweighted.standardise(_extend(problem, prior, ~held), prior)
    x = _reweighted.find_pilot(trial, prior, lambda _: None)[0][:n] if scale else np.zeros(n)
    predicted = problem.A._forward(x.astype(problem.y.dtype) * scale + offsets)
    return float(np.abs(predicted - problem.y)[held].sum())


def choose_prior(
    problem: ReweightedProblem, parts: Sequence[Operator], taken: Bools | None
) -> SeriesPrior:
    """Cross-validate the candidates. ``taken`` is the mask, if the values are plain samples."""
    m, n = problem.A.shape
    priors = candidates(n)
    if m < _FEWEST_VALUES or (m == n and not problem.radius):
        return priors[0]
    misses = np.zeros(len(priors))
    for fold in range(min(1 + _FOLDED_SAMPLES // n, _MOST_FOLDS)):
        held = _hold_out(parts, taken, fold)
        if held.all() or not held.any():
            continue
        guess = problem.A._backward(problem.y * ~held)
        if taken is not None and guess.dtype.kind != "c":
            guess = interpolate(guess, problem.A._backward(1.0 * ~held) > 0)
        misses += [_miss(replace(problem, guess=guess), prior, held) for prior in priors]
    # Tones swing in a gap when they are wrong, and stretches do not, so tones must win clearly.
    misses *= [1 if isinstance(prior, Stretches) else _CLEAR_WIN for prior in priors]
    return priors[int(misses.argmin())]
