"""Reconstructs from the user's own operator, whose rows may be anything and whose noise unknown.

Each prior is fitted with a penalty to most of the measurements. The rest, held out, pick the prior
and give the noise. Noisy measurements are then all fitted with that penalty. Where no noise shows,
or the user says that there is none, the signal is made to fit them exactly, which is slower.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.signals.inputs.plan import SamplingPlan
from sparsense.signals.inputs.user_operator import UserOperator
from sparsense.signals.priors.base import Prior
from sparsense.signals.priors.patches import Patches
from sparsense.signals.priors.series import EachChannel, Spikes, series_priors
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.general_rows import GeneralRows
from sparsense.signals.solve.general_system import GeneralSystem
from sparsense.signals.solve.penalised import PenalisedFit, rms
from sparsense.signals.solve.preconditioner import FrequencyGains
from sparsense.signals.solve.projection import MOST_DENSE_ROWS
from sparsense.signals.solve.pursuit import choose_transform
from sparsense.signals.validation.noise import NoiseTrial, search_noise
from sparsense.solvers import Solution
from sparsense.solvers.holdout import FEWEST_VALUES, fold_uniforms, hold_out

_HELD_SHARE = 0.1
# Chance decides whether noise shows if very few values are held out, or if few are and the fit is
# nearly exact (its misfit is under a share of its miss). The best prior then gets more folds.
_VERY_FEW_HELD, _FEW_HELD = 10, 60
_DOUBTFUL_MISFIT = 0.3
_FOLDS = 5
# A prior that misses the held-out values by this share of their size does not describe the signal,
# and would mistake all of it for noise.
_UNPREDICTABLE_MISS = 0.7
_MOST_MAGNIFICATION = 2.0  # An exact answer so many times the size of the values is mostly noise.
_SPREAD_STEPS = 25  # Spent on the error estimate. Fewer would leave it too low.
_ERROR_PROBES = 3
_ERROR_MARGIN = 1.2  # The prior has seen the answer, and so is too sure of it.
_SPIKE_SMOOTHING = 2.5  # A spike is there or not, so a higher threshold costs no faint detail.
_FAINT_NOISE = 2e-4  # Below this share of the values, "noise" may be a solver that is not done.
# An exact fit is still taken if its miss on held-out values is this many times a noisy fit's.
_EXACT_ALLOWANCE = 1.03
# An exact fit that lies so many estimated errors from the noisy one has magnified some noise.
_MOST_DISAGREEMENT = 4.0
_TIGHTENINGS = 4  # How often the penalty is weakened, to fit within the noise that was declared.
# The slow, bounded solver is worth trying if a trial's misfit was under this share of that noise.
_MISFIT_SLACK = 0.7


@dataclass(frozen=True)
class _Candidate:
    """A prior, the shape to which it extends the signal, and the `PenalisedFit`'s smoothing."""

    name: str
    prior: Prior
    shape: tuple[int, ...]
    smoothing: float = 1

    @property
    def length(self) -> int:
        return math.prod(self.shape[1:])


def _candidates(design: SamplingPlan) -> list[_Candidate]:
    sides, planes = design.sides, design.planes
    if len(sides) == 2:
        return [
            _Candidate(name, Patches(sides, sizes), (planes, *sides), planes)
            for name, sizes in {"patches": (3, 6), "small patches": (3,)}.items()
        ]
    candidates = [
        _Candidate(prior.name, EachChannel(prior, planes), (planes, prior.padded_length(sides[0])))
        for prior in series_priors(sides[0])
    ]
    spikes = EachChannel(Spikes((1,)), planes)
    return [*candidates, _Candidate(Spikes.name, spikes, (planes, *sides), _SPIKE_SMOOTHING)]


