"""One problem, in the units that every method works in."""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._maps import Map
from sparsense.solvers._scaled import InBasis, ScaledMap
from sparsense.solvers._vectors import TINY, dot, norm


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``Σ weights·|W x|`` subject to ``‖A x − y‖ ≤ noise``, and ``x ≥ 0`` if asked.

    A, W and the weights are scaled to about 1, and y to norm 1. A 2-D y makes it a joint problem.
    """

    A: Map
    W: ScaledMap | None
    weights: Array
    nonnegative: bool
    y: Array
    noise: float
    tol: float
    slack: float  # How far the residual may exceed the noise bound.
    leak: float  # How far the dual's equations may be off, relative to its size.
    rounding: float  # The part of the slack that the precision of y explains.
    row_norms: Array | None  # With the user's own columns, where those were evened out.

    @property
    def measure(self) -> ScaledMap:
        """The user's operator, without any change of basis."""
        measure = self.A.measure if isinstance(self.A, InBasis) else self.A
        assert isinstance(measure, ScaledMap)
        return measure

    @property
    def count(self) -> int:
        """How many right-hand sides share the support."""
        return self.y.size // self.A.shape[0]

    @property
    def width(self) -> int:
        """How many real numbers make one entry of x."""
        return self.count << self.A.complex_in

    def origin(self) -> Array:
        """Return x = 0."""
        return np.zeros((*self.y.shape[:-1], self.A.shape[1]), self.A.in_type)

    def estimate_gap(self, objective: float, image: Array, u: Array, stretch: float) -> float:
        """Guess the gap that a check would find, given ``A x`` and how far u overshoots."""
        excess = max(norm(self.y - image) - self.noise, 0.0)
        if objective < 1e-12:  # All of x is in free entries or the transform's null space.
            return excess
        bound = dot(self.y, u) - (self.noise + excess) * norm(u)
        return abs(objective - bound / max(stretch, TINY)) / objective
