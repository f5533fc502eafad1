"""The public entry: picks a method for the measurements, runs it on each block, and warns."""

import functools
import math
import numbers
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense._arguments import check_count
from sparsense._typing import Bools
from sparsense.errors import ConvergenceWarning, InputError, InputTypeError
from sparsense.signals import _blocks, _pursuit, _reweighted, _series
from sparsense.signals._blocks import SignalBlock
from sparsense.signals._design import SamplingPlan, stack
from sparsense.signals._image_prior import Patches
from sparsense.signals._measurements import Measurements
from sparsense.signals._reweighted import Effort, ReweightedProblem
from sparsense.signals._series_priors import SeriesPrior
from sparsense.signals.guess import first_guess
from sparsense.solvers import Solution

_CORE_SEGMENTS = 10
_Method = Callable[[SignalBlock, Effort], Solution]


def reconstruct(
    measurements: Measurements,
    *,
    transform: Any = None,
    tol: float = 0.01,
    max_iterations: int = 3000,
    progress: Callable[[float], object] | None = None,
) -> Solution:
    """Reconstruct a series or an image from its measurements.

    By default the prior suits the data and there is nothing to tune. Scaling the measurements and
    their noise only scales the answer.

    Parameters
    ----------
    measurements : Measurements
        From `measure`, `Measurements.from_samples` or `Measurements.from_fourier`.
    transform : str or operator, optional
        Solve plain Basis Pursuit under this transform instead, on each channel: ``"wavelet"``,
        ``"haar"``, ``"undecimated-wavelet"``, ``"dct"``, ``"fourier"``, ``"gabor"``,
        ``"curvelet"``, ``"total-variation"``, or an operator on one flattened channel.
    tol : float
        The relative duality gap to reach.
    max_iterations : int
        The most iterations to spend on each convex problem.
    progress : callable, optional
        Called now and then with the share of the work that is done, from 0 to 1.

    Returns
    -------
    Solution
        ``x`` has the signal's shape, in float64 or complex128. ``status`` and ``gap`` describe the
        last convex problem, and the worst one where channels or blocks are solved apart.

    Warns
    -----
    sparsense.errors.ConvergenceWarning
        If the status is not ``"optimal"``.

    Examples
    --------
    >>> steps = np.repeat([0.0, 3.0, 1.0], 20)
    >>> gappy = np.where(np.arange(60) % 7 == 2, np.nan, steps)
    >>> solution = reconstruct(Measurements.from_samples(gappy))
    >>> solution.status, np.allclose(solution.x, steps, atol=0.01)
    ('optimal', True)
    """
    if not isinstance(measurements, Measurements):
        raise InputTypeError(
            f"reconstruct takes Measurements, not {type(measurements).__name__}. "
            "Use measure, Measurements.from_samples, from_fourier or load."
        )
    if not (isinstance(tol, numbers.Real) and 1e-12 <= tol < 1):
        raise InputError(f"tol must be a number from 1e-12 to below 1, not {tol!r}")
    if not (progress is None or callable(progress)):
        raise InputTypeError(f"progress must be a function of the share done, not {progress!r}")
    limit, tell = check_count(max_iterations, "max_iterations"), progress or (lambda _done: None)
    found = _Task(measurements).run(transform, Effort(float(tol), limit, tell))
    if found.status != "optimal":
        warnings.warn(
            f"stopped without a proof, at a gap of {found.gap:.2g} (tolerance {tol:g}). Allow more "
            "iterations or a looser tolerance; for noisy data, give the noise level.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return found


class _Task:
    """One reconstruction, in units where the largest value is about 1 and no square overflows."""

    def __init__(self, measurements: Measurements) -> None:
        self.design: SamplingPlan = measurements._contents.design
        values = measurements.values
        largest = float(np.abs(values.view(np.float64)).max())
        self.unit = 2.0 ** max(math.frexp(largest)[1] - 1, -1000)
        self.y, self.noise = values / self.unit, min(measurements.noise / self.unit, 1e100)
        self.x = first_guess(self.design, self.y)[0]
        self.chosen: dict[int, SeriesPrior] = {}

    def run(self, transform: Any, effort: Effort) -> Solution:
        """Solve each block and join the cores."""
        blocks, method = self._plan(transform)
        dual, answers = np.zeros_like(self.y), []
        for index, block in enumerate(blocks):
            found = method(block, effort.part(index / len(blocks), (index + 1) / len(blocks)))
            self.x[block.core_samples] = found.x[_blocks.within(block.core_samples, block.samples)]
            dual[block.core_values] = found.dual[_blocks.within(block.core_values, block.values)]
            transform_dual = found.transform_dual if len(blocks) == 1 else None
            answers.append((found.status != "optimal", found.gap, found.iterations))
        failed, gaps, iterations = zip(*answers, strict=True)
        A = stack(_blocks.whole(self.design).parts)
        if self.design.sampling == "samples" and not self.noise:  # Keep the samples to the bit.
            self.x[self._taken()] = self.y
        effort.report(1.0)
        return Solution(
            x=self.design.unflatten(self.x * self.unit),
            status="stopped" if any(failed) else "optimal",
            gap=float(max(gaps)),
            residual=float(np.linalg.norm(A._forward(self.x) - self.y)) * self.unit,
            dual=dual,
            transform_dual=transform_dual,
            iterations=sum(iterations),
        )

    def _plan(self, transform: Any) -> tuple[list[SignalBlock], _Method]:
        design = self.design
        if transform is None and design.sampling == "cartoon":
            transform = "curvelet"
        if isinstance(transform, str):
            if transform not in _pursuit.TRANSFORMS:
                known = ", ".join(_pursuit.TRANSFORMS)
                raise InputError(f"unknown transform {transform!r}. Choose from: {known}.")
            make = functools.cache(_pursuit.TRANSFORMS[transform])
            return _blocks.cut(design, _CORE_SEGMENTS, 1), functools.partial(self._pursue, make)
        if transform is not None:
            n = math.prod(design.sides)
            if tuple(getattr(transform, "shape", ()))[1:] != (n,):
                raise InputError(f"the transform must be a name, or an operator with {n} columns")
            channels = _blocks.cut(design, len(design.parts[0]), 0)
            return channels, functools.partial(self._pursue, lambda _sides: transform)
        if design.sampling in ("spectrum", "bounded-variation"):
            return _blocks.cut(design, 1, 0), self._details
        if len(design.sides) == 2:
            return [_blocks.whole(design)], self._image
        return _blocks.cut(design, _CORE_SEGMENTS, 1), self._series

    def _problem(self, block: SignalBlock) -> ReweightedProblem:
        y = self.y[block.values]
        return ReweightedProblem(
            stack(block.parts), y, self.noise * math.sqrt(y.size), self.x[block.samples]
        )

    def _taken(self) -> Bools:
        assert self.design.mask is not None
        return self.design.flatten(self.design.mask)

    def _pursue(self, make: Callable[[Any], Any], block: SignalBlock, effort: Effort) -> Solution:
        problem = self._problem(block)
        sides = self.design.sides if len(self.design.sides) == 2 else problem.guess.shape
        return _pursuit.pursue(problem.A, problem.y, problem.radius, make(sides), effort)

    def _details(self, block: SignalBlock, effort: Effort) -> Solution:
        return _pursuit.pursue_details(self._problem(block), effort)

    def _image(self, block: SignalBlock, effort: Effort) -> Solution:
        # The larger patches help with the texture of photos, and take four fifths of the time.
        sizes = (3,) if self.design.sampling == "fourier" else (3, 6)
        splits = tuple(np.cumsum([part.shape[0] for part in block.parts[:-1]], dtype=int))
        problem = replace(self._problem(block), splits=splits)
        return _reweighted.solve(problem, Patches(self.design.sides, sizes), effort)

    def _series(self, block: SignalBlock, effort: Effort) -> Solution:
        problem = self._problem(block)
        if not problem.y.size:  # A channel that the budget did not reach.
            return Solution(x=problem.guess, status="optimal", gap=0, residual=0, dual=problem.y)
        if block.channel not in self.chosen:
            self.chosen[block.channel] = self._choose(block.channel)
        return _series.solve(problem, self.chosen[block.channel], effort)

    def _choose(self, channel: int) -> SeriesPrior:
        """Choose a channel's prior on its liveliest excerpt that has something to fill."""

        def interest(block: SignalBlock) -> tuple[bool, float]:
            y = self.y[block.values]
            return y.size < self.x[block.samples].size, float(y.var()) if y.size else 0

        excerpts = [block for block in _blocks.cut(self.design, 2, 0) if block.channel == channel]
        block = max(excerpts, key=interest)
        taken = self._taken()[block.samples] if self.design.sampling == "samples" else None
        return _series.choose_prior(self._problem(block), block.parts, taken)
