"""One file of a rotating log, and the mark that says how far it has been read."""

import hashlib
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from sparsense.errors import InputError
from sparsense.tables.sources.packing import COMPRESSED_SUFFIXES, open_unpacked

SAMPLE_BYTES = 4096
# A writer may go on with a rotated file until it is told to reopen the log.
QUIET_SECONDS = 5.0


class Log:
    """A file, opened when first read. Offsets count the bytes after decompression."""

    def __init__(self, path: Path, status: os.stat_result) -> None:
        self.path, self.status = path, status
        self.packed = path.suffix in COMPRESSED_SUFFIXES
        # Whether it has been held since it was known for the log's, so that it cannot be another.
        self.proven = False
        self.file: BinaryIO | None = None
        self._stream: Any = None
        self._window = 0, b""

    @property
    def stamp(self) -> list[int]:
        """Changes whenever the content does."""
        return [self.status.st_size, self.status.st_mtime_ns]

    @property
    def quiet(self) -> bool:
        """Whether the file has been neither written nor renamed for a while."""
        return abs(time.time() - self.status.st_ctime) >= QUIET_SECONDS

    def open(self) -> BinaryIO:
        """Hold the file, so that it stays readable whatever happens to its name."""
        if self.file is None:
            file = self.path.open("rb", buffering=0)
            if os.fstat(file.fileno()).st_ino != self.status.st_ino:
                file.close()
                raise FileNotFoundError(f"{self.path} was rotated since it was listed")
            self.file = file
        return self.file

    def close(self) -> None:
        """Let go of the file until the next read."""
        if self.file is not None:
            self.file.close()
        self.file, self._stream, self._window = None, None, (0, b"")
        self.proven = False

    def read(self, offset: int, size: int) -> bytes:
        """Return up to ``size`` bytes. Raise EOFError for a compressed file that is incomplete."""
        file = self.open()
        if not self.packed:
            file.seek(offset)
            return file.read(size)
        try:
            return self._unpack(file, offset, size)
        except InputError:
            self.close()
            raise EOFError(f"{self.path} does not decompress") from None

    def _unpack(self, file: BinaryIO, offset: int, size: int) -> bytes:
        """Keep the last read, since reads overlap and a step back means starting again."""
        if self._stream is None:
            self._stream = open_unpacked(file, self.path.name)
        start, data = self._window
        if start <= offset <= start + len(data):
            data = data[offset - start :]
        else:
            offset, data = self._stream.seek(offset), b""
        data += self._stream.read(max(size - len(data), 0))
        self._window = offset, data
        return bytes(data[:size])

    def length(self) -> int:
        """Return how many bytes there are to read."""
        if not self.packed:
            return os.fstat(self.open().fileno()).st_size
        self.read(1 << 62, 0)
        return self._window[0]

    def before(self, offset: int) -> bytes:
        """Return the sample that ends at an offset."""
        return self.read(max(offset - SAMPLE_BYTES, 0), min(offset, SAMPLE_BYTES))


def digest(sample: bytes) -> str:
    """Return a short hash."""
    return hashlib.sha256(sample).hexdigest()[:32]


@dataclass(eq=False)
class Mark:
    """How far a file has been read, and how to know it again. docs/site-protocol.md has the fields.

    Names and inodes get reused, so a file is known by the bytes that come before the offset.
    """

    inode: int
    offset: int = 0
    digest: str = digest(b"")
    start: str = ""
    line: int = 0
    head: int = 0
    stamp: list[int] | None = None
    live: bool = False
    skipped: bool = False
    alias: str = ""
    hole: int = 0
    learnt: Any = None

    @property
    def has_rows(self) -> bool:
        """Whether more was read than a header, which other logs may share."""
        return self.line > 2

    def advance(self, before: bytes, used: bytes) -> None:
        """Move past ``used``, which follows the sample ``before``."""
        if self.offset < SAMPLE_BYTES:
            self.start = (before + used[:SAMPLE_BYTES])[:SAMPLE_BYTES].hex()
        self.offset += len(used)
        self.digest = digest((before + used[-SAMPLE_BYTES:])[-SAMPLE_BYTES:])

    def fits(self, log: Log) -> bool:
        """Say whether a file begins with what was read."""
        start = bytes.fromhex(self.start)
        return log.read(0, len(start)) == start and digest(log.before(self.offset)) == self.digest

    def outran(self, log: Log) -> bool:
        """Say whether a file is a copy that was taken before the last bytes read were written."""
        start = bytes.fromhex(self.start)
        first = log.read(0, len(start))
        return bool(first) and start.startswith(first) and log.length() < self.offset
