"""Choosing the noise bound from the data, for ``noise_norm="auto"``.

Measurements that a very sparse x fits exactly have no noise. Otherwise some are held out, the Lasso
is solved on the rest for a ladder of penalties, and the penalty that best predicts the held-out
ones wins (Ward, 2009). The bound is the residual of all the measurements at that penalty. The
search is over penalties, not bounds, because every penalty has an answer, whatever A is.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.solvers._model import Goal, Units
from sparsense.solvers._solution import Solution
from sparsense.solvers._system import System
from sparsense.solvers._vectors import length, magnitudes
from sparsense.solvers.holdout import FEWEST_VALUES, hold_out

# Holding out more makes the test surer, but the fits on the rest less like the fit on all.
_HELD_SHARE = 0.08
# Small problems repeat the test with other measurements, until about so many have been held out.
_ENOUGH_HELD, _MOST_FOLDS = 100, 6
_TRIAL_TOL, _TRIAL_ITERATIONS = 1e-4, 400  # The trial fits need only rank the penalties.
# A small penalty leaves the residual a small share of the objective, about its own share of the top
# penalty. A trial's tolerance is at most this fraction of that, or it could ignore the residual.
_RESIDUAL_TOL = 0.1
# The modelled time that a trial, and the first search for an exact fit, may spend on factoring A.
_TRIAL_SECONDS, _EXACT_SECONDS = 0.1, 0.5

# Rung r of the ladder has the penalty at which x becomes zero, divided by 2 to the power r.
_FIRST_RUNG, _LAST_RUNG = 2, 26
_INFLATED = 16  # A top rung this many times too high is lowered. The walk absorbs a smaller error.
_FIRST_STILL_RUNG = 16  # Only from here on does a standstill show that the walk is over.
_CLEARLY_WORSE = 1.25  # The walk ends at a miss this far above the best,
_STANDSTILL = 0.05  # or when a step moves the predictions by less than this share of their miss,
# or when it gains less than this factor, and the residual is already below this share of the miss.
_SMALL_GAIN, _OVERFITTED = 0.96, 0.3
_AS_GOOD = 1.03  # Misses within this factor of the best cannot be told from it.
_CLEAR_GAIN = 0.9  # The factor by which a step past the best rung must lower the estimated miss.

# As shares of the held-out values: a miss that predicts next to nothing, and one so small that it
# is worth a whole solve to see whether there is any noise at all.
_UNPREDICTABLE, _MAYBE_NOISELESS = 0.9, 5e-4
_SPARSE = 0.9  # Fitting noise exactly takes a coefficient per measurement. This share is too few.
_ZERO = 1e-5  # A coefficient counts as zero below this share of a typical one.


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """The answer under the chosen bound, and whether the data supports that bound."""

    solution: Solution
    is_founded: bool


def solve_with_unknown_noise(system: System, y: Array, goal: Goal) -> Choice:
    """Choose a noise bound for one right-hand side, or for the rows of y together, and solve."""
    if y.shape[-1] < FEWEST_VALUES:
        raise InputError(
            f"a noise norm cannot be chosen from {y.shape[-1]} measurements: that takes "
            f"{FEWEST_VALUES} or more. Give it as a number."
        )
    runs = _Runs(goal)
    exact = runs.try_exact(system, y)
    if _shows_no_noise(system, y, exact):
        return Choice(exact, is_founded=True)

    ladder = _Ladder(_fastest_form(system), y, runs)
    rung = ladder.find_best_rung()
    relative_miss = ladder.miss(rung) / ladder.miss_of_zero
    if relative_miss < _MAYBE_NOISELESS and exact.status == "stopped":
        exact = runs.solve(system, y)
        if _shows_no_noise(system, y, exact):
            return Choice(dataclasses.replace(exact, iterations=runs.iterations), is_founded=True)

    # Of the rungs that are as good, that is the highest, so half a step down is nearer the middle.
    fit = _fit_all(ladder.system, y, ladder.penalty(rung + 0.5), runs)
    final = runs.solve(system, y, fit.residual, fit.x)
    final = dataclasses.replace(final, iterations=runs.iterations)
    return Choice(final, is_founded=relative_miss < _UNPREDICTABLE)


def _fastest_form(system: System) -> System:
    """Read a small operator into a matrix, on which each trial can start from the one before."""
    A = system.A.copied_if_small() if system.W is None else system.A
    return system if A is system.A else dataclasses.replace(system, A=A)


def _shows_no_noise(system: System, y: Array, exact: Solution) -> bool:
    """Tell whether an exact fit was proved that has too few coefficients to have fitted noise."""
    if exact.status != "optimal":
        return False
    x = exact.x.T
    sizes = magnitudes(x if system.W is None else system.W.apply(x, adjoint=False))
    used = np.count_nonzero(sizes > _ZERO * _typical_size(sizes[system.weights > 0]))
    free = max(x.shape[-1] - sizes.size, 0)  # Differences, for one, leave the mean of x free.
    return bool(not y.any() or used + free < _SPARSE * np.count_nonzero(magnitudes(y)))


def _typical_size(sizes: Array) -> float:
    """Return the median of the sizes that are not negligible.

    The largest would not do: beside a dominant coefficient, such as a mean, noise looks like zero.
    """
    clear = sizes[sizes > _ZERO * sizes.max(initial=0.0)]
    return float(np.median(clear)) if clear.size else 0.0


def _top_penalty(system: System, y: Array, runs: "_Runs") -> float:
    """Return about the least penalty at which every penalised coefficient is zero."""
    model = system.model(Units.EVEN_COLUMNS)
    top = model.typical_penalty(y) or 1.0
    if system.W is None and system.weights.all():
        return top
    # Part of x may cost nothing, as an intercept does, or the mean under total variation. What that
    # part explains of y says nothing about the penalty, however large it is.
    free_fit = runs.trial(system, y, top)
    lower = model.typical_penalty(y - system.A.apply(free_fit.x.T, adjoint=False))
    return lower if 0 < lower < top / _INFLATED else top


def _fit_all(system: System, y: Array, penalty: float, runs: "_Runs") -> Solution:
    """Fit all the measurements at this penalty, or at a lower one if that is clearly better.

    Where there are barely enough measurements, the fits without the held-out ones fail, and favour
    too large a penalty. Generalised cross-validation holds none out, and so shows that. It
    estimates the miss as the residual over the share of measurements that the support leaves over.
    """
    count = y.shape[-1]

    def estimated_miss(fit: Solution) -> float:
        used = np.count_nonzero(magnitudes(fit.x.T)) / count
        return float(fit.residual / (1 - used)) if used < _SPARSE else math.inf

    best = runs.trial(system, y, penalty)
    if system.W is not None:  # Rough fits have no exact zeros to count.
        return best
    for halvings in range(1, _LAST_RUNG):
        fit = runs.trial(system, y, penalty / 2**halvings, best.x)
        if not estimated_miss(fit) < _CLEAR_GAIN * estimated_miss(best):
            break
        best = fit
    return best


class _Runs:
    """Runs the solves for one choice, and adds up their iterations."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self.iterations = goal, 0
        self.top_penalty = 0.0  # That of the ladder, once it is known.

    def solve(
        self, system: System, y: Array, noise: float = 0.0, start: Array | None = None
    ) -> Solution:
        """Solve under a noise bound, as the user asked."""
        return self._run(system, y, start, noise=noise)

    def try_exact(self, system: System, y: Array) -> Solution:
        """Seek an exact fit, but only briefly, since that is slow where there is noise."""
        limit = min(self._goal.max_iterations, _TRIAL_ITERATIONS)
        return self._run(system, y, None, max_iterations=limit, factoring_seconds=_EXACT_SECONDS)

    def trial(
        self, system: System, y: Array, penalty: float, start: Array | None = None
    ) -> Solution:
        """Solve with a penalty, roughly."""
        share = penalty / self.top_penalty if self.top_penalty else 1.0
        return self._run(
            system,
            y,
            start,
            penalty=penalty,
            tol=min(_RESIDUAL_TOL * share, _TRIAL_TOL),
            max_iterations=min(self._goal.max_iterations, _TRIAL_ITERATIONS),
            factoring_seconds=_TRIAL_SECONDS,
            y_is_single=False,
        )

    def _run(self, system: System, y: Array, start: Array | None, **changes: Any) -> Solution:
        found = system.solve(y, dataclasses.replace(self._goal, **changes), start)
        self.iterations += found.iterations
        return found


