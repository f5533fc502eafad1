"""What the places of the known samples, a mask or a list of points, say about a scan."""

import numpy as np

from sparsense._typing import Bools, Floats
from sparsense.errors import InputError

# The calibration region is the fully sampled centre of k-space, from which the coil sensitivities
# are estimated. In a smaller one they cannot be told from noise, and a larger one is only slower.
_LEAST_SIDE, _LEAST_AREA = 8, 144
_MOST_SIDE, _ENOUGH_AREA = 48, 576
CALIBRATION_RADIUS = 16  # The region's radius for a trajectory, in cycles across the image.
# What growing up, left, down and right adds to a box's top, bottom, left and right.
_OUTWARD_STEPS = (-1, 0, 0, 0), (0, 0, -1, 0), (0, 1, 0, 0), (0, 0, 0, 1)


def known_in_all(taken: Bools) -> Bools:
    """Return where all channels are known, or if that is nowhere, where the first is."""
    everywhere = np.asarray(taken.all(axis=0))
    return everywhere if everywhere.any() else np.asarray(taken[0])


def missing_axis(taken: Bools) -> int | None:
    """Return the axis of an image along which whole lines are missing, if nothing else is."""
    if taken.ndim == 2 and not taken.all():
        for axis in 0, 1:
            if np.array_equal(taken.any(axis=1 - axis), taken.all(axis=1 - axis)):
                return axis
    return None


def calibration_region(mask: Bools, name: str = "k-space") -> tuple[slice, slice]:
    """Return a fully sampled rectangle around the centre, grown by one edge at a time."""
    (top, left), (rows, columns) = np.array(mask.shape) // 2, mask.shape
    box, growing = np.array([top, top + 1, left, left + 1]), bool(mask[top, left])
    while growing and np.prod(box[1::2] - box[::2]) < _ENOUGH_AREA:
        growing = False
        for step in _OUTWARD_STEPS:
            upper, lower, first, last = box + step
            inside = min(upper, first) >= 0 and lower <= rows and last <= columns
            is_small = max(lower - upper, last - first) <= _MOST_SIDE
            if inside and is_small and mask[upper:lower, first:last].all():
                box, growing = box + step, True
    height, width = (box[1::2] - box[::2]) * mask[top, left]
    if min(height, width) < _LEAST_SIDE or height * width < _LEAST_AREA:
        raise InputError(
            f"too little calibration data: the fully sampled centre of {name} is {height} × "
            f"{width}, and the coil sensitivities need 12 × 12, or {_LEAST_SIDE} whole lines. "
            "Sample the centre fully, and check that it lies in the middle of the array (fftshift)."
        )
    return slice(*box[:2]), slice(*box[2:])


def fits_image(points: Floats, sides: tuple[int, ...]) -> bool:
    """Say whether points of k-space lie within the frequencies of an image, or half a step past."""
    return bool(np.all(np.abs(points).max(axis=1) <= np.divide(sides, 2) + 0.501))


def has_centre(points: Floats, coils: int) -> bool:
    """Say whether enough points lie near the centre of k-space to tell the coils' sensitivities."""
    near = np.count_nonzero(np.hypot(*points) < CALIBRATION_RADIUS)
    return bool(near >= (_LEAST_AREA if coils > 1 else 1))
