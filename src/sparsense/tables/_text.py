"""Reads a text table block by block: CSV, TSV, logs, plain lines and JSON Lines."""

import dataclasses
import json
import re
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from sparsense._limits import JSON_DEPTH, LINE_BYTES, show_bytes
from sparsense.errors import InputError, LimitError
from sparsense.tables import _delimited as delimited
from sparsense.tables import _json_lines as json_lines
from sparsense.tables._decimals import Decimals
from sparsense.tables._delimiters import choose_sample, first_lines
from sparsense.tables._encoding import Decoder
from sparsense.tables._sniffing import Sniffer, TextLayout, first_full_row
from sparsense.tables.batches import Audit, Batch, KeyRule, Screen, make_batch, read_weights
from sparsense.tables.cells import Rows, after_lines, complete, quoted
from sparsense.tables.columns import find_column, needs_key, plain_name
from sparsense.tables.options import TableOptions

BLOCK_BYTES = 2 << 20
_JSON_SUFFIXES = (".jsonl", ".ndjson")
_SEPARATOR_HINT = re.compile(rb'(?:\xef\xbb\xbf)?"?sep=([^\w"\r\n\x80-\xff])"?[,;\t]*(?:\r\n?|\n)')
_FAULTS = {
    delimited.BAD_QUOTE: "has a quote that does not close at the end of a cell",
    json_lines.NOT_JSON: "is not one JSON object",
    json_lines.NOT_A_VALUE: "has a list or an object where the key or weight should be",
    delimited.TOO_LONG: f"is longer than {show_bytes(LINE_BYTES)}",
    json_lines.TOO_DEEP: f"is nested more than {JSON_DEPTH} deep",
}