class _Fold:
    """One choice of held-out measurements, and the system of the others."""

    def __init__(self, whole: System, y: Array, held: Bools) -> None:
        self._whole, self._y, self._held = whole, y, held
        self._kept = y[..., ~held]
        measurements = np.atleast_2d(self._kept)
        self._rest = dataclasses.replace(whole, A=whole.A.rows(~held), measurements=measurements)
        self._latest: Array | None = None  # The last fit, from which the next one starts.

    def fit(self, penalty: float, runs: _Runs) -> tuple[Array, float]:
        """Fit the kept measurements. Return the misses of the others, and the RMS residual."""
        # The correlation of a column with noise grows as the root of the number of measurements.
        penalty *= math.sqrt(np.mean(~self._held))
        fit = runs.trial(self._rest, self._kept, penalty, self._latest)
        self._latest = fit.x
        misses = self._y - self._whole.A.apply(fit.x.T, adjoint=False)
        return misses[..., self._held].ravel(), fit.residual / math.sqrt(self._kept.size)


class _Ladder:
    """Penalties that halve from rung to rung, and how well each predicts held-out measurements."""

    def __init__(self, system: System, y: Array, runs: _Runs) -> None:
        self.system, self._runs = system, runs
        masks = [hold_out(y.shape[-1], _HELD_SHARE)]
        folds = min(math.ceil(_ENOUGH_HELD / y[..., masks[0]].size), _MOST_FOLDS)
        masks += [hold_out(y.shape[-1], _HELD_SHARE, fold) for fold in range(1, folds)]
        self._folds = [_Fold(system, y, held) for held in masks]
        runs.top_penalty = _top_penalty(system, y, runs)
        self._misses: dict[int, Array] = {}  # By rung, for all the folds together.
        self._residuals: dict[int, float] = {}
        held_values = np.concatenate([y[..., held].ravel() for held in masks])
        self.miss_of_zero = _rms(held_values) or _rms(y)

    def penalty(self, rung: float) -> float:
        return float(self._runs.top_penalty * 2.0**-rung)

    def miss(self, rung: int) -> float:
        """Return the RMS miss of the held-out measurements, fitting the others if need be."""
        if rung not in self._misses:
            fits = [fold.fit(self.penalty(rung), self._runs) for fold in self._folds]
            self._misses[rung] = np.concatenate([misses for misses, _ in fits])
            self._residuals[rung] = _rms(np.array([residual for _, residual in fits]))
        return _rms(self._misses[rung])

    def find_best_rung(self) -> int:
        """Walk down until no better rung is in sight, and then up if the first one was the best."""
        self.miss(_FIRST_RUNG)
        for rung in range(_FIRST_RUNG + 1, _LAST_RUNG + 1):
            if self._is_dead_end(rung, rung - 1) or self._only_fits_noise(rung):
                break
        for rung in range(_FIRST_RUNG - 1, -_LAST_RUNG, -1):
            if min(self._misses, key=self.miss) != rung + 1 or self._is_dead_end(rung, rung + 1):
                break
        least = min(map(self.miss, self._misses))
        return min(rung for rung in self._misses if self.miss(rung) <= _AS_GOOD * least)

    def _is_dead_end(self, rung: int, previous: int) -> bool:
        miss = self.miss(rung)
        is_past_best = miss > _CLEARLY_WORSE * min(map(self.miss, self._misses))
        moved = _rms(self._misses[rung] - self._misses[previous])
        # On the way down, a penalty may hold all but a dominant part of x still for many rungs.
        is_too_soon = previous < rung < _FIRST_STILL_RUNG
        return is_past_best or (moved <= _STANDSTILL * miss and not is_too_soon)

    def _only_fits_noise(self, rung: int) -> bool:
        gains_little = self.miss(rung) > _SMALL_GAIN * self.miss(rung - 1)
        return gains_little and self._residuals[rung] < _OVERFITTED * self.miss(rung)


def _rms(values: Array) -> float:
    return length(values) / math.sqrt(values.size)
