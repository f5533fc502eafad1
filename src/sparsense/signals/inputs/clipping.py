"""Finds the samples of a series that were clipped."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from sparsense._typing import Array, Floats
from sparsense.errors import InputError
from sparsense.signals.inputs.checks import as_signal, check_finite
from sparsense.signals.inputs.file import Clipping, Contents
from sparsense.signals.inputs.plan import SamplingPlan, has_channels

Level = float | tuple[float | None, float | None] | None
_SAME = 1e-4  # Full scale is one step lower above zero than below it.


def describe_clipped(signal: ArrayLike, level: Level) -> Contents:
    """Split a signal into the samples that are right, and bounds on those that were clipped."""
    grid = as_signal(signal, "the signal")
    if grid.dtype.kind == "c" or grid.ndim not in (1, 2) or grid.shape[-1:] > grid.shape[:1]:
        raise InputError(
            "a clipped signal must be a real series, with any channels on its last axis, not "
            f"{grid.dtype} of shape {grid.shape}"
        )
    channels = has_channels(grid.shape, grid.ndim == 2)
    check_finite(grid, True, "the signal", "Fill the gaps first.")
    planes = grid.reshape(len(grid), -1).T.astype(np.float64)
    low, high = _find_levels(planes) if level is None else _given_levels(level, grid.dtype)
    above, below = planes >= high, planes <= low
    clipped = above | below
    if not clipped.any():
        cause = "no samples pile up at either end" if level is None else "never reaches that level"
        raise InputError(
            f"the signal shows no clipping: it spans {planes.min():.6g} to {planes.max():.6g}, and "
            f"{cause}. If it was resampled or compressed "
            "after it was clipped, give a level just below its flattened peaks."
        )
    if clipped.all(axis=1).any():
        raise InputError("every sample of a channel is clipped, so nothing can restore it")
    mask = ~clipped.T.reshape(grid.shape)
    design = SamplingPlan("clipped", grid.shape, channels, int(mask.sum()), mask=mask)
    clipping = Clipping(np.where(above, high, low)[clipped], above[clipped])
    return Contents(design, planes[~clipped], 0.0, {"dtype": grid.dtype.name}, clipping)


def as_recorded(contents: Contents) -> tuple[Floats, Array]:
    """Return the clipped signal, flat, and its sides: 1 above the level, −1 below, else 0."""
    design, clipping = contents.design, contents.clipping
    assert design.mask is not None
    assert clipping is not None
    known = design.flatten(design.mask)
    y, sides = np.empty(known.size), np.zeros(known.size, np.int8)
    y[known], y[~known] = contents.values, clipping.bounds
    sides[~known] = np.where(clipping.above, 1, -1)
    return y, sides


def _given_levels(level: Level, dtype: np.dtype[np.generic]) -> Floats:
    pair = level if isinstance(level, tuple | list) else None
    if isinstance(level, numbers.Real):
        pair = (-float(level), float(level))
    if pair and len(pair) == 2 and all(isinstance(x, numbers.Real | None) for x in pair):
        low = -math.inf if pair[0] is None else float(pair[0])
        high = math.inf if pair[1] is None else float(pair[1])
        if low < high:
            # A level such as 0.7 was itself rounded, where it clipped single-precision samples.
            held = dtype if dtype.kind == "f" else np.dtype(float)
            return np.array([low, high]).astype(held).astype(np.float64)
    raise InputError(f"the level must be above 0, or a pair (low, high), not {level!r}")


def _find_levels(planes: Floats) -> Floats:
    """Return each channel's low and high level as columns, infinite where it was not clipped."""
    signs = np.array([-1.0, 1.0])[:, None, None]
    sides = signs * planes
    peaks = sides.max(axis=2)
    flat = np.array([[_piles_up(plane) for plane in side] for side in sides])
    # A peak that touches the level of another side or channel just once was clipped too.
    matches = np.isclose(peaks[..., None], peaks[flat], rtol=_SAME, atol=0).any(axis=2)
    flat |= matches & (np.ptp(planes, axis=1) > 0)
    return np.asarray(signs * np.where(flat, peaks, np.inf)[..., None])


def _piles_up(plane: Array) -> bool:
    """Tell a flattened top from a smooth one, which rounding and repetition also make level."""
    # In single precision, the periods of a computed tone repeat exactly.
    plane = (1 + (plane / 2 - plane.min() / 2) / (np.ptp(plane / 2) or 1)).astype(np.float32)
    values, counts = np.unique(plane, return_counts=True)
    if len(values) < 3:
        return False
    if counts[-1] >= 3 * counts[-3:-1].max():
        return True
    top = plane == values[-1]
    ends = np.flatnonzero(top[:-3] & top[1:-2] & top[2:-1] & ~top[3:]) + 3
    # A smooth top that is level for three samples leaves by small steps of the rounding.
    small = min(4 * np.diff(values).min(), 0.05)
    return bool(ends.size and np.median(values[-1] - plane[ends]) > small)
