"""Reconstructing a series from mixtures of its samples, with the prior that predicts them best."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsense._linear import Operator
from sparsense.signals import _reweighted
from sparsense.signals._constraint import ReweightedProblem, View
from sparsense.signals._holdout import FEWEST_VALUES, HELD_SHARE, luck
from sparsense.signals._reweighted import Effort
from sparsense.signals._series_priors import SeriesPrior, Stretches, candidates
from sparsense.solvers import Solution

_MOST_FOLDS = 3
_FOLDED_SAMPLES = 4096  # A series this short holds out too few values for one trial to decide.
_CLEAR_WIN = 1.2


def solve(problem: ReweightedProblem, prior: SeriesPrior, effort: Effort | None) -> Solution:
    """Reconstruct one channel, or one block of it."""
    n = problem.guess.size
    if problem.y.size == n and not problem.radius:
        prior = candidates(n)[0]
    guess = np.pad(problem.guess, (0, prior.room(n) - n), "mean")
    extended = replace(problem, A=View(problem.A, guess.size), guess=guess)
    found = _reweighted.solve(extended, prior, effort)
    return replace(found, x=found.x[:n], prior=prior.name)


def choose_prior(problem: ReweightedProblem, parts: Sequence[Operator]) -> SeriesPrior:
    """Cross-validate the candidates."""
    m, n = problem.A.shape
    priors = candidates(n)
    if m < FEWEST_VALUES or (m == n and not problem.radius):
        return priors[0]
    # A part's first half may be low frequencies, which no prior can predict.
    is_late = np.concatenate([2 * np.arange(part.shape[0]) >= part.shape[0] for part in parts])
    misses = np.zeros(len(priors))
    for fold in range(min(1 + _FOLDED_SAMPLES // n, _MOST_FOLDS)):
        if (held := is_late & (luck(fold, m) < HELD_SHARE)).any():
            trial = problem.keeping(~held)
            found = (problem.A._forward(solve(trial, prior, None).x) for prior in priors)
            misses += [np.abs(predicted - problem.y)[held].sum() for predicted in found]
    # Tones swing where they are wrong, and stretches do not, so tones must win clearly.
    misses *= [1 if isinstance(prior, Stretches) else _CLEAR_WIN for prior in priors]
    return priors[int(misses.argmin())]
