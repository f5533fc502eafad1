"""A cursor: how far one file has been read, and how to recognise that file later."""

import hashlib
from dataclasses import dataclass
from typing import Any

from sparsense.errors import DamagedError
from sparsense.live.follow._log_file import SAMPLE_BYTES, LogFile


def digest(sample: bytes) -> str:
    """Return a short hash."""
    return hashlib.sha256(sample).hexdigest()[:32]


@dataclass(eq=False)
class Cursor:
    """Names and inodes get reused, so a file is recognised by the bytes before the offset.

    A checkpoint stores these fields, under the name ``marks``; see docs/site-protocol.md.
    """

    inode: int
    offset: int = 0  # Bytes read, after decompression.
    digest: str = digest(b"")  # Of the sample that ends at the offset.
    start: str = ""  # The file's first bytes, in hex.
    line: int = 0  # The next line's number.
    head: int = 0  # How many of the first bytes decided the layout.
    stamp: list[int] | None = None  # The file's stamp when nothing was left to read.
    live: bool = False  # Whether a program is expected to go on writing to the file.
    skipped: bool = False  # Whether the rest of the file is never to be read.
    alias: str = ""  # The file's name, unless that is a certain name for a rotated file.
    hole: int = 0  # Bytes before the table: zeros, or lines that could not be read.
    learnt: Any = None  # What the rows so far showed, such as the decimal mark.
    rows: bool = False  # Whether anything was read beyond a header.
    unread: bool = False  # Whether the file is known to hold more than was read.
    carry: str = ""  # In base64, the start of a split line that the file before ended with.

    @property
    def has_rows(self) -> bool:
        """Whether more was read than a header, which other logs may share."""
        return self.rows or self.line > 2  # Checkpoints before version 3 lack ``rows``.

    @property
    def finished(self) -> bool:
        """Whether the file is rotated, complete and read to its end."""
        return bool(self.stamp) and not self.live

    def advance(self, before: bytes, used: bytes) -> None:
        """Move past ``used``, which follows the sample ``before``."""
        if self.offset < SAMPLE_BYTES:
            self.start = (before + used[:SAMPLE_BYTES])[:SAMPLE_BYTES].hex()
        self.offset += len(used)
        self.digest = digest((before + used[-SAMPLE_BYTES:])[-SAMPLE_BYTES:])

    def fits(self, file: LogFile) -> bool:
        """Say whether a file begins with what was read."""
        start = bytes.fromhex(self.start)
        if file.read(0, len(start)) != start:
            return False
        return digest(file.sample_before(self.offset)) == self.digest

    def is_past_end_of(self, file: LogFile) -> bool:
        """Say whether a file is a copy that was taken before the last bytes read were written."""
        start = bytes.fromhex(self.start)
        first = file.read(0, len(start))
        return bool(first) and start.startswith(first) and file.length() < self.offset

    def to_json(self) -> dict[str, Any]:
        """Return the fields as JSON values."""
        # The first bytes serve to recognise a short copy, which only a growing file can have.
        return vars(self) | {"start": "" if self.finished else self.start}


def read_cursors(saved: Any) -> list[Cursor]:
    """Read a checkpoint's list of `Cursor.to_json`, which may be damaged."""
    try:
        cursors = [Cursor(**fields) for fields in saved]
        for cursor in cursors:
            bytes.fromhex(cursor.start)
            for number in (cursor.inode, cursor.offset, cursor.line, cursor.head, cursor.hole):
                if type(number) is not int or not 0 <= number < 1 << 128:
                    raise ValueError(number)
    except (TypeError, ValueError):
        raise damaged_position() from None
    return cursors


def damaged_position() -> DamagedError:
    """Return the error for a position that no site could have saved."""
    return DamagedError("the checkpoint's position in the file is damaged")