def solve_operator(
    design: SamplingPlan, y: Array, noise: float | None, transform: Any, effort: Effort
) -> Solution:
    """Return the answer in the user's layout. A noise of None is estimated."""
    user = design.operator
    assert isinstance(user, UserOperator)
    if user.source.real_samples:
        raise InputError(
            "A takes a complex signal to real values, which these priors cannot undo. "
            "Use basis_pursuit, or let A take the real and imaginary parts as two channels."
        )
    # The gain is the mean size of the values that a random signal of variance 1 gives.
    probe = fold_uniforms(0, user.shape[1]) - 0.5
    gain = math.sqrt(12) * float(np.abs(user._forward(probe)).mean())
    if not gain:
        raise InputError("A maps every signal to 0, so its measurements say nothing")
    values, noise_unit = y / gain, gain
    if user.source.real_only:  # Each complex value counts as two real ones.
        values, noise_unit = values.view(float), gain * math.sqrt(2)
    task = _OperatorTask(design, values, gain, transform, effort)
    found = task.with_unknown_noise() if noise is None else task.with_noise(noise / noise_unit)
    return replace(
        found,
        x=design.unflatten(found.x),
        residual=found.residual * gain,
        dual=(found.dual.view(complex) if user.source.real_only else found.dual) / gain,
        noise=(found.noise or 0.0) * noise_unit,
    )


_Method = Callable[[GeneralSystem, Effort | None], Solution]


@dataclass(frozen=True)
class _ExactTrial:
    """The method that predicts best when it fits the kept values exactly, and its answer."""

    name: str
    method: _Method
    x: Array | None = None
    miss: float = math.inf


