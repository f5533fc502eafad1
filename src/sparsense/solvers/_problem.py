"""One problem, in the units that every method works in."""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._maps import Map
from sparsense.solvers._scaled import InBasis, ScaledMap
from sparsense.solvers._vectors import TINY, dot, norm, parts


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``Σ weights·|W x|`` subject to ``‖A x − y‖ ≤ noise``, and ``x ≥ 0`` if asked.

    With a penalty there is no bound, and ``‖A x − y‖² / (2·penalty)`` is added to the objective.
    That is the Lasso divided by its λ, so that the duals of both forms meet the same conditions.

    A, W and the weights are scaled to about 1, and y to norm 1. A 2-D y makes it a joint problem.
    """

    A: Map
    W: ScaledMap | None
    weights: Array
    nonnegative: bool
    y: Array
    noise: float
    penalty: float  # Zero in the bounded form.
    tol: float
    slack: float  # How far the residual may exceed the noise bound.
    leak: float  # How far the dual's equations may be off, relative to its size.
    rounding: float  # The part of the slack that the precision of y explains.
    row_norms: Array | None  # With the user's own columns, where those were evened out.

    @property
    def is_exact(self) -> bool:
        """Whether x must meet ``A x = y`` exactly."""
        return not (self.noise or self.penalty)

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
        return self.count * parts(self.A.complex_in)

    def origin(self) -> Array:
        """Return x = 0."""
        return np.zeros((*self.y.shape[:-1], self.A.shape[1]), self.A.in_type)

    def misfit_cost(self, residual: Array) -> float:
        """Return what the residual adds to the objective of a problem with a penalty."""
        return dot(residual, residual) / (2 * self.penalty)

    def estimate_gap(self, objective: float, image: Array, u: Array, overshoot: float) -> float:
        """Guess the gap that a check would find, without applying an operator.

        ``objective`` is the weighted ℓ1 norm, ``image`` is ``A x``, and u would meet the dual's
        inequalities if it were divided by ``overshoot``.
        """
        if self.penalty:
            objective += self.misfit_cost(self.y - image)
            gain, curvature = max(dot(self.y, u), 0.0), self.penalty * dot(u, u)
            factor = min(1 / max(overshoot, TINY), gain / (curvature or 1.0))
            bound = factor * gain - factor**2 * curvature / 2
            if 2 * self.penalty * objective < self.slack**2:
                return 0.0
            return abs(objective - bound) / objective
        excess = max(norm(self.y - image) - self.noise, 0.0)
        if objective < 1e-12:  # All of x is in free entries or the transform's null space.
            return excess
        bound = dot(self.y, u) - (self.noise + excess) * norm(u)
        return abs(objective - bound / max(overshoot, TINY)) / objective
