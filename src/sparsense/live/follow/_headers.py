"""Supplies a table's header to the files that rotation left without one, as copytruncate does."""

import contextlib
import re
from collections.abc import Callable, Iterable
from typing import Any

from sparsense.errors import InputError
from sparsense.tables.text.growing import GrowingTable

# A layout is decided from this many first bytes, or from a whole block if they hold no row.
HEAD_BYTES = 1 << 16
# The remembered header goes into every checkpoint, with some rows to show its delimiter.
_ROW_BYTES_KEPT = 2048
_MOST_BYTES_KEPT = 1 << 20

# Makes a table from a file's first bytes and whether they are all of it. None: no row yet.
MakeTable = Callable[[bytes, bool], GrowingTable | None]


class HeaderMemory:
    """Keeps ``head``, the first bytes of the latest file that had a header.

    ``by_name`` says that a column is chosen by its name, which only a real header can satisfy.
    ``rotated_heads`` yields the first bytes of the rotated files, for a log that lost its header
    before it was first read. ``learnt`` is what the latest rows showed, such as the decimal mark.
    """

    def __init__(
        self, head: bytes, rotated_heads: Callable[[], Iterable[bytes]], *, by_name: bool
    ) -> None:
        self.head = head
        self.learnt: Any = None
        self._rotated_heads, self._by_name = rotated_heads, by_name

    def table(
        self, make: MakeTable, head: bytes, *, final: bool, newest: bool
    ) -> GrowingTable | None:
        """Return the table for a file that begins with ``head``, or None if it has no row yet."""
        try:
            own = make(head, final)
        except InputError:
            others = [self.head] if self.head else self._rotated_heads()
            if borrowed := self._borrow(make, head, others):
                return borrowed
            raise
        if own is None:
            return None
        # With columns by number nothing fails, but a first row could be taken for a header.
        if self.head and not self._by_name and (borrowed := self._borrow(make, head, [self.head])):
            return borrowed
        if own.start and (newest or not self.head) and len(head) <= _MOST_BYTES_KEPT:
            self.head = _shortened(make, head, own.start)
        return own

    def _borrow(self, make: MakeTable, head: bytes, others: Iterable[bytes]) -> GrowingTable | None:
        """Return a table with the header of the first other file that has one."""
        for other in others:
            with contextlib.suppress(InputError):
                table = make(other, False) or make(other, True)
                if table and table.start:
                    if _has_header(head, other[: table.start]):
                        return None
                    self.head, table.start, table.line = other, 0, 1
                    if self.learnt is not None:
                        table.learnt = self.learnt
                    return table
        return None


def _shortened(make: MakeTable, head: bytes, start: int) -> bytes:
    """Drop most of the rows, unless the header can then no longer be found."""
    short = head[: start + _ROW_BYTES_KEPT]
    with contextlib.suppress(InputError):
        if short != head and (table := make(short, False)) and table.start == start:
            return short
    return head


def _has_header(head: bytes, header: bytes) -> bool:
    """Say whether a file has a line like this header's last in the same place, even if edited."""
    known, lines = _lines(header.rstrip(b"\r\n\0")), _lines(head)
    if not known or lines[:1] == known[:1]:
        return True
    if lines and lines[0].startswith(b"#") and known[0].startswith(b"#"):  # W3C and Zeek logs.
        return True
    line = lines[len(known) - 1] if len(lines) >= len(known) else b""
    names = _cells(known[-1])
    shared = len(names & _cells(line))
    return 2 * shared > len(names) or (shared > 0 and not re.search(rb"\d", line))


def _lines(text: bytes) -> list[bytes]:
    """Split into lines. Without zeros and a byte order mark, UTF-16 compares well enough."""
    return text.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").splitlines()


def _cells(line: bytes) -> set[bytes]:
    return set(re.findall(rb'[^\s,;|"]+', line.lower()))
