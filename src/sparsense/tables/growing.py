"""Reads a text table that is still being written, by byte offsets into the stored file."""

from pathlib import PurePath

import numpy as np

from sparsense.errors import InputError
from sparsense.tables._text import TextTable
from sparsense.tables.batches import Audit, Batch, KeyRule
from sparsense.tables.cells import after_lines, complete
from sparsense.tables.options import TableOptions
from sparsense.tables.sources import kind_of


class GrowingTable:
    """Settles a layout from a file's first bytes; the same bytes always give the same layout.

    If ``ready`` is false, they held no whole row yet: make a new one when the file has grown.
    Otherwise the data begins at byte ``start``. ``final`` says that the head is the whole file.
    """

    def __init__(
        self,
        head: bytes,
        name: str,
        options: TableOptions,
        *,
        key_type: str = "text",
        n: int | None = None,
        final: bool = False,
    ) -> None:
        if kind_of(head) != "text":
            raise InputError(f"{name} is a {kind_of(head)} file. Only plain text can be followed.")
        self.tally = Audit()
        self._rule = KeyRule(key_type, n)
        self._table = TextTable(name, PurePath(name).suffix.lower(), options, self.tally)
        text = self._table.decoder.convert(head, final=final)
        self._table.start(complete(text, final=final))
        self.ready = self._table.layout is not None
        self.start = self._stored_length(head, self.line - 1)

    @property
    def line(self) -> int:
        """The next line's number, for messages. Set it when reading resumes further on."""
        return self._table.line

    @line.setter
    def line(self, number: int) -> None:
        self._table.line = number

    def parse(self, data: bytes, *, final: bool = False) -> tuple[Batch, int]:
        """Return the whole records at the front of ``data``, and the bytes that they take.

        ``final`` says that nothing follows, so a last record needs no line end.
        """
        first = self.line
        text = self._table.decoder.convert(data, final=final)
        rows, used = self._table.split(complete(text, final=final), final=final)
        self._table.check_length(text[used:])
        if final:
            used = len(data)
        elif self._table.decoder.encoding not in (None, "utf-8"):
            used = self._stored_length(data, self.line - first)
        return self._table.batch(rows, self._rule), used

    def _stored_length(self, data: bytes, lines: int) -> int:
        """Return the bytes that some lines take as stored, by finding their line ends there."""
        encoding = self._table.decoder.encoding or ""
        unit = {"utf-16": 2, "utf-32": 4}.get(encoding[:6], 1)
        kind = f"{'>' if encoding.endswith('be') else '<'}u{unit}"
        narrow = np.minimum(np.frombuffer(data, kind, len(data) // unit), 127).astype(np.uint8)
        end, passed = after_lines(narrow.tobytes(), lines)
        return unit * end if passed == lines else len(data)
