"""One file of a log, plain or compressed, which can be held open while its name changes."""

import os
import time
from pathlib import Path
from typing import Any, BinaryIO

from sparsense.errors import InputError
from sparsense.live.follow._names import NameKind
from sparsense.tables.sources.packing import COMPRESSED_SUFFIXES, open_unpacked

# A file is recognised by this many bytes at its start, and as many before the reading position.
# More would tell similar files apart better, and make each checkpoint larger.
SAMPLE_BYTES = 4096
# A writer may go on with a rotated or deleted file until it is told to reopen the log. A file
# that has not changed for this long is taken as complete, and its last line needs no line end.
QUIET_SECONDS = 5.0


class LogFile:
    """A file, opened when first read. Offsets count the bytes after decompression.

    ``path``, ``status`` and ``kind`` are as of the latest listing. ``proven`` says that the file
    has been open ever since it was known to be the log's, so its inode cannot have been reused.
    """

    def __init__(self, path: Path, status: os.stat_result, kind: NameKind) -> None:
        self.path, self.status, self.kind = path, status, kind
        self.compressed = path.suffix in COMPRESSED_SUFFIXES
        self.proven = False
        self.handle: BinaryIO | None = None
        self._stream: Any = None
        self._last_read = 0, b""

    @property
    def inode(self) -> int:
        """The file's number in its file system."""
        return self.status.st_ino

    @property
    def stamp(self) -> list[int]:
        """The size and modification time, which change whenever the content does."""
        return [self.status.st_size, self.status.st_mtime_ns]

    @property
    def quiet_at(self) -> float:
        """The time at which the file becomes `quiet`, unless it changes again."""
        return self.status.st_ctime + QUIET_SECONDS

    @property
    def quiet(self) -> bool:
        """Whether the file has been neither written nor renamed for a while."""
        return abs(time.time() - self.status.st_ctime) >= QUIET_SECONDS

    @property
    def deleted(self) -> bool:
        """Whether the file exists only because it is still open."""
        return self.status.st_nlink == 0

    def name_when_deleted(self) -> str | None:
        """Return the last name that a deleted file had. Only Linux can tell."""
        try:
            target = Path(f"/proc/self/fd/{self.open().fileno()}").readlink()
        except OSError:
            return None
        return target.name.removesuffix(" (deleted)")

    def open(self) -> BinaryIO:
        """Hold the file, so that it stays readable whatever happens to its name."""
        if self.handle is None:
            handle = self.path.open("rb", buffering=0)
            if os.fstat(handle.fileno()).st_ino != self.inode:
                handle.close()
                raise FileNotFoundError(f"{self.path} was rotated since it was listed")
            self.handle = handle
        return self.handle

    def close(self) -> None:
        """Close the file. The next read opens it again."""
        if self.handle is not None:
            self.handle.close()
        self.handle, self._stream, self._last_read = None, None, (0, b"")
        self.proven = False

    def read(self, offset: int, size: int) -> bytes:
        """Return up to ``size`` bytes. Raise EOFError for a compressed file that is incomplete."""
        handle = self.open()
        if not self.compressed:
            handle.seek(offset)
            return handle.read(size)
        try:
            return self._decompress(handle, offset, size)
        except InputError:
            self.close()
            raise EOFError(f"{self.path} does not decompress") from None

    def _decompress(self, handle: BinaryIO, offset: int, size: int) -> bytes:
        """Reuse the last read, since reads overlap and a step back means starting again."""
        if self._stream is None:
            self._stream = open_unpacked(handle, self.path.name)
        start, data = self._last_read
        if start <= offset <= start + len(data):
            data = data[offset - start :]
        else:
            offset, data = self._stream.seek(offset), b""
        data += self._stream.read(max(size - len(data), 0))
        self._last_read = offset, data
        return bytes(data[:size])

    def length(self) -> int:
        """Return how many bytes there are to read."""
        if not self.compressed:
            return os.fstat(self.open().fileno()).st_size
        self.read(1 << 62, 0)  # Seeking stops at the end.
        return self._last_read[0]

    def sample_before(self, offset: int) -> bytes:
        """Return the `SAMPLE_BYTES` that end at an offset."""
        return self.read(max(offset - SAMPLE_BYTES, 0), min(offset, SAMPLE_BYTES))
