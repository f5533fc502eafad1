"""One problem, in the units that every method works in."""

from dataclasses import dataclass

from sparsense._typing import Array
from sparsense.solvers._maps import Map, Scaled


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``Σ weights·|W x|`` subject to ``‖A x − y‖ ≤ noise``, and ``x ≥ 0`` if asked.

    A, W and the weights are scaled to about 1, and y to norm 1.
    """

    A: Map
    W: Scaled | None
    weights: Array
    nonnegative: bool
    y: Array
    noise: float
    tol: float
    slack: float  # How far the residual may exceed the noise bound.
    leak: float  # How far the dual's equations may be off, relative to its size.
