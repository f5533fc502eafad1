"""Reconstructs from measurements whose rows are orthonormal: samples, k-space and `measure`.

It picks a method, runs it on each block of the signal, and estimates the error by a second run, a
trial, to which some measurements are held out.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.signals.inputs.plan import SamplingPlan, stack
from sparsense.signals.priors.patches import Patches
from sparsense.signals.priors.series import SeriesPrior
from sparsense.signals.solve import pursuit
from sparsense.signals.solve.blocks import SignalBlock, cut_blocks, whole_block, within
from sparsense.signals.solve.constraint import ReweightedProblem
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.fillers import Filler, IncompleteSignal
from sparsense.signals.solve.reweighted import solve_reweighted
from sparsense.signals.validation import series_choice
from sparsense.signals.validation.blend import PriorBlend, choose
from sparsense.signals.validation.error import error_energy, miss_weights
from sparsense.solvers import Solution
from sparsense.solvers.holdout import FEWEST_VALUES

_CORE_SEGMENTS = 10  # In a block of a long series. More take more memory, and fewer more overlap.
# A trial lowers its level so many times as fast as the real fit, which saves time and errs high.
_TRIAL_PACE = 1.6
_K_SPACE_PACE = 2.7  # Any faster, and the trial overstates the error more than twofold.
# Where that error is so many times the answer's usual step between pixels, the image was recovered
# almost exactly, which a hasty trial is not. The trial is then run again in full.
_FAR_ABOVE_DETAILS = 10
_CHOOSING = 0.4  # The share of the work that goes into trials.
# Given the rows to keep, a method is on trial, and may stop early.
_Method = Callable[[SignalBlock, Effort, Bools | None], Solution]


class OrthonormalTask:
    """One reconstruction from orthonormal rows."""

    def __init__(self, design: SamplingPlan, y: Array, noise: float) -> None:
        self.design, self.y, self.noise = design, y, noise
        self.A = stack(whole_block(design).parts)
        self.x = self.A._backward(y)
        self._priors: dict[int, SeriesPrior] = {}
        self._choices: dict[int, PriorBlend] = {}
        # Squared norms of our error and of the naive method's, for each part of the signal.
        self._energies: list[tuple[float, float] | None] = []

    def run(self, transform: Any, effort: Effort) -> tuple[Solution, float | None]:
        """Return the answer in the user's layout, and the naive method's estimated error."""
        design, is_sampled = self.design, self.design.sampling == "samples"
        if is_sampled and transform is None:
            self._choose_fillers(effort.part(0, _CHOOSING))
            effort = effort.part(_CHOOSING, 1)
        found = self._solve(transform, effort, estimates=not is_sampled)
        if is_sampled and transform is not None:
            self._try_transform(transform, effort.for_trial())
        count = self.x.size - (self.y.size if is_sampled else 0)
        energies, ours, naive = [each for each in self._energies if each], None, None
        if energies and len(energies) == len(self._energies):
            ours, naive = (math.sqrt(total / count) for total in np.sum(energies, axis=0))
        return replace(found, x=design.unflatten(self.x), error=ours), naive

    def _solve(self, transform: Any, effort: Effort, *, estimates: bool) -> Solution:
        """Solve each block and join the cores."""
        blocks, method = self._plan(transform)
        dual, answers = np.zeros_like(self.y), []
        for index, block in enumerate(blocks):
            found = method(block, effort.part(index / len(blocks), (index + 1) / len(blocks)), None)
            self.x[block.core_samples] = found.x[within(block.core_samples, block.samples)]
            dual[block.core_values] = found.dual[within(block.core_values, block.values)]
            transform_dual = found.transform_dual if len(blocks) == 1 else None
            answers.append((found.status != "optimal", found.gap, found.iterations, found.prior))
            del found
            if estimates and 0 < (m := self.y[block.values].size) < self.x[block.samples].size:
                trial = effort.for_trial()
                self._energies.append(
                    self._try(block, method, trial) if m >= FEWEST_VALUES else None
                )
        failed, gaps, iterations, priors = zip(*answers, strict=True)
        if self.design.sampling == "samples" and not self.noise:  # Keep the samples to the bit.
            self.x[self._taken] = self.y
        return Solution(
            x=self.x,
            status="stopped" if any(failed) else "optimal",
            gap=float(max(gaps)),
            residual=float(np.linalg.norm(self.A._forward(self.x) - self.y)),
            dual=dual,
            transform_dual=transform_dual,
            iterations=sum(iterations),
            prior="; ".join(dict.fromkeys(filter(None, priors))),
        )

    def _plan(self, transform: Any) -> tuple[list[SignalBlock], _Method]:
        design = self.design
        if transform is None and design.sampling == "cartoon":
            transform = "curvelet"
        if transform is not None:
            name, make = pursuit.choose_transform(transform, math.prod(design.sides))
            cuts = (_CORE_SEGMENTS, 1) if isinstance(transform, str) else (len(design.parts[0]), 0)
            return cut_blocks(design, *cuts), functools.partial(self._pursue, name, make)
        if design.sampling in ("spectrum", "bounded-variation"):
            return cut_blocks(design, 1, 0), self._details
        fill = self._fill if design.sampling == "samples" else None
        if len(design.sides) == 2:
            return [whole_block(design)], fill or self._image
        return cut_blocks(design, _CORE_SEGMENTS, 1), fill or self._series

    def _problem(self, block: SignalBlock, kept: Bools | None = None) -> ReweightedProblem:
        A, y = stack(block.parts), self.y[block.values]
        ends = np.cumsum([part.shape[0] for part in block.parts[:-1]], dtype=int)
        splits = tuple(ends) if len(self.design.sides) == 2 else ()
        problem = ReweightedProblem(A, y, self.noise * y.size**0.5, self.x[block.samples], splits)
        return problem if kept is None else problem.keeping(kept)

    def _try(
        self, block: SignalBlock, method: _Method, effort: Effort
    ) -> tuple[float, float] | None:
        """Solve without some measurements, and scale the misses up to the error in the core."""
        y = self.y[block.values]
        pieces = np.split(y, np.cumsum([part.shape[0] for part in block.parts[:-1]], dtype=int))
        weigh = functools.partial(miss_weights, self.design)
        weights = np.concatenate([*map(weigh, block.parts, pieces)])
        core = within(block.core_values, block.values)
        if not weights[core].any():
            return None
        A, kept = stack(block.parts), weights == 0

        def energy(trial: Solution) -> float:
            return error_energy((A._forward(trial.x) - y)[core], weights[core], self.noise)

        ours = energy(method(block, effort, kept))
        if method == self._image and self._is_far_above_details(ours):
            problem = self._problem(block, kept)
            ours = min(ours, energy(solve_reweighted(problem, self._patches, effort)))
        return ours, error_energy(y[core], weights[core], self.noise)

    def _is_far_above_details(self, energy: float) -> bool:
        """Say whether an image is so clean that a hasty trial's error must be the trial's own."""
        usual = float(np.quantile(self._patches.magnitudes(self.x), 0.75))
        is_hasty = self.design.sampling == "fourier"
        return is_hasty and math.sqrt(energy / self.x.size) > _FAR_ABOVE_DETAILS * usual

    @functools.cached_property
    def _patches(self) -> Patches:
        # The larger patches help with the texture of photos, and take four fifths of the time.
        return Patches(self.design.sides, (3,) if self.design.sampling == "fourier" else (3, 6))

    def _pursue(
        self,
        name: str,
        make: Callable[[Any], Any],
        block: SignalBlock,
        effort: Effort,
        kept: Bools | None,
    ) -> Solution:
        problem = self._problem(block, kept)
        sides = self.design.sides if len(self.design.sides) == 2 else problem.guess.shape
        found = pursuit.pursue(problem.A, problem.y, problem.radius, make(sides), effort)
        return replace(found, prior=name)

    def _details(self, block: SignalBlock, effort: Effort, kept: Bools | None) -> Solution:
        found = pursuit.pursue_details(self._problem(block), effort, kept)
        return replace(found, prior="wavelet details")

    def _image(self, block: SignalBlock, effort: Effort, kept: Bools | None) -> Solution:
        is_small = self.design.sampling == "fourier"
        problem = self._problem(block, kept)
        pace = _K_SPACE_PACE if is_small else _TRIAL_PACE
        found = solve_reweighted(problem, self._patches, effort if kept is None else None, pace)
        return replace(found, prior="small patches" if is_small else "patches")

    def _series(self, block: SignalBlock, effort: Effort, kept: Bools | None) -> Solution:
        problem = self._problem(block, kept)
        if not problem.y.size:  # A channel that the budget did not reach.
            return Solution(x=problem.guess, status="optimal", gap=0, residual=0, dual=problem.y)
        if block.channel not in self._priors:
            own = [each for each in cut_blocks(self.design, 2, 0) if each.channel == block.channel]
            excerpt = max(own, key=self._excerpt_rank)
            self._priors[block.channel] = series_choice.choose_prior(
                self._problem(excerpt), excerpt.parts
            )
        return series_choice.solve_series(
            problem, self._priors[block.channel], effort if kept is None else None
        )

    def _excerpt_rank(self, block: SignalBlock) -> tuple[bool, float]:
        """Prefer an excerpt that has something to fill, and then the one that varies most."""
        y = self.y[block.values]
        return y.size < self.x[block.samples].size, float(y.var()) if y.size else 0

    @functools.cached_property
    def _taken(self) -> Bools:
        assert self.design.mask is not None
        return self.design.flatten(self.design.mask)

    def _incomplete(self, planes: int, samples: slice = slice(None)) -> IncompleteSignal:
        shape = (planes, -1, *self.design.sides[1:])
        grid = self._known[samples].reshape(shape)
        return IncompleteSignal(grid, self._taken[samples].reshape(shape), self.noise)

    @functools.cached_property
    def _known(self) -> Array:
        return self.A._backward(self.y)

    def _choose_fillers(self, effort: Effort) -> None:
        """Choose once for an image, and for each channel of a series."""
        groups = self.design.planes if len(self.design.sides) == 1 else 1
        size = self.x.size // groups
        for at in range(groups):
            signal = self._incomplete(
                self.design.planes // groups, slice(at * size, (at + 1) * size)
            )
            self._choices[at] = choose(signal, effort.part(at / groups, (at + 1) / groups).report)
            self._record_error(self._choices[at], signal)

    def _record_error(self, choice: PriorBlend, signal: IncompleteSignal) -> None:
        if count := int(np.sum(~signal.taken)):
            squares = choice.mean_squared_errors
            self._energies.append(squares and (squares[0] * count, squares[1] * count))

    def _fill(self, block: SignalBlock, effort: Effort, _kept: Bools | None) -> Solution:
        signal = self._incomplete(
            1 if len(self.design.sides) == 1 else self.design.planes, block.samples
        )
        found = self._choices[block.channel].fill(signal, effort)
        is_idle = not self.noise and signal.taken.all() and self.y.size < self.x.size
        return (
            replace(found, prior=None) if is_idle else found
        )  # A channel without gaps used no prior.

    def _try_transform(self, transform: Any, effort: Effort) -> None:
        def fill(signal: IncompleteSignal, _effort: Effort | None) -> Solution:
            y, mask = signal.grid[signal.taken], self.design.unflatten(signal.taken.ravel())
            task = OrthonormalTask(replace(self.design, count=y.size, mask=mask), y, self.noise)
            found = task._solve(transform, effort, estimates=False)
            return replace(found, x=found.x.reshape(signal.grid.shape))

        signal = self._incomplete(self.design.planes)
        self._record_error(choose(signal, effort.report, Filler("", fill)), signal)
