"""Basis Pursuit that proves its answer."""

from sparsense.solvers._pursuit import basis_pursuit
from sparsense.solvers._solution import Solution

__all__ = ["Solution", "basis_pursuit"]
