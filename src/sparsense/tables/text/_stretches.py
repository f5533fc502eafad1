"""Stretches of a plain file that each thread reads for itself, straight into the text to cut."""

import io
import os
import stat
from collections.abc import Iterator
from typing import IO

from sparsense._typing import Bytes
from sparsense.errors import InputError
from sparsense.tables.text.rows import whole_lines

_LOOK_BYTES = 1 << 13


class Stretch:
    """Whole lines that are still in their file."""

    def __init__(self, file: IO[bytes], name: str, start: int, size: int) -> None:
        self._file, self._name, self._start, self._size = file, name, start, size

    def __len__(self) -> int:
        return self._size

    def read_into(self, buffer: Bytes) -> None:
        """Fill a buffer of this length."""
        size = os.preadv(self._file.fileno(), [buffer.data], self._start)
        if size != self._size or buffer[-1] not in b"\r\n":
            raise InputError(f"{self._name} changed while it was being read. Use a copy.")


def is_plain_file(file: IO[bytes]) -> bool:
    """Say whether any thread can read any part of it."""
    direct = isinstance(file, io.BufferedReader) and isinstance(file.raw, io.FileIO)
    return direct and hasattr(os, "preadv") and stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def stretches(file: IO[bytes], name: str, size: int) -> Iterator[Stretch]:
    """Go on from the file's position, and leave it at the last stretch or at a very long line."""
    look = min(_LOOK_BYTES, size)
    while True:
        start = file.tell()
        tail = os.pread(file.fileno(), look, start + size - look)
        if len(tail) < look or not (end := whole_lines(tail)):
            return
        file.seek(start + size - look + end)
        yield Stretch(file, name, start, size - look + end)