class TextTable:
    """One file's state. Blocks of whole UTF-8 lines go in, in order, and rows come out."""

    def __init__(
        self, name: str, suffix: str, options: TableOptions, tally: Audit, *, typed: bool = False
    ) -> None:
        self.name, self.suffix, self.options, self.tally = name, suffix, options, tally
        self.line = 1
        self.layout: TextLayout | None = None
        self.decoder = Decoder(name, options.encoding, tally.note)
        self.decimals = Decimals(options.decimal, ".", tally.note)
        self._typed = typed
        self._fields: list[str] | None = None

    def blocks(self, file: IO[bytes]) -> Iterator[Rows]:
        """Yield all the rows of a stream, blank ones too, with ``lines`` counted from 1."""
        data, final = b"", False
        while not final:
            more = file.read(BLOCK_BYTES)
            final = len(more) < BLOCK_BYTES
            data += self.decoder.decode(more, final=final)
            lines = complete(data, final=final)
            used = 0 if self.layout else self.start(lines)
            if self.layout:
                rows, taken = self.split(lines[used:], final=final)
                used += taken
                if final and self.layout.header:
                    self._check_total(rows)
                yield rows
            data = data[used:]
            self.check_length(data)

    def _check_total(self, rows: Rows) -> None:
        for last in np.flatnonzero(rows.filled > 1)[-1:]:
            label = next(filter(None, rows.row(last, 20)), "")
            if re.fullmatch(r"(?i)(grand )?totals?:?|sum", label):
                self._note(f"line {rows.lines[last]} looks like a total, but is read as data")

    def check_length(self, unfinished: bytes) -> None:
        """Refuse a record that has no end in sight, before it fills the memory."""
        if len(unfinished) > LINE_BYTES + BLOCK_BYTES:
            start = quoted(unfinished[:99].decode(errors="replace"))
            raise LimitError(
                f"{self.name}, line {self.line}: {start} "
                f"{_FAULTS[delimited.TOO_LONG]}. Put each record on a line of its own."
            )

    def start(self, data: bytes) -> int:
        """Try to settle the layout. Return the bytes that come before the data, or are blank."""
        used, passed = after_lines(data, max(self.options.skip_lines + 1 - self.line, 0))
        self.line += passed
        if hint := _SEPARATOR_HINT.match(data, used):
            mark = self.options.delimiter or hint[1].decode()
            self.options = dataclasses.replace(self.options, delimiter=mark)
            used, self.line = hint.end(), self.line + 1
        data = data[used:]
        if data.removeprefix(b"\xef\xbb\xbf").strip():
            self.layout = self._sniff(
                data, dataclasses.replace(self.options, skip_lines=self.line - 1)
            )
        if self.layout:
            typed = self._typed or self._fields is not None
            self.decimals = Decimals(
                self.options.decimal, self.layout.habit, self._note, typed=typed
            )
        skipped, passed = after_lines(data, self.layout.skip if self.layout else len(data))
        self.line += passed
        return used + skipped

    def _note(self, message: str) -> None:
        self.tally.note(f"{self.name}: {message}")

    def _sniff(self, data: bytes, options: TableOptions) -> TextLayout | None:
        if not options.key:
            return self._without_key(data)
        if names := self._json_names(data):
            found = (
                find_column(name, names, self.name, self.tally.note) for name in options.columns
            )
            self._fields = [names[index] for index in found]
            return TextLayout(delimited.WHOLE_LINE, tuple(range(len(self._fields))))
        return Sniffer(self.name, self.suffix, options, self.tally.note).layout(data)

    def _json_names(self, data: bytes) -> list[str] | None:
        start = data[:200].removeprefix(b"\xef\xbb\xbf").lstrip()
        if self.options.delimiter is not None:
            return None
        if re.match(rb'\[\s*\{\s*"|\{\s*[\r\n]\s*"', start):
            raise InputError(
                f"{self.name} is one JSON document, not JSON Lines with an object on each line. "
                "Convert it first: jq -c '.[]' for a list of objects, or jq -c . for others."
            )
        lines = [line for line in first_lines(data).splitlines()[:2000] if line.strip()]
        names = json_lines.field_names([line for line in lines if len(line) < 1 << 20])
        if names is None:
            is_json = self.suffix in _JSON_SUFFIXES or start.startswith(b'{"')
            return list(dict.fromkeys(self.options.columns)) if is_json else None
        # A field may be rare, so the whole block has a say before it is called unknown.
        seen = {plain_name(part) for name in names for part in (name, *name.split("."))}
        return names + [
            name
            for name in dict.fromkeys(self.options.columns)
            if plain_name(name) not in seen and json.dumps(name.split(".")[-1]).encode() in data
        ]

    def _without_key(self, data: bytes) -> TextLayout:
        if self.options.weight is not None or self._typed:
            if names := self._json_names(data):
                raise needs_key(self.name, names)
            sample, _ = choose_sample(data, self.suffix, self.options.decimal)
            if self.options.weight is not None or any(row.filled > 1 for row in sample.rows):
                raise needs_key(self.name, first_full_row(sample).cells if sample.rows else [])
        if self.options.header is None and (self._typed or self.suffix in (".csv", ".tsv")):
            self._note("without --key each whole line is a key, and so is a header")
        blank = after_lines(data[: len(data) - len(data.lstrip())], len(data))[1]
        skip = blank + 1 if self.options.header else 0
        return TextLayout(delimited.ONE_COLUMN if self._typed else delimited.WHOLE_LINE, skip=skip)

    def split(self, data: bytes, *, final: bool) -> tuple[Rows, int]:
        """Cut the next whole lines into rows. Return them and the bytes that they took."""
        assert self.layout is not None
        if self._fields is None:
            rows, used, passed = delimited.split_delimited(data, self.layout.delimiter, final=final)
        else:
            rows, used, passed = json_lines.split_json(data, self._fields)
        rows = dataclasses.replace(rows, lines=rows.lines + np.int64(self.line))
        self.line += passed
        return rows, used

    def screen(self, rows: Rows) -> Screen:
        """Start to sort the rows, with those that are malformed or too wide."""
        assert self.layout is not None
        screen = Screen(len(rows), lambda row: f"{self.name}, line {rows.lines[row]}")
        widest, joint = self.layout.widest, self.layout.delimiter

        def why(fault: str) -> Callable[[int], str]:
            return lambda row: (
                f"{quoted(joint.join(rows.row(row, 1 if self._fields else 60)))} {fault}"
            )

        if rows.filled.min(initial=0) < 0:
            for code, fault in _FAULTS.items():
                limit = code in (delimited.TOO_LONG, json_lines.TOO_DEEP)
                screen.refuse(rows.filled == code, why(fault), LimitError if limit else InputError)
        if widest is not None:
            fault = f"has more cells than the table's {widest} (is a delimiter left unquoted?)"
            screen.refuse(rows.filled > widest, why(fault))
        return screen

    def batch(self, rows: Rows, rule: KeyRule) -> Batch:
        """Check rows and turn them into keys and weights."""
        assert self.layout is not None
        rows = self._data_rows(rows)
        screen = self.screen(rows)
        columns = [rows.column(index) for index in self.layout.columns]
        cells = columns.pop() if self.options.weight is not None else None
        keys = rule.keys(columns, screen)
        weights = None if cells is None else read_weights(cells, self.decimals, screen)
        screen.close(self.tally, skip_bad_rows=self.options.skip_bad_rows)
        if usual := self.layout.usual:
            uneven = (rows.widths != usual[0]) & (rows.widths != usual[1]) & screen.good
            if uneven.any():
                self.tally.uneven += int(np.count_nonzero(uneven))
                self.tally.examples.setdefault("uneven", screen.place(int(uneven.argmax())))
        return make_batch(keys, weights, screen.good)

    def _data_rows(self, rows: Rows) -> Rows:
        """Drop blank rows, and the header wherever joined files repeat it."""
        assert self.layout is not None
        dropped = rows.filled == 0
        header = self.layout.header or ()
        if len(header) > 1:
            dropped |= rows.equal_to(header)
        return rows.keep(~dropped) if dropped.any() else rows
