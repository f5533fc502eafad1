"""A table stored as text: CSV, TSV, plain lines, logs and JSON."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import IO, TypeVar

import numpy as np

from sparsense._paths import temporary_space
from sparsense.errors import InputError, LimitError
from sparsense.tables.audit import Audit
from sparsense.tables.query.block import Block, Piece
from sparsense.tables.query.columns import NoColumnError, no_column
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text import forms
from sparsense.tables.text._delimited import WHITESPACE, WHOLE_LINE
from sparsense.tables.text._encoding import Decoder
from sparsense.tables.text._named_fields import encoded, spare_room
from sparsense.tables.text.columns import TextColumns
from sparsense.tables.text.detect import json_files, logs
from sparsense.tables.text.detect.choose import Chooser
from sparsense.tables.text.detect.delimiters import DELIMITER_NAMES
from sparsense.tables.text.detect.layout import TextLayout
from sparsense.tables.text.piece import TextRows
from sparsense.tables.text.rows import Rows

# Each value of a line is looked up among all the fields, and each field takes memory in every row.
_MOST_FIELDS = 2000
_FORMAT_NAMES = {"\t": "TSV", WHITESPACE: "text cut at spaces", WHOLE_LINE: "plain lines"}
_Result = TypeVar("_Result")


class TextTable(TextColumns):
    """Settles a text file's format and layout, and hands out its blocks."""

    header: Sequence[str] = ()  # Of a W3C or Zeek log, where it may change.
    _envelope: str | None = None  # The field that holds the rows, in {"Records": [...]}.

    @property
    def form(self) -> str:
        if self.is_json and self._envelope is not None:
            return f"JSON, from the list {self._envelope!r}"
        if self.is_json:
            return "JSON Lines" if self.unit == "line" else "JSON"
        if self.named:
            return self.named.title
        if self.layout is None or self.layout.delimiter == WHOLE_LINE:
            return "plain lines"
        delimiter = self.layout.delimiter
        cut = f"cut at each {DELIMITER_NAMES.get(delimiter, repr(delimiter))}"
        kind = "a workbook" if self.typed else f"text, {cut if delimiter else 'in one column'}"
        return f"{kind}, {'with a' if self.layout.header else 'with no'} header"

    @property
    def format_name(self) -> str:
        if self.is_json or self.layout is None:
            return self.form.partition(",")[0]
        if self.named:
            return self.named.variant
        return "a workbook" if self.typed else _FORMAT_NAMES.get(self.layout.delimiter, "CSV")

    @property
    def header_is_guess(self) -> bool:
        """Whether the first row was taken as the header though nothing sets it apart from data."""
        return self.layout is not None and self.layout.header_is_guess

    @property
    def rows_stand_alone(self) -> bool:
        return super().rows_stand_alone and not self.has_directives

    def _decoded(self, file: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
        """Turn JSON that is not one object a line into JSON Lines."""
        chunks = super()._decoded(file)
        head, final = next(chunks)
        asked = self.options.candidates()[0].columns
        if (self.whole or asked) and not (self.options.delimiter or self.options.log_format):
            self._envelope = json_files.find_envelope(head, asked, glance=self.glance)
            if self._envelope is not None and self.whole and not self.glance:
                outside = f"fields outside the list {self._envelope!r} are not read"
                self.note(outside, guess=outside)
            if self._envelope is not None or json_files.is_folded_json(head):
                self.unit, self.suffix = "item", ".jsonl"
                head = head.removeprefix(b"\xef\xbb\xbf")
                return self._unfolded(itertools.chain([(head, final)], chunks))
        return itertools.chain([(head, final)], chunks)

    def _unfolded(self, chunks: Iterator[tuple[bytes, bool]]) -> Iterator[tuple[bytes, bool]]:
        from sparsense.tables.text._json import Unfolder

        expected = "a JSON list of objects"
        if self._envelope is not None:
            expected += f" in the field {self._envelope!r}"
        unfolder, items = Unfolder(*encoded([self._envelope or ""])), 0
        for data, final in chunks:
            lines, wrong = unfolder.convert(data)
            items += lines.count(b"\n")
            if wrong or (final and not unfolder.complete):
                fault = f"is not {expected}" if wrong else "is cut short"
                raise InputError(f"{self.name} {fault} after item {items:,}. Export it again.")
            yield lines, final

    def _sniff(self, data: bytes, options: TableOptions, *, final: bool) -> TextLayout | None:
        """Take as much from a stored sketch as this file has."""
        *inheriting, own = options.candidates()
        for candidate in inheriting:
            with contextlib.suppress(NoColumnError):
                return self._settle(data, candidate, final=final, patient=False)
        return self._settle(data, own, final=final, patient=not self.whole)

    def _settle(
        self, data: bytes, options: TableOptions, *, final: bool, patient: bool
    ) -> TextLayout | None:
        self.layout, self.joined = None, []
        how = self.typed, self.whole, self.glance, patient
        chooser = Chooser(self.name, self.suffix, options, self.audit, *how)
        layout, self.named = chooser.choose(data, final=final)
        if layout is None:
            return None
        numbered = [str(number + 1) for number in range(len(layout.example) or 1)]
        self.names = self.named.names if self.named else list(layout.header or numbered)
        self.header = self.named.first_header if self.named else ()
        self._quoted = self.named is None or self.named.title != forms.ZEEK
        self.layout = layout
        try:
            self._bind(dataclasses.replace(options, skip_lines=self.options.skip_lines))
        except InputError:
            self.layout = None
            raise
        return layout

    def find_all_fields(self, stack: contextlib.ExitStack) -> None:
        """A JSON field may be rare, so make a first pass, which leaves a copy of the lines."""
        if not self.is_json:
            return
        import tempfile

        self._file = None
        stack.enter_context(temporary_space(f"a copy of {self.name}"))
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        stack.callback(_close_quietly, copy)
        for parts, _ in self._parts():
            with temporary_space(f"a copy of {self.name}"):
                copy.writelines(parts)
                copy.flush()
            rows = self._cut(parts, True)[0]
            while names := self._new_fields(rows):
                self.names += names
        copy.seek(0)
        self.decoder = Decoder(self.name, "utf-8", self.audit.note)
        self._ended, self._chunks = False, super()._decoded(copy)

    def _new_fields(self, rows: Rows) -> list[str]:
        """Return some of the fields in JSON lines that are not yet among the names."""
        from sparsense.tables.text import _json

        if len(self.names) > _MOST_FIELDS:
            raise LimitError(
                f"{self.name} has more than {_MOST_FIELDS:,} different fields, such as "
                f"{self.names[-1]!r}, and each would be a column. If an object's keys are ids, "
                "turn it into a list first, as jq's to_entries does: a list is one column."
            )
        lines, known = rows.whole_lines(), set(self.names)
        codes = _json.fields(*lines, spare_room(lines), encoded(self.names), True)[1]
        firsts = [lines.at(row) for row in np.flatnonzero(codes == _json.NEW_FIELD)[:100].tolist()]
        return [name for name in json_files.names_in(firsts, whole=True)[0] if name not in known]

    def _advance(self, rows: Rows, passed: int) -> None:
        super()._advance(rows, passed)
        if self.has_directives:
            lines, headers = rows.whole_lines(), [(0, self.header)]
            for row in np.flatnonzero(rows.text[lines.starts] == ord("#")).tolist():
                if names := logs.header_in(lines.at(row)):
                    self.header = names
                    headers.append((row, names))
            rows.headers = headers

    def _pieces(self, stored: list[int]) -> Iterator[Callable[[Audit], Piece]]:
        for column, cell in self.uncalculated.items():
            if column in stored or self.whole:
                self.note(
                    f"{cell} is a formula with no stored value, so it is read as empty. "
                    "Open the workbook in a spreadsheet program and save it.",
                    doubt="formulas with no stored value were read as empty",
                )
        for cut in self.cutters():
            yield functools.partial(self._piece, cut, stored)

    def _piece(
        self, cut: Callable[[], tuple[Rows, bool]], stored: list[int], audit: Audit
    ) -> Piece:
        rows, final = cut()
        return TextRows(self, rows, stored, audit, final=final)

    def map(
        self, wanted: Sequence[int], work: Callable[[Block], _Result], threads: int | None = None
    ) -> Iterator[_Result]:
        before = self.audit.seen
        yield from super().map(wanted, work, threads)
        if not self.whole:
            self._report_lacking_fields(self.audit.seen - before)

    def lacking_fields(self) -> dict[str, NoColumnError]:
        """Return the error for each field that was asked for and that no line has had so far."""
        if self.named is None:
            return {}
        others = [name for name in self.names if name not in self.named.unseen]
        lacking = [name for name in self.named.unseen if name not in self.late_fields]
        return {name: no_column(self.name, name, others) for name in lacking}

    def _report_lacking_fields(self, rows: int) -> None:
        """Such a name is a mistake, unless another input has it or ``NAME!=`` allows for it."""
        for name, error in self.lacking_fields().items():
            self.note(f"no row has the field {name!r}", guess=f"an input has no field {name!r}")
            if any(condition.strip() == f"{name}!=" for condition in self.options.where):
                continue
            if self.options.usual_mark is None:  # The caller does not judge all inputs together.
                raise error
            self.audit.lacking[name] += rows
            self.audit.examples.setdefault(f"field {name}", str(error))


def _close_quietly(copy: IO[bytes]) -> None:
    """On a full disk, closing tries the failed write again, and would hide the first error."""
    with contextlib.suppress(OSError):
        copy.close()
