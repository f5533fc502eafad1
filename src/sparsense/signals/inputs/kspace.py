"""Describes the k-space that a user measured, with one coil or many."""

import numpy as np
from numpy.typing import ArrayLike

from sparsense._arguments import check_count
from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.signals.inputs.checks import as_mask, as_noise, as_signal, check_finite
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.masks import calibration_region
from sparsense.signals.inputs.plan import SamplingPlan, check_coil_shape, has_channels


def describe_kspace(
    kspace: ArrayLike, mask: ArrayLike | None, noise: float, coil_axis: int | None
) -> Contents:
    """Check k-space and its mask, and keep the values that were measured."""
    grid = as_signal(kspace, "k-space")
    if coil_axis is not None:
        return _describe_coils(grid, mask, noise, coil_axis)
    if grid.ndim not in (1, 2):
        raise InputError(
            f"k-space from one coil has one or two axes, not shape {grid.shape}. Say which axis "
            "holds the coils with coil_axis; slices from one coil need an axis of length 1."
        )
    has_channels(grid.shape, channels=False)
    taken = _non_zero(grid[None]) if mask is None else as_mask(mask, grid.shape)
    return _contents(grid[None], taken, noise, "fourier")


def _describe_coils(grid: Array, mask: ArrayLike | None, noise: float, axis: int) -> Contents:
    if grid.ndim not in (3, 4):
        raise InputError(
            "k-space with coils has three axes, or four for a stack of slices, "
            f"not shape {grid.shape}"
        )
    axis = check_count(axis, "coil_axis", -grid.ndim, grid.ndim - 1) % grid.ndim
    coils = np.moveaxis(grid, axis, 0)
    check_coil_shape(len(coils), coils.shape[1:])
    taken = _non_zero(coils) if mask is None else _coil_mask(mask, grid.shape, axis)
    if len(coils) > 1:
        for index, plane in enumerate(taken.reshape(-1, *taken.shape[-2:])):
            calibration_region(plane, f"slice {index + 1}" if taken.ndim == 3 else "k-space")
    elif not taken.any(axis=(-2, -1)).all():
        raise InputError("a slice has no sample. Leave it out of the stack.")
    contents = _contents(coils, taken, noise, "coils")
    brightest = np.flatnonzero(taken)[np.abs(contents.values).argmax() % taken.sum()]
    place, sides = np.unravel_index(brightest, taken.shape)[-2:], np.array(taken.shape[-2:])
    if len(coils) > 1 and contents.values.any() and np.any(np.abs(place / sides - 0.5) > 0.4):
        raise InputError(
            f"k-space is brightest near its edge, at {[int(at) for at in place]}. Centre it with "
            "fftshift, and check which axis holds the coils."
        )
    return contents


def _coil_mask(mask: ArrayLike, shape: tuple[int, ...], axis: int) -> Bools:
    """Return the mask of one coil, from one that may repeat along any axes."""
    given, image = as_signal(mask, "the mask"), shape[:axis] + shape[axis + 1 :]
    wanted = shape if given.ndim == len(shape) else image
    fits = all(
        side in (1, full) for side, full in zip(given.shape[::-1], wanted[::-1], strict=False)
    )
    taken = as_mask(given, given.shape if fits and given.ndim <= len(shape) else image)
    taken = np.broadcast_to(taken, wanted)
    if wanted == image:
        return taken.copy()
    if np.any(taken.any(axis) != taken.all(axis)):
        raise InputError(f"the mask differs from coil to coil. Check that axis {axis} holds them.")
    return np.asarray(taken.all(axis))


def _non_zero(coils: Array) -> Bools:
    taken: Bools = ((coils != 0) & ~np.isnan(coils)).any(axis=0)
    if not taken.any():
        raise InputError("k-space is zero throughout, so nothing in it counts as measured")
    return taken


def _contents(coils: Array, taken: Bools, noise: float, sampling: str) -> Contents:
    check_finite(
        coils if sampling == "coils" else coils[0],
        taken,
        "k-space",
        "Take such entries out of the mask.",
    )
    values = coils[:, taken].astype(np.complex128).ravel()
    design = SamplingPlan(sampling, taken.shape, False, values.size, mask=taken, coils=len(coils))
    return Contents(design, values, as_noise(noise), {"dtype": "complex128"})
