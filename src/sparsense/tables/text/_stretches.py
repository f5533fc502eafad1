"""Lets each thread read its own stretch of a plain file, and sees if the file shrinks meanwhile."""

import io
import os
import stat
from collections.abc import Iterator
from typing import IO

from sparsense._typing import Bytes
from sparsense.errors import InputError
from sparsense.tables.text.rows import whole_lines

# A stretch ends at the last line end in this many bytes, which only one thread can search.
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
            raise _changed(self._name)


class FileWatch:
    """Notices that a plain file was cut short or written anew. It may grow, as a log does."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name = file, name
        self._size = os.fstat(file.fileno()).st_size
        self._head = os.pread(file.fileno(), min(self._size, _LOOK_BYTES), 0)

    def check(self) -> None:
        """Raise if the end that the reading has met is not the end of the file that it began."""
        if not self._size:  # Such as the files in /proc, whose size means nothing.
            return
        handle = self._file.fileno()
        shrunk = os.fstat(handle).st_size < max(self._size, self._file.tell())
        if shrunk or os.pread(handle, len(self._head), 0) != self._head:
            raise _changed(self._name)


def _changed(name: str) -> InputError:
    return InputError(
        f"{name} changed while it was being read: it was cut short or written anew. Use a copy."
    )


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
