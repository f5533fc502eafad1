"""Basis Pursuit that proves its answer."""

from sparsense.solvers._solution import Solution

__all__ = ["Solution"]
