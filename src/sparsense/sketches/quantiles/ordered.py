"""What `QuantileSketch` and `EnergySketch` share. Both walk down a binary tree over the keys."""

from typing import Any

import numpy as np

from sparsense._typing import Array, Floats
from sparsense.errors import InputError, InputTypeError
from sparsense.schemes.design import Layout, require
from sparsense.sketches.sketch_file import Shape

# The advice for a sketch that would be too large.
SMALLER = "Use a larger eps or a smaller n."


def integer_shape(layout: Layout, n: int | None) -> Shape:
    """Return the shape of a sketch of integer keys, which are signed unless n needs all 64 bits."""
    return Shape(layout, "uint" if n is not None and n > 1 << 63 else "int", bounded=n is not None)


def is_signed(shape: Shape) -> bool:
    """Say whether the words with the top bit set are negative keys, which come first."""
    require(shape.key_type != "text", "text keys have no quantiles")
    return shape.key_type == "int" and not shape.bounded


def checked_shares(q: Any) -> Floats:
    """Check the quantiles asked for, and return them as a flat array."""
    try:
        asked = np.asarray(q)
    except ValueError:
        asked = np.array(None)
    if asked.dtype.kind not in "iuf" or asked.ndim > 1:
        raise InputTypeError(f"a quantile must be a number or a list of numbers, not {q!r:.60}")
    flat = asked.astype(np.float64).ravel()
    if len(wrong := flat[~((flat >= 0) & (flat <= 1))]):
        raise InputError(f"a quantile must be from 0 to 1, not {wrong[0]:g}. The median is 0.5.")
    return flat


def pick(weights: Floats, targets: Floats, *, signed: bool) -> tuple[Array, Floats]:
    """Return the node of the top level in which each target falls, and the weight before it."""
    order = np.roll(np.arange(len(weights)), len(weights) // 2 if signed else 0)
    order = order[weights[order] > 0]
    ends = np.cumsum(weights[order])
    ranks = np.minimum(np.searchsorted(ends, targets), len(order) - 1)
    return order[ranks].astype(np.uint64), ends[ranks] - weights[order[ranks]]


def as_keys(words: Array, shape: Shape, q: Any) -> Any:
    """Return the keys: one Python integer if one quantile was asked for."""
    keys = words.view(f"{shape.key_type}64")
    return keys if np.ndim(q) else int(keys[0])
