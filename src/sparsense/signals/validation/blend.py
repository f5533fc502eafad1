"""Chooses how to fill the gaps of a signal, and estimates the error of that choice.

Known samples are hidden in several folds, and each candidate prior predicts them. Priors that fall
far behind are dropped. The answer is the non-negative blend of the others that predicts best, which
is called stacking (Breiman, 1996). It is pulled towards the safe priors when the evidence is thin.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sparsense._typing import Array, Bools, Floats
from sparsense.signals.inputs.masks import known_in_all, missing_axis
from sparsense.signals.inputs.naive import nearest_known
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.fillers import Filler, IncompleteSignal, candidates, safest_filler
from sparsense.signals.validation.error import without_noise
from sparsense.signals.validation.gaps import (
    Surroundings,
    depths,
    excerpts,
    hide_like_gaps,
    importance_weights,
)
from sparsense.solvers import Solution
from sparsense.solvers.holdout import FEWEST_VALUES

# A fold works on an excerpt with this side. Larger ones are more typical, and take longer.
_SERIES_EXCERPT = 1 << 15
_IMAGE_EXCERPT = 256
# By the number of axes: how many values all folds together reconstruct, and the most folds.
_TRIAL_VALUES = {1: 1 << 16, 2: 1 << 18}
_MOST_FOLDS = {1: 12, 2: 8}
# A prior whose squared error is so many times the best one's is not tried on further folds.
_MAX_ERROR_RATIO = 2.0
_LEAST_SHARE = 0.1  # A smaller share of the blend is not worth solving that prior's problem for.
_MIN_WINNING_SIGMAS = 2  # A prior with no default share must win by so many standard errors.
# By the number of axes, how many misses the default shares are worth. A few gaps, at a spike or an
# edge, hold most of the error, and the folds overlap, so trials say less than their size suggests.
_DEFAULT_SHARE_WEIGHT = {1: 20, 2: 128}
_MAX_SAMPLE_INFLUENCE = 0.01  # The share of the squared error that one sample may count for.
_SMALL_SIGNAL = 4096  # Up to so many values, a slow transform is tried on four folds, not one.
_VARIATION_WINDOW = 7  # The side over which the local variation is averaged.
_VARIATION_POWER = 0.75  # The squared error grows as about this power of the local variation.


@dataclass(frozen=True)
class Trials:
    """For each held-out sample: its depth, its local variation, and each method's miss."""

    depth: Floats
    local_variation: Floats
    naive: Array
    misses: Array

    def weights(self, real: Surroundings) -> Floats:
        """Return how much each sample says about the real gaps."""
        return importance_weights(Surroundings(self.depth, self.local_variation), real)

    def join(self, other: "Trials") -> "Trials":
        """Return both sets of samples."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Trials(*(np.concatenate(pair, axis=-1) for pair in pairs))


@dataclass(frozen=True)
class PriorBlend:
    """Priors with their shares in the answer, the largest first, and the errors to expect.

    ``mean_squared_errors`` holds the blend's in the gaps, and the naive method's.
    """

    parts: list[tuple[float, Filler]]
    mean_squared_errors: tuple[float, float] | None = None

    def fill(self, signal: IncompleteSignal, effort: Effort) -> Solution:
        """Solve each prior's problem, and return the weighted mean of the answers.

        Noisy samples take their values from the first prior that denoises, which fits them.
        """
        x, known, answers = np.zeros_like(signal.grid), None, []
        for index, (share, filler) in enumerate(self.parts):
            part = effort.part(index / len(self.parts), (index + 1) / len(self.parts))
            answers.append(filler.fill(signal, part))
            x += share * answers[-1].x
            if known is None and signal.noise and filler.denoises:
                known = answers[-1].x
        np.copyto(x, signal.grid if known is None else known, where=signal.taken)
        return replace(
            answers[0],
            x=x.ravel(),
            status="optimal" if all(each.status == "optimal" for each in answers) else "stopped",
            gap=max(each.gap for each in answers),
            iterations=sum(each.iterations for each in answers),
            prior=" + ".join(dict.fromkeys(filler.name for _, filler in self.parts)),
        )


def _for_each_mask(function: Callable[[Bools], Array], taken: Bools) -> Array:
    """Apply a function to each channel's mask, but only once if they are the same."""
    if (taken == taken[0]).all():
        return np.broadcast_to(function(taken[0]), taken.shape)
    return np.stack([*map(function, taken)])


