"""The answer that takes no solver: where ours starts, and what plots compare it with."""

import numpy as np
from scipy import ndimage

from sparsense._typing import Array, Bools
from sparsense.signals._design import SamplingPlan, stack


def first_guess(design: SamplingPlan, values: Array) -> tuple[Array, str]:
    """Return a signal that fits the values, in the inner layout, and the name of the method."""
    flat = stack([part for parts in design.parts for part in parts])._backward(values)
    if design.mask is None:
        return flat, "back-projection"
    is_series = len(design.sides) == 1
    if design.sampling == "fourier" or (is_series and values.dtype.kind == "c"):
        return flat, "zero filling"
    masks = design.flatten(design.mask).reshape(-1, *design.sides)
    for plane, taken in zip(flat.reshape(masks.shape), masks, strict=True):
        plane[...] = interpolate(plane, taken)
    return flat, "linear interpolation" if is_series else "nearest pixel"


def interpolate(plane: Array, taken: Bools) -> Array:
    """Fill the gaps of a series by straight lines, and those of an image from the nearest pixel."""
    if not taken.any():
        return plane
    if plane.ndim == 1:
        return np.asarray(np.interp(np.arange(plane.size), np.flatnonzero(taken), plane[taken]))
    nearest = ndimage.distance_transform_edt(~taken, return_distances=False, return_indices=True)
    return np.asarray(plane[tuple(nearest)])
