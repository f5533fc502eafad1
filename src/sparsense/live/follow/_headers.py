"""Lends a table's header to the files that rotation left without one."""

import contextlib
import re
from collections.abc import Callable, Iterable
from typing import Any

from sparsense.errors import InputError
from sparsense.tables.text.growing import GrowingTable

# Enough to settle nearly every layout, and small enough to keep in a checkpoint.
HEAD_BYTES = 1 << 16
_LARGEST_HEAD = 1 << 20


class Heads:
    """Keeps ``head``, the first bytes of the latest file that had a header.

    ``settle`` makes a table from a file's first bytes. ``by_name`` says that a column is chosen by
    its name, which only a real header can satisfy. ``elders`` yields the first bytes of the rotated
    files, for a log that lost its header before it was first read.
    """

    def __init__(
        self,
        head: bytes,
        settle: Callable[[bytes, bool], GrowingTable | None],
        elders: Callable[[], Iterable[bytes]],
        *,
        by_name: bool,
    ) -> None:
        self.head = head
        # What the latest rows taught, such as the decimal mark, which is lent with the header.
        self.learnt: Any = None
        self._settle, self._elders, self._by_name = settle, elders, by_name

    def table(self, head: bytes, *, final: bool, newest: bool) -> GrowingTable | None:
        """Return the table for a file that begins with ``head``, or None if it is too early."""
        try:
            own = self._settle(head, final)
        except InputError:
            if lent := self._lend(head, self._elders() if not self.head else [self.head]):
                return lent
            raise
        if own is None:
            return None
        if self.head and not self._by_name and (lent := self._lend(head, [self.head])):
            return lent
        if own.start and (newest or not self.head) and len(head) <= _LARGEST_HEAD:
            self.head = head
        return own

    def _lend(self, head: bytes, lenders: Iterable[bytes]) -> GrowingTable | None:
        for lender in lenders:
            with contextlib.suppress(InputError):
                table = self._settle(lender, False) or self._settle(lender, True)
                if table and table.start:
                    if _has_header(head, lender[: table.start]):
                        return None
                    self.head, table.start, table.line = lender, 0, 1
                    if self.learnt is not None:
                        table.learnt = self.learnt
                    return table
        return None


def _has_header(head: bytes, header: bytes) -> bool:
    """Say whether a file has a line like this header's last in the same place, even if edited."""
    known = _lines(header.rstrip(b"\r\n\0"))
    lines = _lines(head)
    if not known or lines[:1] == known[:1] or b"".join(lines[:1])[:1] == known[0][:1] == b"#":
        return True
    line = b"".join(lines[len(known) - 1 : len(known)])
    names = _cells(known[-1])
    shared = len(names & _cells(line))
    return 2 * shared > len(names) or (shared > 0 and not re.search(rb"\d", line))


def _lines(text: bytes) -> list[bytes]:
    """Without its zeros and byte order mark, wide text compares well enough."""
    return text.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").splitlines()


def _cells(line: bytes) -> set[bytes]:
    return set(re.findall(rb'[^\s,;|"]+', line.lower()))
