"""Reconstructing a series from mixtures of its samples, with the prior that predicts them best."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsense._linear import Operator
from sparsense.signals.priors.series import SeriesPrior, SmoothPieces, series_priors
from sparsense.signals.solve import reweighted
from sparsense.signals.solve.constraint import ReweightedProblem, RowSubset
from sparsense.signals.solve.effort import Effort
from sparsense.signals.validation.gaps import HELD_SHARE
from sparsense.solvers import Solution
from sparsense.solvers.holdout import (
    FEWEST_VALUES,
    hold_out_each,
)

_MOST_FOLDS = 3
_FOLDED_SAMPLES = 4096  # A series this short holds out too few values for one trial to decide.
_CLEAR_WIN = 1.2  # The factor by which tones must miss less than smooth pieces, to be chosen.


def solve_series(problem: ReweightedProblem, prior: SeriesPrior, effort: Effort | None) -> Solution:
    """Reconstruct one channel, or one block of it."""
    n = problem.guess.size
    if problem.y.size == n and not problem.radius:
        prior = series_priors(n)[0]
    guess = np.pad(problem.guess, (0, prior.padded_length(n) - n), "mean")
    extended = replace(problem, A=RowSubset(problem.A, guess.size), guess=guess)
    found = reweighted.solve_reweighted(extended, prior, effort)
    return replace(found, x=found.x[:n], prior=prior.name)


def choose_prior(problem: ReweightedProblem, parts: Sequence[Operator]) -> SeriesPrior:
    """Cross-validate the series_priors."""
    m, n = problem.A.shape
    priors = series_priors(n)
    if m < FEWEST_VALUES or (m == n and not problem.radius):
        return priors[0]
    # A part's first half may be low frequencies, which no prior can predict.
    is_late = np.concatenate([2 * np.arange(part.shape[0]) >= part.shape[0] for part in parts])
    misses = np.zeros(len(priors))
    for fold in range(min(1 + _FOLDED_SAMPLES // n, _MOST_FOLDS)):
        if (held := is_late & hold_out_each(m, HELD_SHARE, fold)).any():
            trial = problem.keeping(~held)
            found = (problem.A._forward(solve_series(trial, prior, None).x) for prior in priors)
            misses += [np.abs(predicted - problem.y)[held].sum() for predicted in found]
    # Tones swing where they are wrong, and smooth pieces do not, so tones must win clearly.
    misses *= [1 if isinstance(prior, SmoothPieces) else _CLEAR_WIN for prior in priors]
    return priors[int(misses.argmin())]
