"""Checks on the arrays that users describe their measurements with."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsense._typing import Array, Bools
from sparsense.errors import InputError, InputTypeError


def as_signal(given: Any, name: str) -> Array:
    """Return an array of numbers, with NaN for the masked entries of a masked array."""
    try:
        grid = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} must be an array, but its rows differ in length") from None
    if grid.dtype.kind not in "biufc":
        raise InputTypeError(f"{name} must hold numbers, not {grid.dtype}")
    return np.where(given.mask, np.nan, grid) if np.ma.is_masked(given) else grid


def as_double(values: Array) -> Array:
    """Return float64 or complex128, which may share the caller's memory."""
    return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64, copy=False)


def as_mask(given: ArrayLike, *shapes: tuple[int, ...]) -> Bools:
    """Return a mask that has one of the shapes."""
    mask = as_signal(given, "the mask")
    if mask.shape not in shapes:
        wanted = " or ".join(map(str, dict.fromkeys(shapes)))
        raise InputError(f"the mask has shape {mask.shape}, but the data needs {wanted}")
    taken: Bools = mask != 0
    if not taken.any():
        raise InputError("the mask is empty. It must be True where a sample was taken.")
    if mask.dtype.kind != "b" and np.any(mask[taken] != mask.max()):
        raise InputError(
            "the mask must hold two values: True (or 1) where a sample was taken, and False (or 0) "
            "elsewhere. For a list of positions, set mask[positions] = True."
        )
    return taken


def as_noise(noise: object) -> float:
    """Return a standard deviation."""
    if not (isinstance(noise, numbers.Real) and 0 <= float(noise) < math.inf):
        raise InputError(f"the noise must be a standard deviation, 0 or more, not {noise!r}")
    return float(noise)


def check_finite(grid: Array, taken: Bools | bool, name: str, advice: str) -> None:
    """Refuse NaN and infinity where a value was taken."""
    bad = ~np.isfinite(grid) & taken
    if bad.any():
        first = [int(index) for index in np.unravel_index(bad.argmax(), bad.shape)]
        raise InputError(
            f"{name} has NaN or infinite values ({bad.sum():,}, the first at {first}). {advice}"
        )
