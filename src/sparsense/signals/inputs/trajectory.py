"""Describes k-space that was measured along a trajectory, in the layout and units of BART.

Other tools use other units and axis orders, which would give a wrong image, so most of this module
recognises them. A trajectory's *reach* is the largest magnitude of a coordinate.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sparsense._arguments import check_shape
from sparsense._typing import Array, Floats
from sparsense.errors import InputError
from sparsense.signals.inputs.checks import as_noise, as_signal, check_finite
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.masks import CALIBRATION_RADIUS, fits_image, has_centre
from sparsense.signals.inputs.plan import SamplingPlan, check_coil_shape

_UNITS = (
    "It must be in BART's units, cycles across the field of view, in which an image of N pixels "
    "spans -N/2 to N/2"
)
# A trajectory in radians or in cycles a pixel reaches at most π, and one in 1/cm about 5.
_LEAST_REACH = 6.0
_MOST_STEP = 1.5  # Along a readout, samples lie at most 1 apart. In 1/m they lie 2 to 5 apart.
_MOST_ENLARGEMENT = 4  # An image may have so many times the pixels a side that were measured.
_ROUND_RATIO = 1.1  # A trajectory is round if its radius is within this factor of either reach.
_BRIGHT_SHARE = 0.3  # The brightest sample must lie within this share of the reach from the centre.


def describe_trajectory(
    kspace: ArrayLike, trajectory: ArrayLike, shape: int | Sequence[int] | None, noise: float
) -> Contents:
    """Check that k-space, its trajectory and the image's shape belong together."""
    given = _as_coordinates(trajectory)
    values = _by_coil(as_signal(kspace, "k-space"), given.shape[1:])
    if values.dtype.kind != "c":
        raise InputError(
            "k-space is real, but an image needs its phase. If the real and imaginary parts are "
            "stored apart, join them as real + 1j * imag."
        )
    check_finite(values, True, "k-space", "Leave those samples out of it and of the trajectory.")
    points = given.reshape(2, -1)
    _check_origin(points)
    sides = _default_sides(given) if shape is None else _checked_sides(shape, points)
    check_coil_shape(len(values), sides)
    if not has_centre(points, len(values)):
        raise InputError(
            f"too few samples lie within {CALIBRATION_RADIUS} of the centre of k-space to estimate "
            f"the coil sensitivities. Check the trajectory's units and origin. {_UNITS}."
        )
    _check_brightest(values, points)
    design = SamplingPlan("trajectory", sides, False, values.size, coils=len(values), points=points)
    flat = values.astype(np.complex128).ravel()
    return Contents(design, flat, as_noise(noise), {"dtype": "complex128"})


def _as_coordinates(trajectory: ArrayLike) -> Floats:
    """Return the two coordinates on the first axis, and no axis of length 1."""
    given = as_signal(trajectory, "the trajectory")
    if np.any(np.abs(given.imag) > 0):
        raise InputError(
            "the trajectory has imaginary parts. Check that it was not swapped with k-space. If it "
            "holds kx + 1j * ky, stack the real and imaginary parts on a new first axis."
        )
    if given.ndim < 2 or len(given) not in (2, 3) or not given.size:
        message = (
            f"the trajectory has shape {_shown(given.shape)}, but its first axis must hold the 2 "
            "or 3 coordinates, as in BART: (3, samples, spokes)."
        )
        if given.ndim > 1 and given.shape[-1] in (2, 3):
            message += " If they are on its last axis, use np.moveaxis(trajectory, -1, 0)."
        raise InputError(message)
    check_finite(given, True, "the trajectory", "Leave those samples out of it and of k-space.")
    if math.prod(given.shape[3:]) > 1:
        raise InputError(
            f"the trajectory has shape {_shown(given.shape)}, and so several frames or slices. "
            "Take one at a time (bart slice), or join their spokes (bart reshape)."
        )
    if np.abs(given[2:]).max(initial=0) > 1e-3:
        raise InputError(
            "the trajectory's third coordinate is not 0, and only 2-D scans can be reconstructed. "
            "Transform a stack of stars along its third axis, and take one slice at a time. For a "
            "2-D scan, give only the two coordinates in its plane, without any density weights."
        )
    sides = [side for side in given.shape[1:] if side > 1]
    return np.array(given[:2].real, np.float64).reshape(2, *sides)


