"""The header of a .npy array, read without trusting any length that it claims."""

import io
import math
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

_HEADER_BYTES = 1 << 14


@dataclass(frozen=True)
class NpyHeader:
    """What a header claims. The caller checks that before it allocates anything."""

    version: tuple[int, int]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    end: int  # Where the entries begin.

    @property
    def file_bytes(self) -> int:
        """The length of a whole file with this header."""
        return self.end + math.prod(self.shape) * self.dtype.itemsize


def read_header(file: IO[bytes]) -> NpyHeader:
    """Read the header at the start of a file, and leave the file at the first entry.

    A damaged header raises whatever NumPy's parser does, which is mostly a ValueError.
    """
    # NumPy would read a header of any claimed length before it looked at that length.
    head = io.BytesIO(file.read(_HEADER_BYTES))
    version = np.lib.format.read_magic(head)
    if version == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(head)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(head)
    file.seek(0)
    file.read(head.tell())  # A seek forward would turn off a zip member's checksum.
    return NpyHeader(version, shape, dtype, head.tell())
