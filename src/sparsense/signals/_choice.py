"""Letting the data choose: try each prior on held-out samples, and estimate the answer's error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sparsense._typing import Array, Bools, Floats
from sparsense.signals import _fillers, _holdout
from sparsense.signals._estimate import without_noise
from sparsense.signals._fillers import Filler, Gappy
from sparsense.signals._holdout import Places
from sparsense.signals._reweighted import Effort
from sparsense.signals.guess import nearest_known
from sparsense.solvers import Solution

_SERIES_EXCERPT = 1 << 15
_IMAGE_EXCERPT = 256
_TRIAL_VALUES = {1: 1 << 16, 2: 1 << 18}  # How much is reconstructed in all folds together.
_MOST_FOLDS = {1: 12, 2: 8}
_HOPELESS = 2.0  # A prior whose squared error is so many times the best's leaves the race.
_LEAST_SHARE = 0.1
_SUSPICION = 2  # A prior without trust must win by so many standard errors.
# By dimension, how many misses the trust is worth. A few gaps, at a spike or an edge, hold most of
# the error, and the folds overlap, so trials say far less than their size suggests.
_STEADINESS = {1: 20, 2: 128}
_MOST_SAY = 0.01
_SMALL = 4096
_AROUND = 7
_LIVELINESS_POWER = 0.75


@dataclass(frozen=True)
class Trials:
    """For each held-out sample: its depth, the liveliness around it, and each method's miss."""

    depth: Floats
    liveliness: Floats
    naive: Array
    misses: Array

    def weights(self, real: Places) -> Floats:
        """Return how much each sample says about the real gaps."""
        return _holdout.importance(Places(self.depth, self.liveliness), real)

    def join(self, other: "Trials") -> "Trials":
        """Return both sets of samples."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Trials(*(np.concatenate(pair, axis=-1) for pair in pairs))


@dataclass(frozen=True)
class Choice:
    """Priors with their shares in the answer, the largest first, and the errors to expect.

    ``squares`` holds the mean squared error in the gaps, and that of the naive method.
    """

    parts: list[tuple[float, Filler]]
    squares: tuple[float, float] | None = None

    def fill(self, gappy: Gappy, effort: Effort) -> Solution:
        """Solve each prior's problem, and return the weighted mean of the answers.

        Noisy samples take their values from the first prior that denoises, which fits them.
        """
        x, known, answers = np.zeros_like(gappy.grid), None, []
        for index, (share, filler) in enumerate(self.parts):
            part = effort.part(index / len(self.parts), (index + 1) / len(self.parts))
            answers.append(filler.fill(gappy, part))
            x += share * answers[-1].x
            if known is None and gappy.noise and filler.denoises:
                known = answers[-1].x
        np.copyto(x, gappy.grid if known is None else known, where=gappy.taken)
        return replace(
            answers[0],
            x=x.ravel(),
            status="optimal" if all(each.status == "optimal" for each in answers) else "stopped",
            gap=max(each.gap for each in answers),
            iterations=sum(each.iterations for each in answers),
            prior=" + ".join(dict.fromkeys(filler.name for _, filler in self.parts)),
        )


def _each(function: Callable[[Bools], Array], taken: Bools) -> Array:
    """Apply a function to each channel's mask, but only once if they are the same."""
    if (taken == taken[0]).all():
        return np.broadcast_to(function(taken[0]), taken.shape)
    return np.stack([*map(function, taken)])


def _liveliness(gappy: Gappy) -> Floats:
    """Return the mean squared step around the nearest known sample. Errors grow with it."""
    grid, axes = gappy.naive, range(1, gappy.grid.ndim)
    steps = sum(np.abs(np.diff(grid, axis=at, prepend=grid.take([0], at))) ** 2 for at in axes)
    sums, counts = (
        ndimage.uniform_filter(each, _AROUND, float, axes=axes)
        for each in (steps * gappy.taken, gappy.taken)
    )
    return np.stack([*map(nearest_known, np.abs(sums) / np.maximum(counts, 1e-9), gappy.taken)])


def _try(gappy: Gappy, fillers: list[Filler], fold: int) -> Trials | None:
    if not all(mask.any() for mask in gappy.taken):
        return None
    held = _each(lambda mask: _holdout.like_gaps(mask, fold), gappy.taken)
    if not held.any():
        return None
    rest, truth = Gappy(gappy.grid * ~held, gappy.taken & ~held, gappy.noise), gappy.grid[held]
    return Trials(
        _each(_holdout.depths, rest.taken)[held],
        _liveliness(rest)[held],
        rest.naive[held] - truth,
        np.array([filler.fill(rest, None).x[held] - truth for filler in fillers]),
    )