def _local_variation(signal: IncompleteSignal) -> Floats:
    """Return the mean squared step around the nearest known sample. Errors grow with it."""
    grid, axes = signal.naive, range(1, signal.grid.ndim)
    steps = sum(np.abs(np.diff(grid, axis=at, prepend=grid.take([0], at))) ** 2 for at in axes)
    sums, counts = (
        ndimage.uniform_filter(each, _VARIATION_WINDOW, float, axes=axes)
        for each in (steps * signal.taken, signal.taken)
    )
    return np.stack([*map(nearest_known, np.abs(sums) / np.maximum(counts, 1e-9), signal.taken)])


def _run_fold(signal: IncompleteSignal, fillers: list[Filler], fold: int) -> Trials | None:
    if not all(mask.any() for mask in signal.taken):
        return None
    held = _for_each_mask(lambda mask: hide_like_gaps(mask, fold), signal.taken)
    if not held.any():
        return None
    rest, truth = (
        IncompleteSignal(signal.grid * ~held, signal.taken & ~held, signal.noise),
        signal.grid[held],
    )
    return Trials(
        _for_each_mask(depths, rest.taken)[held],
        _local_variation(rest)[held],
        rest.naive[held] - truth,
        np.array([filler.fill(rest, None).x[held] - truth for filler in fillers]),
    )


