"""BART's arrays: NAME.hdr lists the sides, and NAME.cfl holds complex64 in Fortran order."""

import math
import re
from pathlib import Path

import numpy as np

from sparsense._atomic import atomic_write
from sparsense._typing import Array
from sparsense.errors import DamagedError, InputError
from sparsense.media._array_limits import check_numbers

_COILS, _SLICES, AXES = 3, 13, 16
# Coils, then whatever stacks images, then the three axes of space.
_ORDER = [*range(_COILS, AXES), 0, 1, 2]
_SIDES = re.compile(
    rb"^# Dimensions\s*\n\s*(\d{1,18}(?:[ \t]+\d{1,18}){,15})[ \t\r]*$", re.MULTILINE
)


def data_file(path: str) -> str:
    """Return NAME.cfl for NAME.hdr or a bare NAME, and any other path unchanged."""
    given = Path(path)
    if given.suffix.lower() == ".hdr":
        if not given.with_suffix(".cfl").is_file():
            raise InputError(
                f"{path} is only a header. BART keeps the numbers in {given.stem}.cfl, which is "
                "not beside it. Analyze and ENVI headers cannot be read."
            )
        return str(given.with_suffix(".cfl"))
    return f"{path}.cfl" if not given.exists() and Path(f"{path}.cfl").is_file() else path


def read_cfl(path: str) -> Array:
    """Return the array with BART's sixteen axes."""
    data, header = Path(path).with_suffix(".cfl"), Path(path).with_suffix(".hdr")
    length = data.stat().st_size
    if not header.is_file():
        raise InputError(f"{path} needs {header.name} beside it, which holds its shape")
    with header.open("rb") as file:
        found = _SIDES.search(file.read(1 << 16))
    if found is None:
        raise DamagedError(f"{header} is damaged: it lists no dimensions. Copy it again.")
    shape = [int(side) for side in found[1].split()]
    if length != 8 * math.prod(shape):
        raise DamagedError(
            f"{data} has {length:,} bytes, but {header.name} calls for {8 * math.prod(shape):,}. "
            "Copy both again."
        )
    check_numbers(path, shape, is_complex=True)
    return np.fromfile(data, "<c8").reshape(shape + [1] * (AXES - len(shape)), order="F")


def write_cfl(path: str, array: Array) -> None:
    """Write both files. Neither is replaced until both are complete."""
    sides = " ".join(map(str, [*array.shape, *[1] * (AXES - array.ndim)]))
    with atomic_write(Path(path).with_suffix(".hdr")) as header, atomic_write(path) as data:
        header.write(f"# Dimensions\n{sides}\n".encode())
        data.write(array.astype("<c8").tobytes("F"))


def as_stack(array: Array) -> Array:
    """Return BART's array by coil, slice, row and column. A volume is cut along its first axis."""
    sides = [side for side in array.shape[:3] if side > 1][-2:]
    return array.transpose(_ORDER).reshape(array.shape[_COILS], -1, *[1, 1, *sides][-2:])


def image_sides(array: Array) -> tuple[int, ...]:
    """Return the sides of the image that BART would make of this k-space."""
    return (*array.shape[:_COILS], 1, *array.shape[_COILS + 1 :])


def from_stack(images: Array, sides: tuple[int, ...]) -> Array:
    """Undo `as_stack` for one coil. Without sides that fit, a stack takes BART's axis of slices."""
    if len(sides) == AXES and math.prod(sides) == images.size:
        return images.reshape([sides[axis] for axis in _ORDER]).transpose(np.argsort(_ORDER))
    if images.ndim < 3:
        return images
    return np.expand_dims(np.moveaxis(images, 0, -1), tuple(range(2, _SLICES)))
