"""The user's own operator under a bound on the misfit, which for exact measurements is 0."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsense._typing import Array, Bools
from sparsense.signals.inputs.plan import SamplingPlan
from sparsense.signals.priors.base import Prior
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.general_rows import GeneralRows
from sparsense.signals.solve.projection import GeneralProblem, Gram
from sparsense.signals.solve.pursuit import pursue
from sparsense.signals.solve.reweighted import solve_reweighted
from sparsense.solvers import Solution


class GeneralSystem:
    """``‖A x − y‖ ≤ radius`` on the rows that are kept, where A was divided by ``gain``."""

    def __init__(self, design: SamplingPlan, y: Array, radius: float, kept: Bools, gain: float):
        self.design, self.y, self.radius = design, y[kept], radius
        self._rows = functools.partial(GeneralRows, design, gain, kept)
        self.A = self._rows(math.prod(design.sides))

    @functools.cached_property
    def gram(self) -> Gram:
        """What solves with ``A Aᴴ``. Making it may take two products for each row."""
        return Gram(self.A, self.A.gram)

    def unseen(self, x: Array) -> Array:
        """Return the part of x that these rows do not measure."""
        return np.asarray(x - self.A._backward(self.gram.solve(self.A._forward(x), 0, 1e-4)))

    def is_infeasible(self) -> bool:
        """Say whether it is certain that no signal fits."""
        return bool(self.gram.misfit(self.y) > self.radius + 1e-6 * np.linalg.norm(self.y))

    def reweigh(self, prior: Prior, length: int, effort: Effort | None) -> Solution:
        """Solve under a prior that extends each channel to this length. No effort means a trial."""
        A, planes = self._rows(length), self.design.planes
        guess = np.zeros(A.shape[1], self.y.dtype)
        problem = GeneralProblem(A, self.y, self.radius, guess, (0,) * (planes - 1), gram=self.gram)
        if not prior.rests_at_zero:
            guess += np.repeat(problem.remove_constants(self.y)[1], length)
        found = solve_reweighted(problem, prior, effort)
        return replace(found, x=A.shortened(found.x))

    def pursue(self, W: Any, effort: Effort) -> Solution:
        """Solve plain Basis Pursuit under a transform of one channel."""
        if (planes := self.design.planes) > 1:
            one = aslinearoperator(W)
            W = LinearOperator(
                (planes * one.shape[0], planes * one.shape[1]),
                lambda x: one.matmat(x.reshape(planes, -1).T).T.ravel(),
                lambda v: one.rmatmat(v.reshape(planes, -1).T).T.ravel(),
                dtype=one.dtype,
            )
        return pursue(self.A, self.y, self.radius, W, effort)
