"""Measurements that have one method of their own, and no choice of prior."""

from collections.abc import Callable
from typing import Any

from sparsense.errors import InputError
from sparsense.signals._file import Contents
from sparsense.solvers import Solution


def reconstruct_instrument(
    contents: Contents, transform: Any, tol: float, limit: int, tell: Callable[[float], object]
) -> tuple[Solution, str, float | None]:
    """Return the answer, and the naive method's name and estimated error."""
    raise InputError(f"cannot reconstruct {contents.design.sampling} measurements")