def _windows(signal: IncompleteSignal, deepest: float) -> list[tuple[slice, ...]]:
    """Return the part of the signal for each fold, which must have room for the deepest gap."""
    taken = known_in_all(signal.taken)
    side = max(_SERIES_EXCERPT if taken.ndim == 1 else _IMAGE_EXCERPT, int(8 * deepest))
    sides, folds = [side] * taken.ndim, 4 - taken.ndim
    if (axis := missing_axis(taken)) is not None:  # A spectrum needs all of its lines.
        sides[axis], sides[1 - axis], folds = taken.shape[axis], 2 * side, 5
    size = math.prod(map(min, sides, taken.shape))
    folds = min(max(_TRIAL_VALUES[taken.ndim] // size, folds), _MOST_FOLDS[taken.ndim])
    return excerpts(taken, tuple(sides), folds)


def _cap_outliers(misses: Array, weights: Floats) -> Floats:
    """Lower the weights of the few samples, such as spikes, that would decide a choice alone."""
    parts = weights * np.mean(np.abs(misses) ** 2, axis=0)
    most = np.inf
    for _ in range(3):
        most = max(
            _MAX_SAMPLE_INFLUENCE * np.minimum(parts, most).sum(), np.quantile(parts, 0.95), 1e-300
        )
    return np.asarray(weights * most / np.maximum(parts, most))


def _shares(
    misses: Array, weights: Floats, default_share: Floats, count: float, ndim: int
) -> Floats:
    """Return the shares, none negative and with sum 1, of the blend that misses least (stacking).

    ``count`` is the number of independent misses. The fewer they are, the closer the blend stays
    to the default shares. A prior with none earns one by a clear win, and any prior loses its
    default share as it falls behind the best.
    """
    from scipy import optimize

    products = ((misses * weights) @ misses.conj().T).real
    errors = products.diagonal() + 1e-30
    margins = _MIN_WINNING_SIGMAS * (default_share == 0) / math.sqrt(count)
    wins = errors * (1 + margins) ** 2 < errors[default_share > 0].min(initial=np.inf)
    behind = np.minimum(errors / errors.min(), 1e6)
    ridges = _DEFAULT_SHARE_WEIGHT[ndim] / count * behind / (np.where(wins, 1, default_share) + 0.1)
    products = (products + np.diag(errors * (1e-6 + ridges))) / errors.min()
    # Non-negative least squares minimises sharesᵀ·products·shares; the row of ones sets their sum.
    root = np.linalg.cholesky(products).T * (1 + margins)
    shares = optimize.nnls(np.vstack([root, np.ones(len(root))]), np.eye(len(root) + 1)[-1])[0]
    shares[(shares < (_LEAST_SHARE + margins) * shares.sum()) & (shares < shares.max())] = 0
    return np.asarray(shares / shares.sum())


def _run_folds(
    signal: IncompleteSignal,
    only: Filler | None,
    real: Surroundings,
    report: Callable[[float], object],
) -> tuple[list[Filler], Trials | None]:
    """Return the priors that were not dropped in any fold, and their trials."""
    if only:  # A transform fits one size, and is slow.
        fillers, parts = [only], [signal] * (4 if signal.grid.size <= _SMALL_SIGNAL else 1)
    else:
        parts = [signal[window] for window in _windows(signal, real.depth.max(initial=0))]
        fillers = candidates(max(parts, key=lambda part: part.grid[part.taken].var()))
    trials = None
    for fold, part in enumerate(parts):
        if (new := _run_fold(part, fillers, fold)) is not None:
            trials = trials.join(new) if trials else new
            errors = np.abs(trials.misses) ** 2 @ _cap_outliers(trials.misses, trials.weights(real))
            # The early folds are little evidence, so they allow a larger ratio.
            stays = errors <= errors.min() * _MAX_ERROR_RATIO ** (1 + 3 / (1 + fold) ** 2)
            # The safe interpolations are cheap, so they are never dropped.
            stays |= [each.default_share > 0 and not each.denoises for each in fillers]
            if signal.noise:
                stays[np.where([each.denoises for each in fillers], errors, np.inf).argmin()] = True
            fillers = [filler for filler, kept in zip(fillers, stays, strict=True) if kept]
            trials = replace(trials, misses=trials.misses[stays])
        report((fold + 1) / len(parts))
    return fillers, trials


def choose(
    signal: IncompleteSignal, report: Callable[[float], object], only: Filler | None = None
) -> PriorBlend:
    """Return the best blend of priors. With ``only``, just estimate that method's error."""
    fallback, missing = PriorBlend([(1.0, only or safest_filler(signal))]), ~signal.taken
    is_settled = not missing.any() and (only or not signal.noise or signal.grid.ndim == 3)
    known = (plane[mask] for plane, mask in zip(signal.grid, signal.taken, strict=True))
    is_flat = all(np.all(values == values[:1]) for values in known)
    if is_settled or is_flat or signal.taken.sum() < FEWEST_VALUES:
        return fallback
    real = Surroundings(
        _for_each_mask(depths, signal.taken)[missing], _local_variation(signal)[missing]
    )
    fillers, trials = _run_folds(signal, only, real, report)
    if trials is None:
        return fallback
    weights = trials.weights(real)
    default_share = np.array([each.default_share for each in fillers])
    # The misses within one gap are much alike.
    count = 1 / np.sum(weights**2) / (2 * weights @ trials.depth) ** (signal.grid.ndim - 1)
    capped = _cap_outliers(trials.misses, weights)
    shares = _shares(trials.misses, capped, default_share, float(count), signal.grid.ndim - 1)
    order = np.lexsort([np.abs(trials.misses) ** 2 @ weights, -shares])
    parts = [(float(shares[at]), fillers[at]) for at in order if shares[at]]
    if signal.noise and not only:
        denoiser = next(fillers[at] for at in order if fillers[at].denoises)
        if not missing.any():
            return PriorBlend([(1.0, denoiser)])
        if all(filler is not denoiser for _, filler in parts):
            parts.append((0.0, denoiser))  # It has no share in the gaps, but cleans the samples.
    return PriorBlend(parts, _expected_squares(trials, shares, real, signal.noise))


def _expected_squares(
    trials: Trials, shares: Floats, real: Surroundings, noise: float
) -> tuple[float, float]:
    """Return the mean squared errors of the blend and the naive method in the real gaps."""
    weights = trials.weights(real)
    in_gaps, in_trials = float(real.local_variation.mean()), float(trials.local_variation @ weights)
    scale = (in_gaps / in_trials + 1e-4) ** _VARIATION_POWER if in_trials else 1.0
    ours, naive = (
        scale * without_noise(float(np.abs(misses) ** 2 @ weights), noise)
        for misses in (shares @ trials.misses, trials.naive)
    )
    return ours, naive
