"""The answer that takes no solver: where ours starts, and what plots compare it with."""

import numpy as np
from scipy import ndimage

from sparsense._linear import Operator
from sparsense._typing import Array, Bools
from sparsense.signals.inputs.clipping import as_recorded
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.masks import known_in_all, missing_axis
from sparsense.signals.inputs.nufft import OffGridFourier
from sparsense.signals.inputs.plan import WITH_COILS, SamplingPlan, Whole, stack

_NAMES = {
    "fourier": "zero filling",
    "coils": "zero filling",
    "trajectory": "gridding",
    "clipped": "left clipped",
}


def naive_name(contents: Contents) -> str:
    """Return the name of the method of `naive_signal`."""
    design = contents.design
    if design.sampling == "samples":
        assert design.mask is not None
        taken = design.flatten(design.mask).reshape(-1, *design.sides)
        return _filling_name(contents.values.dtype.kind == "c", taken)
    return _NAMES.get(design.sampling, "back-projection")


def naive_signal(contents: Contents) -> Array:
    """Return the naive answer in the user's layout. Coils give their root sum of squares."""
    design, values = contents.design, contents.values
    if design.sampling in WITH_COILS:
        flat = Whole(design)._backward(values) if design.points is None else _grid(design, values)
        images = flat.reshape(design.coils, *design.shape)
        return np.asarray(images[0] if design.coils == 1 else np.linalg.norm(images, axis=0))
    if design.sampling == "clipped":
        return design.unflatten(as_recorded(contents)[0])
    if design.operator is not None:
        return back_project(design.operator, values).reshape(design.shape)
    flat = stack([part for parts in design.parts for part in parts])._backward(values)
    if design.sampling == "samples":
        assert design.mask is not None
        taken = design.flatten(design.mask).reshape(-1, *design.sides)
        flat = fill_naively(flat.reshape(taken.shape), taken).ravel()
    return design.unflatten(flat)


def _grid(design: SamplingPlan, values: Array) -> Array:
    """Return the coil images by the adjoint, with each sample weighted by the area around it."""
    assert design.points is not None
    rings = np.rint(np.hypot(*design.points)).astype(int)
    areas = np.maximum(2 * np.pi * rings, np.pi / 4) / np.bincount(rings)[rings]
    fourier = OffGridFourier(design.points, design.shape, design.coils, fast=False)
    return fourier._backward(values * np.tile(areas, design.coils))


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


def fill_naively(planes: Array, taken: Bools) -> Array:
    """Return channels with their gaps filled by the usual simple method for such a signal."""
    if _filling_name(planes.dtype.kind == "c", taken) == "zero filling":
        return np.where(taken, planes, 0)
    return np.stack([*map(interpolate, planes, taken)])


def _filling_name(is_complex: bool, taken: Bools) -> str:
    is_series = taken.ndim == 2
    if is_complex and (is_series or missing_axis(known_in_all(taken)) is not None):
        return "zero filling"
    return "linear interpolation" if is_series else "nearest pixel"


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
