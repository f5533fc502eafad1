"""Reads a stream of text in blocks of whole lines, and cuts them into rows on any thread."""

import dataclasses
import functools
import io
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from sparsense._limits import LINE_BYTES, show_bytes
from sparsense.errors import InputError, LimitError
from sparsense.tables.audit import Audit, Screen
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text._delimited import BAD_QUOTE, TOO_LONG, split_delimited
from sparsense.tables.text._encoding import Decoder
from sparsense.tables.text._stretches import FileWatch, is_plain_file, stretches
from sparsense.tables.text.detect.layout import TextLayout
from sparsense.tables.text.rows import Rows, after_lines, complete, whole_lines
from sparsense.values.cells import quoted

BLOCK_BYTES = 1 << 20
_SEPARATOR_HINT = rb'(?:\xef\xbb\xbf)?"?sep=([^\w"\r\n\x80-\xff])"?[,;\t]*(?:\r\n?|\n)'
_TOO_LONG = f"is longer than {show_bytes(LINE_BYTES)}"
Parts = Sequence[Any]  # Bytes, views of them, or one `Stretch`.


def _block_size(text: bytes) -> int:
    """Each block costs some Python, but its rows' arrays should fit the cache.

    So the longer the lines are, the more bytes a block has.
    """
    line_bytes = 4096 // (1 + text.count(b"\n", -4096) + text.count(b"\r", -4096))
    return BLOCK_BYTES * (8 if line_bytes > 100 else min(1 + line_bytes // 5, 4))


class TextReader(ABC):
    """One file's state. ``typed`` says that it was written from a workbook.

    `open` reads until the subclass's `_sniff` has found the layout, and `cutters` hands out the
    rest. ``line`` and ``offset`` say how far the cutting has come, and ``unit`` what a line is
    called in messages.
    """

    def __init__(
        self, name: str, suffix: str, options: TableOptions, audit: Audit, *, typed: bool = False
    ) -> None:
        self.name, self.suffix, self.options, self.audit = name, suffix, options, audit
        self.line, self.offset, self.unit, self.typed = 1, 0, "line", typed
        self.layout: TextLayout | None = None
        self.decoder = Decoder(name, options.encoding, audit.note)
        # Of a workbook: the columns that version 1 sketches spell otherwise; those whose fractions
        # are all text; and in each column, the first cell that is a formula with no stored value.
        self.respelled: set[int] = set()
        self.text_columns: set[int] = set()
        self.uncalculated: dict[int, str] = {}
        self._quoted = True
        self._unfinished = self._head = b""
        self._chunks: Iterator[tuple[bytes, bool]] = iter(())
        self._ended = False
        self._file: IO[bytes] | None = None  # If set, threads read and decode it themselves.
        self._watch: FileWatch | None = None
        self.titles: tuple[str, ...] = ()  # The lines above the table that were passed over.
        self.header_is_padded = False  # As in ``id, city``.

    @abstractmethod
    def _sniff(self, data: bytes, options: TableOptions, *, final: bool) -> TextLayout | None:
        """Find the layout from whole lines, or return None if they are all blank.

        Unless ``final``, None may also mean that the first row goes on after them.
        """

    def note(self, message: str, **verdict: str) -> None:
        """Record a warning about this file."""
        self.audit.note(f"{self.name}: {message}", **verdict)

    def new_decimals(self, *, typed: bool) -> Decimals:
        """Return a reader of this file's numbers. ``typed`` says that some are stored as such."""
        assumed, options = self.layout.assumed_mark if self.layout else ".", self.options
        return Decimals(options.decimal, assumed, self.note, typed=typed, usual=options.usual_mark)

    def _decoded(self, file: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
        """Yield UTF-8, and whether it is the last."""
        size, final = 2 * BLOCK_BYTES, False
        while not final:
            more = file.read(size)
            final, size = len(more) < size, _block_size(more)
            yield self.decoder.decode(more, final=final), final

    def open(self, file: IO[bytes]) -> None:
        """Read until the layout is settled, or the file ends."""
        self._watch = FileWatch(file, self.name) if is_plain_file(file) else None
        self._chunks, data = self._decoded(file), b""
        for more, self._ended in self._chunks:  # noqa: B020
            data += more
            used = self.start(complete(data, final=self._ended))
            data, self.offset = data[used:], self.offset + used
            if self.layout:
                break
            self.check_length(data)
        self._head = data
        own_bytes = self.unit == "line" and self.decoder.encoding in (None, "utf-8")
        self._file = file if own_bytes and not self._ended and self._watch else None

    def start(self, data: bytes, *, final: bool = True) -> int:
        """Try to settle the layout. Return the bytes that come before the data, or are blank.

        Unless ``final``, it stays unsettled while a split line is all that there is.
        """
        used, passed = after_lines(data, max(self.options.skip_lines + 1 - self.line, 0))
        self.line += passed
        if b"sep=" in data[used : used + 9] and (hint := re.match(_SEPARATOR_HINT, data[used:])):
            mark = self.options.delimiter or hint[1].decode()
            self.options = dataclasses.replace(self.options, delimiter=mark)
            used, self.line = used + hint.end(), self.line + 1
        data = data[used:]
        if data.removeprefix(b"\xef\xbb\xbf").lstrip():
            options = dataclasses.replace(self.options, skip_lines=self.line - 1)
            self.layout = self._sniff(data, options, final=final)
        if self.layout:
            self._note_top(data, self.layout)
        skipped, passed = after_lines(data, self.layout.skip if self.layout else len(data))
        self.line += passed
        return used + skipped

    def _note_top(self, data: bytes, layout: TextLayout) -> None:
        """Count the titles and comments above the table, and see how its header is written."""
        titles_end, header_end = (after_lines(data, n)[0] for n in (layout.titles, layout.skip))
        mark = re.escape(layout.delimiter.encode())
        padding = rb"%b | %b" % (mark, mark) if mark else rb"^ | [\r\n]"
        unquoted = re.sub(rb'"[^"]*"', b"x", data[titles_end:header_end])
        self.header_is_padded = bool(re.search(padding, unquoted))
        text = data[:titles_end].decode(errors="replace").removeprefix("\ufeff")
        self.titles = tuple(line for line in re.split(r"[\r\n]", text) if line.strip(" \t,;|"))
        self.audit.passed_over.update(
            "comment line" if line.startswith("#") else "title line" for line in self.titles
        )

    def check_length(self, unfinished: bytes) -> None:
        """Refuse a record that has no end in sight, before it fills the memory."""
        if len(unfinished) > LINE_BYTES + 8 * BLOCK_BYTES:
            start = quoted(unfinished[:99].decode(errors="replace"))
            raise LimitError(
                f"{self.name}, {self.unit} {self.line}: {start} {_TOO_LONG}. "
                "Put each record on a line of its own."
            )

    def _parts(self) -> Iterator[tuple[Parts, bool]]:
        """Yield each block as parts that together are whole lines, and whether it is the last.

        The thread that cuts a block joins its parts. Of a plain file, it also reads them.
        """
        data, self._head = self._head, b""
        file, size, final = self._file, _block_size(data), self._ended
        carry = b""  # The start of a line that the last bytes ended in.
        if file:
            data += self.decoder.take_back()
        while not final:
            if end := whole_lines(data):
                yield (carry, memoryview(data)[:end]), False
                carry = b""
            carry += data[end:]
            if file and end:  # Go on in stretches, until the file's end or a very long line.
                file.seek(-len(carry), io.SEEK_CUR)
                carry = b""
                yield from (((part,), False) for part in stretches(file, self.name, size))
            if len(carry) > LINE_BYTES + 8 * BLOCK_BYTES:
                yield (carry, b"\n"), True  # Cutting it raises the error, with its line number.
                return
            if file:
                data = file.read(size)
                final = len(data) < size
            else:
                data, final = next(self._chunks)
        if self._watch:
            self._watch.check()
        yield (complete(carry + data, final=True),), True

    def cutters(self) -> Iterator[Callable[[], tuple[Rows, bool]]]:
        """Yield functions that each cut the next block, and say whether it is the last.

        They must start in order, but may run side by side.
        """
        before = threading.Event()
        before.set()
        for parts, final in self._parts() if self.layout else ():
            after = threading.Event()
            yield functools.partial(self._cut_in_turn, parts, final, before, after)
            before = after

    def _cut_in_turn(
        self, parts: Parts, final: bool, before: threading.Event, after: threading.Event
    ) -> tuple[Rows, bool]:
        """Cut a block at once, on the guess that it is UTF-8 and begins a row.

        Then wait for the block ``before`` it. If that one left a row unfinished, in open quotes or
        as a split line, or if the text needs decoding, cut this one again. So threads rarely wait.
        """
        try:
            guess = self._cut(parts, final)
            text = guess[0].text[: sum(map(len, parts))]
            foreign = self._file and self.decoder.encoding != "utf-8" and text.max(initial=0) > 127
            before.wait()
            if final and len(parts) == 2:  # Only `_parts`'s line that is too long comes so.
                self.check_length(bytes(parts[0]))
            if foreign or self._unfinished:
                own = self.decoder.convert(text.tobytes(), final=True) if foreign else text.data
                parts = self._unfinished, own
                guess = self._cut(parts, final)
            rows, used, passed = guess
            self._unfinished = rows.text[used : sum(map(len, parts))].tobytes()
            rows.offset, self.offset = self.offset, self.offset + used
            self._advance(rows, passed)
            self.check_length(self._unfinished)
            return rows, final
        finally:
            after.set()

    def _cut(self, parts: Parts, final: bool) -> tuple[Rows, int, int]:
        assert self.layout is not None
        layout = self.layout
        return split_delimited(
            parts,
            layout.delimiter,
            final=final,
            widest=layout.widest,
            quoted=self._quoted,
            runtime=layout.runtime,
        )

    def _advance(self, rows: Rows, passed: int) -> None:
        """Do what depends on the blocks before."""
        rows.first_line = self.line
        self.line += passed

    def split(self, data: bytes, *, final: bool) -> tuple[Rows, int]:
        """Cut the next whole lines into rows. Return them and the bytes that they took."""
        rows, used, passed = self._cut([data], final)
        self._advance(rows, passed)
        return rows, used

    def continue_with(self, file: IO[bytes]) -> bool:
        """After `open`, read some whole lines from further on in the file instead of the rest.

        They are numbered from 1. Return False, and do nothing, unless `rows_stand_alone`.
        """
        if not self.rows_stand_alone:
            return False
        self._head, self._ended, self._file, self._watch, self.line = b"", False, None, None, 1
        self.decoder.take_back()
        self._chunks = TextReader._decoded(self, file)
        return True

    @property
    def rows_stand_alone(self) -> bool:
        """Whether the rows are the file's own bytes, and none needs the lines before it."""
        joins = self.layout is not None and self.layout.runtime is not None
        return self.unit == "line" and self.decoder.encoding in (None, "utf-8") and not joins

    def blocks(self, file: IO[bytes]) -> Iterator[Rows]:
        """Yield all the rows of a stream in turn, blank ones too."""
        self.open(file)
        for cut in self.cutters():
            yield cut()[0]

    def screen(self, rows: Rows) -> Screen:
        """Start to sort the rows, with those that are malformed or too wide."""
        assert self.layout is not None
        prefix, widest = f"{self.name}, {self.unit}", self.layout.widest
        screen = Screen(len(rows), lambda row: f"{prefix} {rows.first_line + int(rows.lines[row])}")

        def why(fault: str) -> Callable[[int], str]:
            return lambda row: f"{quoted(rows.whole_lines(np.array([row])).at(0))} {fault}"

        if not rows.is_grid and rows.filled.min(initial=0) < 0:
            fault = "has a quote that does not close at the end of a cell"
            screen.refuse(rows.filled == BAD_QUOTE, why(fault), InputError)
            screen.refuse(rows.filled == TOO_LONG, why(_TOO_LONG), LimitError)
        if widest is not None and rows.extremes[1] > widest:
            fault = f"has more cells than the table's {widest} (is a delimiter left unquoted?)"
            screen.refuse(rows.filled > widest, why(fault))
        return screen
