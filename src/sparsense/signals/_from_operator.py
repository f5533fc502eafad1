"""Reconstructing from the user's own operator, with the priors that all other measurements get."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsense._linear import Operator
from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.signals.inputs.naive import back_project
from sparsense.signals.inputs.plan import SamplingPlan
from sparsense.signals.inputs.user_operator import UserOperator
from sparsense.signals.priors.base import Prior, Weighing
from sparsense.signals.priors.patches import Patches
from sparsense.signals.priors.series import SeriesPrior, series_priors
from sparsense.signals.solve import pursuit
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.projection import GeneralProblem, Gram
from sparsense.signals.solve.reweighted import solve_reweighted
from sparsense.signals.validation.error import without_noise
from sparsense.solvers import Solution
from sparsense.solvers.holdout import FEWEST_VALUES, fold_uniforms

_HELD_SHARE = 0.08
_PROBES = 3


class _Rows(Operator):
    """Some of the user's rows, scaled, on channels that follow one another and may be extended.

    An operator from real signals to complex values counts as real, with twice the rows.
    """

    def __init__(self, design: SamplingPlan, gain: float, kept: Bools, length: int) -> None:
        assert isinstance(design.operator, UserOperator)
        self._A, self._design, self._gain, self._kept = design.operator, design, gain, kept
        self._splits = self._A.source.real_only
        dtype = np.float64 if self._splits else self._A.dtype
        super().__init__((int(kept.sum()), design.planes * length), dtype)

    def cropped(self, x: Array) -> Array:
        """Return the signal without its extension, in the user's layout."""
        return x.reshape(self._design.planes, -1)[:, : math.prod(self._design.sides)].T.ravel()

    def _forward(self, x: Array) -> Array:
        y = self._A._forward(self.cropped(x)) / self._gain
        return np.asarray((y.astype(complex).view(float) if self._splits else y)[self._kept])

    def _backward(self, y: Array) -> Array:
        every = np.zeros(self._kept.size, np.result_type(y, float))
        every[self._kept] = y / self._gain
        found = self._A._backward(every.view(complex) if self._splits else every)
        planes = found.reshape(-1, self._design.planes).T
        return np.pad(planes, [(0, 0), (0, self.shape[1] // len(planes) - planes.shape[1])]).ravel()

    def gram(self) -> Array:
        """Return ``A Aᴴ``."""
        matrix = self._A.source.matrix
        if matrix is None:
            units = np.eye(self.shape[0], dtype=self.dtype)
            return np.column_stack([self._forward(self._backward(unit)) for unit in units])
        rows = matrix[self._kept] / self._gain
        product = rows @ (rows.conj() if rows.dtype.kind == "c" else rows).T
        return np.asarray(product.toarray() if sparse.issparse(product) else product)


@dataclass(frozen=True)
class _EachChannel:
    """A prior for one series, applied to each of several."""

    prior: SeriesPrior
    planes: int
    peaked = False

    @property
    def ignores_constants(self) -> bool:
        return self.prior.ignores_constants

    def weighing(self, pilot: Array, level: float, *, inverse: bool = False) -> Weighing:
        pilots = np.split(pilot, self.planes)
        each = [self.prior.weighing(own, level, inverse=inverse) for own in pilots]
        return lambda x: np.concatenate(
            [weigh(own) for weigh, own in zip(each, np.split(x, self.planes), strict=True)]
        )

    def lift(self, residual: Array) -> Array:
        return np.concatenate([*map(self.prior.lift, np.split(residual, self.planes))])

    def magnitudes(self, x: Array) -> Array:
        return np.concatenate([*map(self.prior.magnitudes, np.split(x, self.planes))])


class _System:
    """The measurements, or those that are not held out."""

    def __init__(self, design: SamplingPlan, y: Array, noise: float, kept: Bools, gain: float):
        self.design, self.y, self.radius = design, y[kept], noise * math.sqrt(kept.sum())
        self.rows = functools.partial(_Rows, design, gain, kept)
        self.A = self.rows(math.prod(design.sides))

    @functools.cached_property
    def gram(self) -> Gram:
        return Gram(self.A, self.A.gram)

    def explain(self, y: Array) -> Array:
        """Return the least signal that fits these values best."""
        return self.A._backward(self.gram.solve(y, 0, 1e-4))

    def unseen(self, x: Array) -> Array:
        """Return the part of x that these rows do not measure."""
        return np.asarray(x - self.explain(self.A._forward(x)))

    def reweigh(self, prior: Prior, length: int, effort: Effort | None) -> Solution:
        A, planes = self.rows(length), self.design.planes
        guess = np.zeros(A.shape[1], self.y.dtype)
        problem = GeneralProblem(A, self.y, self.radius, guess, (0,) * (planes - 1), gram=self.gram)
        guess += np.repeat(problem.remove_constants(self.y)[1], length)
        found = solve_reweighted(problem, prior, effort)
        return replace(found, x=found.x.reshape(planes, -1)[:, : self.A.shape[1] // planes].ravel())

    def pursue(self, W: Any, effort: Effort) -> Solution:
        if (planes := self.design.planes) > 1:
            one = aslinearoperator(W)
            W = LinearOperator(
                (planes * one.shape[0], planes * one.shape[1]),
                lambda x: one.matmat(x.reshape(planes, -1).T).T.ravel(),
                lambda v: one.rmatmat(v.reshape(planes, -1).T).T.ravel(),
                dtype=one.dtype,
            )
        return pursuit.pursue(self.A, self.y, self.radius, W, effort)


_Method = Callable[[_System, Effort | None], Solution]


def _methods(design: SamplingPlan, transform: Any, effort: Effort) -> list[tuple[str, _Method]]:
    def reweighted(prior: Prior, length: int) -> _Method:
        return lambda system, given: system.reweigh(prior, length, given)

    n = math.prod(design.sides)
    if transform is not None:
        name, make = pursuit.choose_transform(transform, n)
        W = make(design.sides)
        return [(name, lambda system, given: system.pursue(W, given or effort.for_trial()))]
    if len(design.sides) == 2:
        sizes = {"patches": (3, 6), "small patches": (3,)}
        return [(name, reweighted(Patches(design.sides, own), n)) for name, own in sizes.items()]
    return [
        (prior.name, reweighted(_EachChannel(prior, design.planes), prior.room(n)))
        for prior in series_priors(n)
    ]


def _error_per_miss(whole: _System, trial: _System, held: Bools) -> float | None:
    """Return the mean squared error that goes with a unit of squared misses.

    Rows may overlap and favour some frequencies, so this is measured on random signals with a
    falling spectrum: what no row sees of them, against what only the held-out rows see.
    """
    sides, unseen, missed, total = whole.design.sides, 0.0, 0.0, 0.0
    radius = np.sqrt(sum(each**2 for each in np.ix_(*[np.arange(side) / side for side in sides])))
    for seed in range(1, _PROBES + 1):
        spectrum = (fold_uniforms(seed, whole.A.shape[1]) - 0.5).reshape(-1, *sides) / (
            radius + 0.1
        )
        probe = fft.idctn(spectrum, axes=range(1, spectrum.ndim), norm="ortho").ravel()
        unseen += float(np.linalg.norm(whole.unseen(probe))) ** 2
        missed += float(np.mean(np.abs(whole.A._forward(trial.unseen(probe))[held]) ** 2))
        total += float(probe @ probe)
    seen = float(np.mean(np.abs(whole.A._forward(probe)) ** 2))
    if unseen > 1e-6 * total and missed > 1e-6 * seen:
        return unseen / missed / int(probe.size)
    if whole.radius:
        return None
    # The rows repeat each other, so what shows is noise that nobody declared, and A may magnify it.
    noise = fold_uniforms(1, held.size) - 0.5
    misses = (whole.A._forward(trial.explain(noise[~held])) - noise)[held]
    return float(np.mean(np.abs(whole.explain(noise)) ** 2) / np.mean(np.abs(misses) ** 2))


def solve_operator(
    design: SamplingPlan, y: Array, noise: float, transform: Any, effort: Effort
) -> tuple[Solution, float | None]:
    """Return the answer in the user's layout, and the estimated error of back-projection."""
    user, n = design.operator, math.prod(design.shape)
    assert isinstance(user, UserOperator)
    if user.source.real_samples:
        raise InputError(
            "A takes a complex signal to real values, which these priors cannot undo. "
            "Use basis_pursuit, or let A take the real and imaginary parts as two channels."
        )
    gain = math.sqrt(12) * float(np.abs(user._forward(fold_uniforms(0, n) - 0.5)).mean())
    if not gain:
        raise InputError("A maps every signal to 0, so its measurements say nothing")
    held = np.argsort(fold_uniforms(0, y.size)) < min(max(_HELD_SHARE * y.size, 3), 400)
    values, deviation = y / gain, noise / gain
    if user.source.real_only:
        values, deviation, held = values.view(float), deviation / math.sqrt(2), np.repeat(held, 2)
    whole = _System(design, values, deviation, np.ones(values.size, bool), gain)
    methods, best = _methods(design, transform, effort), 0
    errors: list[float | None] = [None, None]
    if y.size >= FEWEST_VALUES:
        trial = _System(design, values, deviation, ~held, gain)
        answers = []
        for _, method in methods:
            answers.append(method(trial, None).x)
            effort.report(0.5 * len(answers) / len(methods))
        answers.append(back_project(trial.A, trial.y))
        squares = [float(np.mean(np.abs(whole.A._forward(x) - values)[held] ** 2)) for x in answers]
        best = int(np.argmin(squares[:-1]))
        if (factor := _error_per_miss(whole, trial, held)) is not None:
            errors = [
                math.sqrt(factor * without_noise(squares[at], deviation)) for at in (best, -1)
            ]
        del trial
    found = methods[best][1](whole, effort.part(0.5, 1))
    if errors[0] is not None:  # An answer that a few rows move further than that is not so sure.
        errors[0] = max(errors[0], float(np.linalg.norm(found.x - answers[best])) / math.sqrt(n))
    if found.status != "optimal" and whole.gram.misfit(
        values
    ) > whole.radius + 1e-6 * np.linalg.norm(values):
        found = replace(found, status="infeasible")
    return replace(
        found,
        x=whole.A.cropped(found.x).reshape(design.shape),
        residual=found.residual * gain,
        dual=(found.dual.view(complex) if user.source.real_only else found.dual) / gain,
        prior=methods[best][0],
        error=errors[0],
    ), errors[1]
