"""Picks a method for the measurements, and runs it on each block."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense._typing import Bools
from sparsense.errors import InputError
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


class Task:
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
