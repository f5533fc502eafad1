"""BART's arrays: NAME.hdr lists the sides, and NAME.cfl holds complex64 in Fortran order."""

import math
import re
from pathlib import Path

import numpy as np

from sparsense._atomic import atomic_write
from sparsense._typing import Array
from sparsense.errors import DamagedError, InputError
from sparsense.media._array_limits import check_numbers

COIL_AXIS, SLICE_AXIS, AXES = 3, 13, 16
_SIDES = re.compile(rb"^# Dimensions\s*\n\s*((?:\d{1,18}[ \t]*){1,32})\r?$", re.MULTILINE)


def read_cfl(path: str) -> Array:
    """Return the array with at least BART's sixteen axes."""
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
