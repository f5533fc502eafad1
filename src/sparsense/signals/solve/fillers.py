"""The ways to fill the gaps of a series or an image, and which of them are worth a trial."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.operators.rows import ChosenRows
from sparsense.signals.inputs.masks import known_in_all, missing_axis
from sparsense.signals.inputs.naive import fill_naively
from sparsense.signals.priors.base import Prior
from sparsense.signals.priors.patches import Patches
from sparsense.signals.priors.seasons import Seasons, fit_seasons
from sparsense.signals.priors.series import SeriesPrior, series_priors
from sparsense.signals.priors.spectrum import Spectrum
from sparsense.signals.priors.spline import spline_fill
from sparsense.signals.solve import reweighted
from sparsense.signals.solve.constraint import ReweightedProblem
from sparsense.signals.solve.effort import Effort
from sparsense.solvers import Solution

_TENSION = 0.5  # More levels a hole off sooner, and less carries slopes further into it.
_SMOOTH_TOL, _TRIAL_TOL = 1e-5, 1e-3  # Of the spline's equations, in the answer and in a trial.


@dataclass(frozen=True)
class IncompleteSignal:
    """Channels on the first axis, with the mask of the known samples. The rest are never read."""

    grid: Array
    taken: Bools
    noise: float

    @functools.cached_property
    def naive(self) -> Array:
        """The grid, filled by the naive method."""
        return fill_naively(self.grid, self.taken)

    def __getitem__(self, window: tuple[slice, ...]) -> "IncompleteSignal":
        return IncompleteSignal(self.grid[:, *window], self.taken[:, *window], self.noise)

    def problem(self, guess: Array, sides: tuple[int, ...]) -> ReweightedProblem:
        """Return the constraint on a grid that is extended to these sides with unknown samples."""
        more = [
            (0, 0),
            *((0, new - old) for new, old in zip(sides, self.grid.shape[1:], strict=True)),
        ]
        y, counts = self.grid[self.taken], [int(mask.sum()) for mask in self.taken[:-1]]
        taken = np.pad(self.taken, more)
        return ReweightedProblem(
            ChosenRows(np.flatnonzero(taken), taken.size),
            y,
            self.noise * y.size**0.5,
            np.pad(guess, more, "mean").ravel(),
            tuple(np.cumsum(counts, dtype=int)),
        )


@dataclass(frozen=True)
class Filler:
    """A prior and its solver. Without an effort, ``fill`` gives a quick answer and no proof.

    ``default_share`` is the prior's share in the answer while held-out samples say little.
    """

    name: str
    fill: Callable[[IncompleteSignal, Effort | None], Solution]
    default_share: float = 0.0
    denoises: bool = False


def _direct(signal: IncompleteSignal, x: Array, solved: bool = True) -> Solution:
    dual = np.zeros(int(signal.taken.sum()), x.dtype)
    found = Solution(x=x, status="optimal", gap=0.0, residual=0, dual=dual)
    return found if solved else replace(found, status="stopped", gap=1.0)


def _plain(signal: IncompleteSignal, _effort: Effort | None) -> Solution:
    return _direct(signal, signal.naive)


def _seasonal(model: Seasons, signal: IncompleteSignal, _effort: Effort | None) -> Solution:
    return _direct(signal, model.smooth(signal.naive[0], signal.taken[0])[None])


def _smooth(tension: float, signal: IncompleteSignal, effort: Effort | None) -> Solution:
    tol, taken = _TRIAL_TOL if effort is None else _SMOOTH_TOL, signal.taken
    groups = [signal.naive] if (taken == taken[0]).all() else signal.naive[:, None]
    found = [spline_fill(planes, taken[at], tension, tol) for at, planes in enumerate(groups)]
    return _direct(signal, np.concatenate([x for x, _ in found]), all(done for _, done in found))


def _reweigh(
    signal: IncompleteSignal,
    guess: Array,
    sides: tuple[int, ...],
    prior: Prior,
    effort: Effort | None,
) -> Solution:
    found = reweighted.solve_reweighted(signal.problem(guess, sides), prior, effort)
    return replace(found, x=found.x.reshape(-1, *sides)[:, *map(slice, signal.grid.shape[1:])])


def _patches(signal: IncompleteSignal, effort: Effort | None) -> Solution:
    sides, guess = signal.grid.shape[1:], _smooth(_TENSION, signal, None).x
    return _reweigh(signal, guess, sides, Patches(sides, (3, 6)), effort)


def _frame(prior: SeriesPrior, signal: IncompleteSignal, effort: Effort | None) -> Solution:
    return _reweigh(signal, signal.naive, (prior.padded_length(signal.grid.size),), prior, effort)


def _spectrum(
    axis: int, every_axis: bool, signal: IncompleteSignal, effort: Effort | None
) -> Solution:
    sides = tuple(side * (1 + (at == axis)) for at, side in enumerate(signal.grid.shape[1:]))
    return _reweigh(signal, signal.naive, sides, Spectrum(sides, axis, every_axis), effort)


def safest_filler(signal: IncompleteSignal) -> Filler:
    """Return the prior to use where no trial is possible."""
    if signal.grid.ndim == 3:
        return Filler("patches", _patches, 0.5, denoises=True)
    prior = series_priors(0)[0]
    return Filler(prior.name, functools.partial(_frame, prior), denoises=True)


def candidates(excerpt: IncompleteSignal) -> list[Filler]:
    """Return the priors to try on a signal of which this is a typical part."""
    fillers, partial = [safest_filler(excerpt)], functools.partial
    if excerpt.grid.ndim == 3:
        fillers += [
            Filler("biharmonic interpolation", partial(_smooth, 0), 2.0),
            Filler("spline in tension", partial(_smooth, _TENSION), 1.0),
        ]
        if (axis := missing_axis(known_in_all(excerpt.taken))) is not None:
            fillers += [
                Filler("spectral peaks", partial(_spectrum, axis, every_axis), denoises=True)
                for every_axis in (True, False)
            ]
        return fillers
    fillers += [
        Filler(prior.name, partial(_frame, prior), denoises=True)
        for prior in series_priors(excerpt.grid.size)[1:]
    ]
    if excerpt.grid.dtype.kind != "c":
        fillers.append(Filler("linear interpolation", _plain, 0.5))
        for model in fit_seasons(excerpt.naive[0], excerpt.taken[0]):
            default_share = (
                0.5 if model.angles.size else 1.0
            )  # The periods have seen the held-out samples.
            fillers.append(Filler(model.name, partial(_seasonal, model), default_share))
    return fillers
