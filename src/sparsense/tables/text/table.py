"""A table stored as text: CSV, TSV, plain lines, logs and JSON."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import IO

import numpy as np

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.query.block import Piece
from sparsense.tables.query.columns import (
    NoColumnError,
    absent_from,
    as_position,
    find_column,
    needs_key,
    no_column,
    split_suffix,
)
from sparsense.tables.query.decimals import Decimals, is_number
from sparsense.tables.query.options import TableOptions
from sparsense.tables.table import Table
from sparsense.tables.text._delimited import ONE_COLUMN, WHITESPACE, WHOLE_LINE
from sparsense.tables.text._encoding import Decoder
from sparsense.tables.text.detect import formats
from sparsense.tables.text.detect.delimiters import (
    DELIMITER_NAMES,
    choose_sample,
    first_lines,
    take_sample,
)
from sparsense.tables.text.detect.formats import ACCESS, JSON, W3C, ZEEK, NamedForm
from sparsense.tables.text.detect.layout import Sniffer, TextLayout, first_full_row
from sparsense.tables.text.piece import DATED, TextRows, new_fields
from sparsense.tables.text.reader import TextReader
from sparsense.tables.text.rows import Rows, after_lines, complete

_TABULAR = (".csv", ".tsv")


class TextTable(TextReader, Table):
    """``whole`` says that all columns are wanted, so the header is found without any names.

    In a log, the columns after ``names`` are its cells by number.
    """

    def __init__(
        self,
        name: str,
        suffix: str,
        options: TableOptions,
        audit: Audit,
        *,
        typed: bool = False,
        whole: bool = False,
    ) -> None:
        super().__init__(name, suffix, options, audit, typed=typed)
        self.whole, self.has_lines, self.names = whole, not typed, []
        self.named: NamedForm | None = None
        self.header: Sequence[str] = ()  # Of a W3C or Zeek log, where it may change.
        self.time_cell: int | None = None  # Of an access log that is read by number.

    @property
    def form(self) -> str:
        if self.named:
            return self.named.title + " Lines" * (self.named.title == JSON and self.unit == "line")
        if self.layout is None or self.layout.delimiter == WHOLE_LINE:
            return "plain lines"
        delimiter = self.layout.delimiter
        cut = f"cut at each {DELIMITER_NAMES.get(delimiter, repr(delimiter))}"
        kind = "a workbook" if self.typed else f"text, {cut if delimiter else 'in one column'}"
        return f"{kind}, {'with a' if self.layout.header else 'with no'} header"

    @property
    def numbers_are_names(self) -> bool:
        return self.named is None or self.named.title in (JSON, W3C, ZEEK)

    def _decoded(self, file: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
        chunks = super()._decoded(file)
        first = next(chunks)
        wanted = self.whole or self.options.candidates()[0].columns
        if wanted and self.options.delimiter is None and formats.is_folded_json(first[0]):
            self.unit, self.suffix = "item", ".jsonl"
            first = first[0].removeprefix(b"\xef\xbb\xbf"), first[1]
            return self._unfolded(itertools.chain([first], chunks))
        return itertools.chain([first], chunks)

    def _unfolded(self, chunks: Iterator[tuple[bytes, bool]]) -> Iterator[tuple[bytes, bool]]:
        from sparsense.tables.text._json import Unfolder

        unfolder, items = Unfolder(), 0
        for data, final in chunks:
            lines, wrong = unfolder.convert(data)
            items += lines.count(b"\n")
            if wrong or (final and not unfolder.complete):
                fault = "is not a JSON list of objects" if wrong else "is cut short"
                raise InputError(f"{self.name} {fault} after item {items:,}. Export it again.")
            yield lines, final

    def _sniff(self, data: bytes, options: TableOptions) -> TextLayout | None:
        """Take as much from a stored sketch as this file has."""
        *inheriting, own = options.candidates()
        for candidate in inheriting:
            try:
                return self._settle(data, candidate)
            except NoColumnError:
                continue
        return self._settle(data, own)

    def _settle(self, data: bytes, options: TableOptions) -> TextLayout | None:
        self.named = self.time_cell = None
        self.layout = None
        layout = self._named_layout(data, options) or self._plain_layout(data, options)
        if layout is not None:
            numbered = [str(number + 1) for number in range(len(layout.example) or 1)]
            self.names = self.named.names if self.named else list(layout.header or numbered)
            self._quoted = self.named is None or self.named.title != ZEEK
            self.layout = layout
            try:
                self._bind(dataclasses.replace(options, skip_lines=self.options.skip_lines))
            except InputError:
                self.layout = None
                raise
        return layout

    def _named_layout(self, data: bytes, options: TableOptions) -> TextLayout | None:
        columns = options.columns
        if self.typed or not (columns or self.whole or options.weight or options.minus):
            return None
        if options.delimiter is None:
            self.named = formats.json_form(data, self.suffix, columns, whole=self.whole)
        if self.named:
            return TextLayout(WHOLE_LINE)
        if named := formats.directive_form(data):
            body = [line for line in first_lines(data).splitlines() if line[:1] not in b"#"]
            tabs = named.title == ZEEK or (bool(body) and b"\t" in body[0])
            self.named, self.header = named, named.first_header
            delimiter = options.delimiter or ("\t" if tabs else WHITESPACE)
            return TextLayout(delimiter, example=tuple(named.names))
        if self.suffix in _TABULAR or options.delimiter not in (None, WHITESPACE):
            return None
        names = [name for name in columns if as_position(split_suffix(name)[0]) is None]
        named = formats.log_form(data, names)
        if named is None or not (named.certain or not absent_from(named.names, names)):
            return None
        cut = take_sample(data, WHITESPACE).rows if len(names) < len(columns) else []
        if named.title == ACCESS and cut:
            cells = [[cell[:1] for cell in row.cells] for row in cut]
            places = sorted(row.index("[") for row in cells if "[" in row) or [0]
            self.time_cell = places[len(places) // 2]
        if not names and not self.whole and columns:
            return None
        self.named = named
        example = max((row.cells for row in cut), key=len, default=[])
        return TextLayout(WHITESPACE if cut else WHOLE_LINE, example=tuple(example))

    def _plain_layout(self, data: bytes, options: TableOptions) -> TextLayout | None:
        if options.columns or self.whole:
            return Sniffer(self.name, self.suffix, options, self.audit).layout(data)
        if options.key or options.extract or options.where:
            if self.suffix in _TABULAR and (layout := self._headed(data, options)):
                return layout
        elif options.weight is not None or options.minus or self.typed:
            sample, _ = choose_sample(data, self.suffix, options.decimal)
            if not self.typed or any(row.filled > 1 for row in sample.rows):
                raise needs_key(self.name, first_full_row(sample).cells if sample.rows else [])
        if not options.key and options.header is None and (self.typed or self.suffix in _TABULAR):
            self.note("without --key each whole line is a key, and so is a header")
        blank = after_lines(data[: len(data) - len(data.lstrip())], len(data))[1]
        skip = blank + 1 if options.header else 0
        return TextLayout(ONE_COLUMN if self.typed else WHOLE_LINE, skip=skip)

    def _headed(self, data: bytes, options: TableOptions) -> TextLayout | None:
        """Only the whole line is wanted. But a header is no data, and may name a column 0."""
        header = options.header
        rows = choose_sample(data, self.suffix, None)[0].rows
        if header is None and rows and "0" in (top := rows[0].cells):
            others = [(at, cell) for at, cell in enumerate(top) if cell != "0"]
            below = (row.cells[at : at + 1] == [cell] for at, cell in others for row in rows[1:])
            header = not (any(below) or any(is_number(cell) for _, cell in others)) or None
        bare = TableOptions(delimiter=options.delimiter, header=header)
        try:
            layout = Sniffer(self.name, self.suffix, bare, Audit()).layout(data)
        except InputError:
            return None
        return layout if layout and layout.header else None

    def _find_stored(self, column: str) -> int:
        assert self.layout is not None
        position, example = as_position(column), self.layout.example
        is_log = self.named is not None and self.named.title != JSON
        if position is not None and (is_log or not (self.named or self.layout.header)):
            if not 0 <= position < len(example):
                raise no_column(self.name, column, example)
            return position + len(self.names) * is_log
        return find_column(column, self.names, self.name, self.audit.note)

    def _with_date(self, column: int, *, clock: bool) -> int:
        dated = self.named and self.named.title == W3C and "date" in self.names
        return DATED if dated and self.label(column) == "time" else column

    def label(self, column: int) -> str:
        if self.named and len(self.names) <= column < DATED:
            return str(column - len(self.names) + 1)
        return super().label(column)

    def _new_decimals(self, column: int) -> Decimals:
        if self.named and self.named.title == ACCESS and 0 <= column < len(self.names):
            return Decimals(".", ".", self.note, typed=True)
        return self.new_decimals(typed=self.named is not None and self.named.title == JSON)

    def list_items_as_columns(self) -> None:
        """For a glance at JSON, name the columns as ``--key`` takes them."""
        if self.named and self.named.title == JSON:
            found = formats.json_form(complete(self._head, final=True), ".jsonl", (), whole=False)
            self.names[:] = found.names if found else []
        self.whole = False

    def find_all_fields(self, stack: contextlib.ExitStack) -> None:
        """A JSON field may be rare, so make a first pass, which leaves a copy of the lines."""
        if not (self.named and self.named.title == JSON):
            return
        import tempfile

        self._file = None
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        for parts, _ in self._parts():
            copy.writelines(parts)
            rows = self._cut(parts, True)[0]
            while names := new_fields(rows, self.names):
                self.names += names
        copy.seek(0)
        self.decoder = Decoder(self.name, "utf-8", self.audit.note)
        self._ended, self._chunks = False, super()._decoded(copy)

    def _advance(self, rows: Rows, passed: int) -> None:
        super()._advance(rows, passed)
        if self.named and self.named.title in (W3C, ZEEK):
            lines, headers = rows.whole_lines(), [(0, self.header)]
            for row in np.flatnonzero(rows.text[lines.starts] == ord("#")).tolist():
                if names := formats.header_in(lines.at(row)):
                    self.header = names
                    headers.append((row, names))
            rows.headers = headers

    def _pieces(self, stored: list[int]) -> Iterator[Callable[[Audit], Piece]]:
        for cut in self.cutters():
            yield functools.partial(self._piece, cut, stored)

    def _piece(
        self, cut: Callable[[], tuple[Rows, bool]], stored: list[int], audit: Audit
    ) -> Piece:
        rows, final = cut()
        return TextRows(self, rows, stored, audit, final=final)