def _windows(gappy: Gappy, deepest: float) -> list[tuple[slice, ...]]:
    """Return the part of the signal for each fold, which must have room for the deepest gap."""
    taken = _holdout.shared(gappy.taken)
    side = max(_SERIES_EXCERPT if taken.ndim == 1 else _IMAGE_EXCERPT, int(8 * deepest))
    sides, folds = [side] * taken.ndim, 4 - taken.ndim
    if (axis := _holdout.missing_axis(taken)) is not None:  # A spectrum needs all of its lines.
        sides[axis], sides[1 - axis], folds = taken.shape[axis], 2 * side, 5
    size = math.prod(map(min, sides, taken.shape))
    folds = min(max(_TRIAL_VALUES[taken.ndim] // size, folds), _MOST_FOLDS[taken.ndim])
    return _holdout.excerpts(taken, tuple(sides), folds)


def _tamed(misses: Array, weights: Floats) -> Floats:
    """Lower the weights of the few samples, such as spikes, that would decide a choice alone."""
    parts = weights * np.mean(np.abs(misses) ** 2, axis=0)
    most = np.inf
    for _ in range(3):
        most = max(_MOST_SAY * np.minimum(parts, most).sum(), np.quantile(parts, 0.95), 1e-300)
    return np.asarray(weights * most / np.maximum(parts, most))


def _shares(misses: Array, weights: Floats, trust: Floats, count: float, ndim: int) -> Floats:
    """Return the shares, none negative and with sum 1, of the blend that misses least (stacking).

    With ``count`` independent misses, the fewer they are, the more the trusted priors get. A
    prior earns trust by a clear win, and loses it as it falls behind the best.
    """
    from scipy import optimize

    products = ((misses * weights) @ misses.conj().T).real
    errors = products.diagonal() + 1e-30
    margins = _SUSPICION * (trust == 0) / math.sqrt(count)
    wins = errors * (1 + margins) ** 2 < errors[trust > 0].min(initial=np.inf)
    behind = np.minimum(errors / errors.min(), 1e6)
    doubts = _STEADINESS[ndim] / count * behind / (np.where(wins, 1, trust) + 0.1)
    products = (products + np.diag(errors * (1e-6 + doubts))) / errors.min()
    root = np.linalg.cholesky(products).T * (1 + margins)
    shares = optimize.nnls(np.vstack([root, np.ones(len(root))]), np.eye(len(root) + 1)[-1])[0]
    shares[(shares < (_LEAST_SHARE + margins) * shares.sum()) & (shares < shares.max())] = 0
    return np.asarray(shares / shares.sum())


def _race(
    gappy: Gappy, only: Filler | None, real: Places, report: Callable[[float], object]
) -> tuple[list[Filler], Trials | None]:
    """Return the priors that stayed in the race through all folds, and their trials."""
    if only:  # A transform fits one size, and is slow.
        fillers, parts = [only], [gappy] * (4 if gappy.grid.size <= _SMALL else 1)
    else:
        parts = [gappy[window] for window in _windows(gappy, real.depth.max(initial=0))]
        fillers = _fillers.candidates(max(parts, key=lambda part: part.grid[part.taken].var()))
    trials = None
    for fold, part in enumerate(parts):
        if (new := _try(part, fillers, fold)) is not None:
            trials = trials.join(new) if trials else new
            errors = np.abs(trials.misses) ** 2 @ _tamed(trials.misses, trials.weights(real))
            stays = errors <= errors.min() * _HOPELESS ** (1 + 3 / (1 + fold) ** 2)
            stays |= [each.trust > 0 and not each.denoises for each in fillers]  # These are cheap.
            if gappy.noise:
                stays[np.where([each.denoises for each in fillers], errors, np.inf).argmin()] = True
            fillers = [filler for filler, kept in zip(fillers, stays, strict=True) if kept]
            trials = replace(trials, misses=trials.misses[stays])
        report((fold + 1) / len(parts))
    return fillers, trials


def choose(gappy: Gappy, report: Callable[[float], object], only: Filler | None = None) -> Choice:
    """Return the best blend of priors. With ``only``, just estimate that method's error."""
    fallback, missing = Choice([(1.0, only or _fillers.safest(gappy))]), ~gappy.taken
    is_settled = not missing.any() and (only or not gappy.noise or gappy.grid.ndim == 3)
    known = (plane[mask] for plane, mask in zip(gappy.grid, gappy.taken, strict=True))
    is_flat = all(np.all(values == values[:1]) for values in known)
    if is_settled or is_flat or gappy.taken.sum() < _holdout.FEWEST_VALUES:
        return fallback
    real = Places(_each(_holdout.depths, gappy.taken)[missing], _liveliness(gappy)[missing])
    fillers, trials = _race(gappy, only, real, report)
    if trials is None:
        return fallback
    weights = trials.weights(real)
    trust = np.array([each.trust for each in fillers])
    # The misses within one gap are much alike.
    count = 1 / np.sum(weights**2) / (2 * weights @ trials.depth) ** (gappy.grid.ndim - 1)
    tamed = _tamed(trials.misses, weights)
    shares = _shares(trials.misses, tamed, trust, float(count), gappy.grid.ndim - 1)
    order = np.lexsort([np.abs(trials.misses) ** 2 @ weights, -shares])
    parts = [(float(shares[at]), fillers[at]) for at in order if shares[at]]
    if gappy.noise and not only:
        denoiser = next(fillers[at] for at in order if fillers[at].denoises)
        if not missing.any():
            return Choice([(1.0, denoiser)])
        parts += [(0.0, denoiser)] * all(filler is not denoiser for _, filler in parts)
    there, here = float(real.liveliness.mean()), float(trials.liveliness @ weights)
    scale = (there / here + 1e-4) ** _LIVELINESS_POWER if here else 1.0
    ours, naive = (
        scale * without_noise(float(np.abs(misses) ** 2 @ weights), gappy.noise)
        for misses in (shares @ trials.misses, trials.naive)
    )
    return Choice(parts, (ours, naive))