def _by_coil(kspace: Array, sides: tuple[int, ...]) -> Array:
    """Return a row for each coil, given the sides of the trajectory's samples."""
    own = kspace.squeeze().shape
    if own[: len(sides)] != sides:
        wanted = ", ".join(map(str, sides))
        message = (
            f"k-space has shape {_shown(kspace.shape)}, which does not match the trajectory. As in "
            f"BART, it must have the shape ({wanted}, coils), apart from axes of length 1."
        )
        if own[1:] == sides:
            message += " If the coils are on its first axis, use np.moveaxis(kspace, 0, -1)."
        raise InputError(message)
    has_later_axes = kspace.ndim > 4 and len(kspace) == 1 and math.prod(kspace.shape[4:]) > 1
    if len(own) > len(sides) + 1 or has_later_axes:
        raise InputError(
            f"k-space has shape {_shown(kspace.shape)}, and so several frames or slices besides "
            "its coils. Take one at a time (bart slice)."
        )
    return kspace.reshape(math.prod(sides), -1).T


def _shown(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Drop the axes of length 1 that fill BART's shapes up to sixteen."""
    while len(shape) > 4 and shape[-1] == 1:
        shape = shape[:-1]
    return shape


def _check_origin(points: Floats) -> None:
    """Refuse coordinates that run from 0 to N or to 2π, and so count from a corner of k-space."""
    if points.any() and points.min() >= 0:
        raise InputError(
            "the trajectory has no negative coordinate, so its origin seems to be a corner of "
            f"k-space and not the centre. {_UNITS}."
        )


def _readout_step(coordinates: Floats) -> float:
    """Return the distance between close neighbours on a readout, given two axes of samples.

    BART puts the readout first. If the distance from the centre changes more along the second axis,
    that may be the readout instead, and the smaller of the two steps is returned.
    """
    radii = np.hypot(*coordinates)
    first, second = (
        float(np.quantile(np.hypot(*np.diff(coordinates, axis=axis)), 0.05)) for axis in (1, 2)
    )
    may_be_transposed = radii.std(axis=1).mean() > radii.std(axis=0).mean()
    return min(first, second) if may_be_transposed else first


def _default_sides(coordinates: Floats) -> tuple[int, ...]:
    """Return the smallest even sides that hold the trajectory, and equal ones for a round one."""
    points = coordinates.reshape(2, -1)
    reach, radius = np.abs(points).max(axis=1), float(np.hypot(*points).max())
    if reach.max() < _LEAST_REACH:
        raise InputError(
            f"the trajectory reaches only {reach.max():.3g}, so it seems to be in other units. "
            f"{_UNITS}: multiply cycles a pixel by N, radians by N / 2π, and 1/cm by the field of "
            "view in cm."
        )
    if reach.min() < 1:
        raise InputError("the trajectory stays on one axis of k-space, so it holds no image")
    if coordinates.ndim == 3 and (step := _readout_step(coordinates)) > _MOST_STEP:
        raise InputError(
            f"the samples of a readout lie {step:.3g} apart, so the trajectory seems to be in "
            f"other units. {_UNITS}: multiply 1/m by the field of view in metres. If it is "
            "right, give the image's shape."
        )
    if radius < _ROUND_RATIO * reach.min():
        reach[:] = radius
    return tuple(2 * math.ceil(each - 1e-3) for each in reach)


def _checked_sides(shape: int | Sequence[int], points: Floats) -> tuple[int, ...]:
    sides = check_shape(shape)
    sides = sides * 2 if len(sides) == 1 else sides
    if len(sides) < 2 or math.prod(sides[2:]) > 1 or min(sides[:2]) < 2:
        raise InputError(f"the shape must be an image's rows and columns, not {sides}")
    sides, reach = sides[:2], float(np.abs(points).max())
    if not fits_image(points, sides) or 2 * _MOST_ENLARGEMENT * reach < max(sides):
        raise InputError(
            f"the trajectory reaches {reach:.4g}, which does not suit an image of {sides[0]} × "
            f"{sides[1]} pixels, so it may be in other units. {_UNITS}. Scale it, or leave the "
            "shape out."
        )
    return sides


def _check_brightest(values: Array, points: Floats) -> None:
    """Refuse k-space whose peak is not at the centre of the trajectory, as every object's is."""
    sizes, radii = np.abs(values).max(axis=0), np.hypot(*points)
    if not sizes.any():
        raise InputError("k-space is zero throughout, so nothing in it was measured")
    near = radii <= _BRIGHT_SHARE * radii.max()
    if sizes.max() > 3 * sizes[near].max(initial=0):
        raise InputError(
            f"k-space is brightest at {points[:, sizes.argmax()].round(1).tolist()}, far from the "
            "centre. Check that the trajectory is centred on 0, and belongs to these samples."
        )
