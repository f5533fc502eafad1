"""Reads a text table that is still being written, by byte offsets into the stored file."""

import functools
from pathlib import PurePath
from typing import Any

import numpy as np

from sparsense.errors import DamagedError, InputError
from sparsense.tables.audit import Audit
from sparsense.tables.batches import Batch, Batcher
from sparsense.tables.query.keys import KeyRule
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.packing import kind_of
from sparsense.tables.text.piece import TextRows
from sparsense.tables.text.rows import after_lines, complete
from sparsense.tables.text.table import TextTable


class GrowingTable:
    """Finds a file's layout from its ``head``, and then turns later bytes into batches.

    The same head always gives the same layout, so a reading can resume from a checkpoint. If
    ``ready`` is false, the head held no whole row yet: make a new table when the file has grown.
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
        self._audit, self._has_warned = Audit(), False
        self._table = TextTable(name, PurePath(name).suffix.lower(), options, self._audit)
        text = self._table.decoder.convert(head, final=final)
        self._table.start(complete(text, final=final), final=final)
        self.ready = self._table.layout is not None
        self.start = self._stored_length(head, self.line - 1)
        if self.ready:
            self._batcher = Batcher(self._table, KeyRule(key_type, n))

    def take_tally(self) -> Audit:
        """Return what the reading has met since the last call."""
        taken = self._audit + Audit()
        vars(self._audit).update(vars(Audit()))  # The table's parts share it, so empty it in place.
        return taken

    @property
    def learnt(self) -> dict[str, Any]:
        """The current header and the decimal marks seen so far, as JSON values for a checkpoint."""
        numbers = self._table.numbers.items()
        marks = {str(column): [one.mark, one.currency] for column, one in numbers if one.sure}
        return {"header": list(self._table.header), "marks": marks}

    @learnt.setter
    def learnt(self, learnt: Any) -> None:
        try:
            self._table.header = list(map(str, learnt["header"]))
            for column, (mark, currency) in learnt["marks"].items():
                numbers = self._table.decimals(int(column))
                numbers.mark, numbers.sure = "," if mark == "," else ".", True
                numbers.currency = int(currency) % (1 << 64)
        except (TypeError, KeyError, ValueError, AttributeError, OverflowError):
            raise DamagedError("the checkpoint's record of its file is impossible") from None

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
        table, wanted = self._table, self._batcher.wanted
        piece = functools.partial(TextRows, table, rows, table.stored_for(wanted))
        audit, batch = table.run(piece, self._batcher)
        if audit.seen and not self._has_warned:  # A mistaken flag should show at once.
            self._has_warned = True
            for message in audit.unmatched():
                audit.note(f"{table.name}: so far, {message}")
            for error in table.lacking_fields().values():
                audit.note(f"so far, {error}")
        audit.matches.clear()  # The next rows may yet match.
        self._audit.absorb(audit)
        self._batcher.record()
        return batch, used

    def _stored_length(self, data: bytes, lines: int) -> int:
        """Return the bytes that the first ``lines`` of undecoded data take.

        Each code unit is narrowed to one byte, so that line ends are found as in UTF-8.
        """
        encoding = self._table.decoder.encoding or ""
        unit = {"utf-16": 2, "utf-32": 4}.get(encoding[:6], 1)
        kind = f"{'>' if encoding.endswith('be') else '<'}u{unit}"
        narrow = np.minimum(np.frombuffer(data, kind, len(data) // unit), 127).astype(np.uint8)
        end, passed = after_lines(narrow.tobytes(), lines)
        return unit * end if passed == lines else len(data)
