"""The answer that takes no solver: where ours starts, and what plots compare it with."""

import numpy as np
from scipy import ndimage

from sparsense._linear import Operator
from sparsense._typing import Array, Bools
from sparsense.signals.inputs.masks import missing_axis, shared
from sparsense.signals.inputs.plan import SamplingPlan, stack


def first_guess(design: SamplingPlan, values: Array) -> tuple[Array, str]:
    """Return the naive answer, in the inner layout, and the name of the method."""
    if design.operator is not None:
        return design.flatten(back_project(design.operator, values)), "back-projection"
    flat = stack([part for parts in design.parts for part in parts])._backward(values)
    if design.mask is None:
        return flat, "back-projection"
    if design.sampling == "fourier":
        return flat, "zero filling"
    taken = design.flatten(design.mask).reshape(-1, *design.sides)
    filled, name = fill_naively(flat.reshape(taken.shape), taken)
    return filled.ravel(), name


def back_project(A: Operator, y: Array) -> Array:
    """Return the mix of ``Aᴴy`` and a constant that fits y best, whatever the scale of A."""
    ones = np.ones(A.shape[1])
    flat = A._forward(ones)
    back = A._backward(y - flat * (np.vdot(flat, y) / max(float(np.vdot(flat, flat).real), 1e-300)))
    back = back - back.mean()
    back /= np.abs(back).max() or 1
    columns = np.column_stack([flat, A._forward(back)])
    if back.dtype.kind != "c" and y.dtype.kind == "c":
        columns, y = np.vstack([columns.real, columns.imag]), np.append(y.real, y.imag)
    level, gain = np.linalg.lstsq(columns, y, rcond=1e-9)[0]
    return np.asarray(level + gain * back)


def fill_naively(planes: Array, taken: Bools) -> tuple[Array, str]:
    """Return channels with their gaps filled as one would without us, and the method's name."""
    is_series = planes.ndim == 2
    if planes.dtype.kind == "c" and (is_series or missing_axis(shared(taken)) is not None):
        return np.where(taken, planes, 0), "zero filling"
    filled = np.stack([*map(interpolate, planes, taken)])
    return filled, "linear interpolation" if is_series else "nearest pixel"


def interpolate(plane: Array, taken: Bools) -> Array:
    """Fill the gaps of a series by straight lines, and those of an image from the nearest pixel."""
    if not taken.any():
        return plane
    if plane.ndim == 1:
        return np.asarray(np.interp(np.arange(plane.size), np.flatnonzero(taken), plane[taken]))
    return nearest_known(plane, taken)


def nearest_known(plane: Array, taken: Bools) -> Array:
    """Return for each place the value at the nearest known one."""
    nearest = ndimage.distance_transform_edt(~taken, return_distances=False, return_indices=True)
    return np.asarray(plane[tuple(nearest)])
