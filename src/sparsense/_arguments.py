"""Checks on the whole-number arguments of public functions."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsense.errors import InputError, InputTypeError


def check_count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """Return a size or a count as a Python integer."""
    try:
        count = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        count = None
    if count is None:
        raise InputTypeError(f"{name} must be a whole number, not {value!r}")
    if count < least or (most is not None and count > most):
        span = f"at least {least}" if most is None else f"between {least} and {most}"
        raise InputError(f"{name} must be {span}, not {count}")
    return count


def check_shape(shape: int | Sequence[int], name: str = "the shape") -> tuple[int, ...]:
    """Return a length or a sequence of lengths as a tuple of positive integers."""
    if not isinstance(shape, Sequence | np.ndarray):
        return (check_count(shape, name),)
    if len(shape) == 0:
        raise InputError(f"{name} must have at least one axis")
    return tuple(check_count(side, f"each side of {name}") for side in shape)