class _OperatorTask:
    """One reconstruction, in units in which A has a gain of about 1."""

    def __init__(
        self,
        design: SamplingPlan,
        y: Array,
        gain: float,
        transform: Any,
        effort: Effort,
    ) -> None:
        self._design, self._y, self._gain, self._effort = design, y, gain, effort
        self._held = self._held_out(0)
        self._every, self._candidates = np.ones(y.size, bool), _candidates(design)
        self._gains: dict[tuple[int, ...], FrequencyGains] = {}
        self._transform: tuple[str, Any] | None = None
        if transform is not None:
            name, make = choose_transform(transform, math.prod(design.sides))
            self._transform = name, make(design.sides)

    def with_noise(self, noise: float) -> Solution:
        """Return an answer whose RMS misfit is at most the noise, or one that is not optimal."""
        if not noise:
            return self._exact()
        radius = noise * math.sqrt(self._y.size)
        if not self._held.any() or radius >= np.linalg.norm(self._y):
            return replace(self._bounded(self._methods()[0], radius), noise=noise)
        found = self._penalised(noise, radius)
        if self._transform is not None or (found.residual > radius and self._may_fit(noise)):
            return self._bounded_beside(found, radius)
        return found if found.residual <= radius else replace(found, status="stopped")

    def with_unknown_noise(self) -> Solution:
        """Return the answer for the noise that the held-out values show, which may be none."""
        if not self._held.any() or not self._y.any():
            return self._exact()
        trial = self._noise_trial[1]
        if (exact := self._exact_if_unpredictable(trial)) is not None:
            return exact
        noise = max(trial.noise, 1e-9 * rms(self._y))
        found = self._penalised(noise)
        if not trial.is_evident or noise < _FAINT_NOISE * rms(self._y):
            exact = self._exact_if_better(found, trial)
            if exact is not None:
                return exact
        if self._transform is None:
            return found
        return self._bounded_beside(found, max(noise * math.sqrt(self._y.size), found.residual))

    def _exact_if_unpredictable(self, trial: NoiseTrial) -> Solution | None:
        """Return the exact fit if no prior suits the signal, and the values determine it alone."""
        size = rms(self._y)
        is_predicted = trial.miss < _UNPREDICTABLE_MISS * min(size, rms(self._y[self._held]))
        if is_predicted or self._y.size < math.prod(self._design.shape):
            return None
        exact = self._exact()
        is_sound = exact.status == "optimal" and rms(exact.x) <= _MOST_MAGNIFICATION * size
        return exact if is_sound else None

    def _exact_if_better(self, noisy: Solution, trial: NoiseTrial) -> Solution | None:
        """Return the exact fit if it predicts as well as the noisy one, and lies close to it."""
        allowed_miss = _EXACT_ALLOWANCE * trial.least_miss + 1e-5 * rms(self._y)
        predicts_worse = (
            self._held.sum() >= _VERY_FEW_HELD and self._exact_trial.miss > allowed_miss
        )
        if predicts_worse and self._transform is None and noisy.status == "optimal":
            return None
        exact = self._exact()
        allowed = _MOST_DISAGREEMENT * max(noisy.error or 0, exact.error or 0) + 1e-3 * rms(noisy.x)
        if exact.status == "infeasible" or rms(exact.x - noisy.x) > allowed:
            return None
        return exact if exact.status == "optimal" or noisy.status != "optimal" else None

    def _may_fit(self, noise: float) -> bool:
        """Say whether the slower solver should try to get within a noise that a penalty did not."""
        assert isinstance(self._design.operator, UserOperator)
        is_cheap = (
            self._design.operator.source.matrix is not None and self._y.size <= MOST_DENSE_ROWS
        )
        trial = self._noise_trial[1]
        return is_cheap or not trial.is_evident or trial.misfit < _MISFIT_SLACK * noise

    # With a penalty.

    def _start(self, candidate: _Candidate, kept: Bools) -> PenalisedFit:
        A = GeneralRows(self._design, self._gain, self._every, candidate.length)
        if candidate.shape not in self._gains:
            self._gains[candidate.shape] = FrequencyGains(A, candidate.shape, self._y.dtype)
        gains = self._gains[candidate.shape]
        return PenalisedFit(A, self._y, candidate.prior, gains, kept, candidate.smoothing)

    @functools.cached_property
    def _noise_trial(self) -> tuple[_Candidate, NoiseTrial]:
        """The prior that predicts the held-out values best, and what it says of the noise."""
        trials = []
        for candidate in self._candidates:
            trials.append((candidate, search_noise([self._start(candidate, ~self._held)])))
            self._effort.report(0.4 * len(trials) / len(self._candidates))
        best, trial = min(trials, key=lambda pair: pair[1].least_miss)
        is_nearly_exact = trial.misfit <= _DOUBTFUL_MISFIT * trial.miss
        if self._held.sum() >= (_FEW_HELD if is_nearly_exact else _VERY_FEW_HELD):
            return best, trial
        others = (self._held_out(fold) for fold in range(1, _FOLDS))
        pooled = search_noise([self._start(best, ~held) for held in (self._held, *others)])
        return best, replace(pooled, least_miss=trial.least_miss)  # Exact fits use the first fold.

    def _held_out(self, fold: int) -> Bools:
        count = self._design.count
        held = hold_out(count, _HELD_SHARE, fold) & (count >= FEWEST_VALUES)
        return np.repeat(held, self._y.size // count)  # Both parts of a complex value go together.

    def _penalised(self, noise: float, radius: float = math.inf) -> Solution:
        """Fit all values with the penalty that suits the noise, or a weaker one if that misfits."""
        (candidate, trial), effort = self._noise_trial, self._effort
        fit = self._start(candidate, self._every)
        for attempt in range(_TIGHTENINGS + 1):
            own = effort.part(0.4, 0.6) if attempt == 0 else effort.silent()
            fit.settle(noise / 2**attempt, own.part(0, 0.7).report)
            gap = fit.prove(own.part(0.7, 1))
            residual = float(np.linalg.norm(fit.residual))
            if residual <= radius or trial.misfit > 2 * noise:
                break
        # The noise that makes the prior's own predictions as wrong as the held-out ones were.
        scale = math.sqrt(rms(fit.residual) * trial.miss)
        assert isinstance(fit.A, GeneralRows)
        spread = fit.spread(_SPREAD_STEPS, fit.A.shortened(np.arange(fit.x.size)))
        return Solution(
            x=fit.A.shortened(fit.x),
            status="optimal" if gap <= effort.tol else "stopped",
            gap=gap,
            residual=residual,
            dual=fit.residual,
            iterations=fit.steps,
            prior=candidate.name,
            noise=noise,
            error=_ERROR_MARGIN * scale * spread,
        )

    # With a bound on the misfit.

    def _methods(self) -> list[tuple[str, _Method]]:
        if self._transform is None:
            return [(each.name, functools.partial(_reweigh, each)) for each in self._candidates]
        name, W = self._transform
        return [(name, lambda system, effort: system.pursue(W, effort or self._effort.for_trial()))]

    def _system(self, radius: float, kept: Bools) -> GeneralSystem:
        return GeneralSystem(self._design, self._y, radius, kept, self._gain)

    @functools.cached_property
    def _whole(self) -> GeneralSystem:
        return self._system(0, self._every)

    @functools.cached_property
    def _kept(self) -> GeneralSystem:
        return self._system(0, ~self._held)

    def _bounded(self, named: tuple[str, _Method], radius: float) -> Solution:
        system = self._system(radius, self._every) if radius else self._whole
        found = named[1](system, self._effort.part(0.6, 1))
        if found.status != "optimal" and system.is_infeasible():
            found = replace(found, status="infeasible")
        return replace(found, prior=named[0])

    def _bounded_beside(self, penalised: Solution, radius: float) -> Solution:
        """Solve under a bound, and judge the error by the distance from the penalised answer."""
        methods = self._methods()
        named = next((each for each in methods if each[0] == penalised.prior), methods[0])
        found = self._bounded(named, radius)
        error = math.hypot(penalised.error or 0, rms(found.x - penalised.x))
        return replace(found, noise=penalised.noise, error=error)

    @functools.cached_property
    def _exact_trial(self) -> _ExactTrial:
        if not self._held.any():
            return _ExactTrial(*self._methods()[0])
        trials = []
        for name, method in self._methods():
            x = method(self._kept, None).x
            miss = rms((self._whole.A._forward(x) - self._y)[self._held])
            trials.append(_ExactTrial(name, method, x, miss))
        return min(trials, key=lambda trial: trial.miss)

    def _exact(self) -> Solution:
        trial = self._exact_trial
        found = self._bounded((trial.name, trial.method), 0)
        if trial.x is None:
            return found
        # An answer that a few rows move far is not sure, however well they were predicted.
        moved = rms(found.x - trial.x)
        factor = _error_per_miss(self._whole, self._kept, self._held)
        if factor is not None:
            return replace(found, error=max(factor * trial.miss, moved))
        # All of the signal was measured. Only noise can make it wrong, and that makes it rough.
        is_rough = rms(np.diff(found.x)) > 1.2 * rms(np.diff(trial.x))
        return replace(found, error=moved if is_rough or found.status != "optimal" else None)


def _reweigh(candidate: _Candidate, system: GeneralSystem, effort: Effort | None) -> Solution:
    return system.reweigh(candidate.prior, candidate.length, effort)


def _error_per_miss(whole: GeneralSystem, trial: GeneralSystem, held: Bools) -> float | None:
    """Return the RMS error of an exact fit that goes with an RMS miss of 1, if that can be told.

    Rows may overlap and favour some frequencies, so this is measured on random signals with a
    falling spectrum: what no row sees of them, against what only the held-out rows see.
    """
    sides, unseen, missed, total = whole.design.sides, 0.0, 0.0, 0.0
    radius = np.sqrt(sum(each**2 for each in np.ix_(*[np.arange(side) / side for side in sides])))
    for fold in range(1, _ERROR_PROBES + 1):
        white = fold_uniforms(fold, whole.A.shape[1]).reshape(-1, *sides) - 0.5
        probe = fft.idctn(white / (radius + 0.1), axes=range(1, white.ndim), norm="ortho").ravel()
        unseen += rms(whole.unseen(probe)) ** 2
        missed += rms(whole.A._forward(trial.unseen(probe))[held]) ** 2
        total += rms(probe) ** 2
    is_told = unseen > 1e-6 * total and missed > 1e-6 * rms(whole.A._forward(probe)) ** 2
    return math.sqrt(unseen / missed) if is_told else None
