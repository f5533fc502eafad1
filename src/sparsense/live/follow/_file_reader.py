"""Reads the rows of one file of a log, from its cursor to its end."""

import base64
import functools
import re
from collections.abc import Iterator

from sparsense._limits import LINE_BYTES
from sparsense.live.follow._cursor import Cursor, damaged_position, digest
from sparsense.live.follow._headers import HEAD_BYTES, HeaderMemory
from sparsense.live.follow._log_file import SAMPLE_BYTES, LogFile
from sparsense.live.follow.base import BLOCK_BYTES, RowParser, no_row_error
from sparsense.tables.batches import Batch
from sparsense.tables.text.growing import GrowingTable

# Container runtimes split long lines. This is how a part begins, in CRI's format or in Docker's.
_PART_OF_SPLIT_LINE = re.compile(rb'\S+ std(?:out|err) P|\{"log":')


class FileReader:
    """Parses the file of one cursor. ``name`` is what messages call the file."""

    def __init__(self, name: str, cursor: Cursor, parser: RowParser, headers: HeaderMemory) -> None:
        self._cursor, self._parser, self._headers = cursor, parser, headers
        self._make_table = functools.partial(parser.new_table, name)
        self._table: GrowingTable | None = None

    def read(self, file: LogFile, *, complete: bool, successor: Cursor | None) -> Iterator[Batch]:
        """Yield batches, and move the cursor past each one before it is yielded.

        ``complete`` says that the file will not grow, so its last line needs no line end.
        ``successor`` is the cursor of the log's next file, if that has content and is unread.
        Raises FileNotFoundError if the file has been truncated or replaced meanwhile.
        """
        cursor, size = self._cursor, BLOCK_BYTES
        while True:
            before, data = self._next_block(file, size)
            if not data:
                cursor.unread = False
                return
            if zeros := _leading_hole(before, data):
                cursor.advance(before, data[:zeros])
                cursor.hole = cursor.offset
                continue
            at_end, offset = len(data) < size, cursor.offset
            batch = self._parse(file, before, data, is_last_block=complete and at_end)
            cursor.unread = not at_end or bool(data[cursor.offset - offset :].strip())
            if batch is not None:
                yield batch
            if at_end:
                break
            size = BLOCK_BYTES if cursor.offset > offset else 2 * size
        if cursor.offset < offset + len(data) and (complete or successor):
            yield from self._read_last_line(file, complete=complete, successor=successor)

    def _read_last_line(
        self, file: LogFile, *, complete: bool, successor: Cursor | None
    ) -> Iterator[Batch]:
        """Deal with what is left after the last whole row: pass it on, or take it as it is."""
        cursor = self._cursor
        before, data = self._next_block(file, max(file.length() - cursor.offset, 0))
        rest = data if cursor.offset else self._carry() + data
        if successor and rest.endswith(b"\n") and _PART_OF_SPLIT_LINE.match(rest):
            successor.carry = base64.b64encode(rest).decode()
            cursor.advance(before, data)
            cursor.unread = False
        elif complete:
            batch = self._parse(file, before, data, is_last_block=True, final=True)
            cursor.unread = False
            if batch is not None:
                yield batch

    def _next_block(self, file: LogFile, size: int) -> tuple[bytes, bytes]:
        """Return the sample before the cursor, and the bytes after it."""
        # A single read gets both, so that the sample proves these very bytes to follow on.
        back = min(self._cursor.offset, SAMPLE_BYTES)
        data = file.read(self._cursor.offset - back, back + size)
        if digest(data[:back]) != self._cursor.digest:
            raise FileNotFoundError(f"{file.path} was truncated")
        return data[:back], data[back:]

    def _parse(
        self, file: LogFile, before: bytes, data: bytes, *, is_last_block: bool, final: bool = False
    ) -> Batch | None:
        """Parse the whole rows of ``data``, and move the cursor past them.

        With ``final``, a last line needs no line end.
        """
        cursor = self._cursor
        table = self._table = self._table or self._find_layout(file, data, final=is_last_block)
        if table is None:
            return None
        carry = b"" if cursor.offset else self._carry()
        header_bytes = max(cursor.hole + table.start - cursor.offset, 0)
        batch, used = self._parser.parse(table, (carry + data)[header_bytes:], final=final)
        cursor.rows = cursor.rows or bool(used)
        is_first_block = cursor.offset == cursor.hole
        used = max(header_bytes + used - len(carry), 0)
        cursor.advance(before, data[:used])
        cursor.line = table.line
        cursor.learnt = self._headers.learnt = table.learnt
        if is_first_block and not table.start and self._parser.skipped_whole_block:
            # The layout was guessed from a start-up banner, so guess again from what follows.
            cursor.hole, cursor.head, cursor.carry, cursor.learnt = cursor.offset, 0, "", None
            self._table = None
        return batch if used else None

    def _find_layout(self, file: LogFile, data: bytes, *, final: bool) -> GrowingTable | None:
        """Decide the layout from the first bytes. After a restart, the same bytes are used."""
        cursor = self._cursor
        bytes_read = cursor.offset - cursor.hole
        if bytes_read:
            head = file.read(cursor.hole, cursor.head or BLOCK_BYTES)
            sizes = [len(head)]
        else:
            head = data
            sizes = sorted({min(len(head), HEAD_BYTES), len(head)})
        for size in sizes:
            table = self._headers.table(
                self._make_table,
                self._carry() + head[:size],
                final=final and size == bytes_read + len(data),
                newest=not bytes_read,
            )
            if table:
                cursor.head, table.line = size, max(table.line, cursor.line)
                if cursor.learnt is not None:
                    table.learnt = cursor.learnt
                return table
        if len(head) > LINE_BYTES:
            raise no_row_error(file.path)
        return None

    def _carry(self) -> bytes:
        return decode_saved_bytes(self._cursor.carry)


def decode_saved_bytes(text: str) -> bytes:
    """Read bytes that a checkpoint holds in base64."""
    try:
        return base64.b64decode(text, validate=True)
    except (TypeError, ValueError):
        raise damaged_position() from None


def _leading_hole(before: bytes, data: bytes) -> int:
    """Count the zeros that a truncated file begins with, if its writer kept its old offset."""
    if before.strip(b"\0") or not (before or data.startswith(bytes(8))):
        return 0
    return len(data) - len(data.lstrip(b"\0"))
