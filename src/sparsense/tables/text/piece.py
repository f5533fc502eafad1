"""One block of a text table: which of its rows are data, and where their columns are."""

import functools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sparsense._limits import JSON_DEPTH
from sparsense._typing import Array, Bools, Ints
from sparsense.errors import InputError, LimitError
from sparsense.tables.audit import Audit, Screen
from sparsense.tables.query.block import LINE, Piece
from sparsense.tables.text.detect.formats import ACCESS, JSON, LOGFMT, SYSLOG, json_names
from sparsense.tables.text.rows import Rows
from sparsense.values import span_kernels
from sparsense.values.cells import PADDING, Spans, quoted

if TYPE_CHECKING:
    from sparsense.tables.text.table import TextTable

# The column that is a W3C log's date and time together.
DATED = LINE - 1
_MOST_FIELDS = 2000
# Of an access log's fields: client, user, time, status and bytes.
_NEVER_COPIED = {0, 1, 2, 6, 7}


def _spare(rows: Rows) -> int:
    """Return where the last third of the text begins, which cutting leaves free."""
    return 2 * len(rows.text) // 3 - PADDING


def _why(lines: Spans, fault: str, row: int) -> str:
    return f"{quoted(lines.at(row))} {fault}"


def _encoded(names: Sequence[str]) -> list[bytes]:
    return [name.encode(errors="surrogatepass") for name in names]


def new_fields(rows: Rows, names: Sequence[str]) -> list[str]:
    """Return some of the fields in JSON lines that are not among the names."""
    from sparsense.tables.text import _json

    lines, known = rows.whole_lines(), set(names)
    if len(names) > _MOST_FIELDS:
        raise LimitError(f"the JSON has more than {_MOST_FIELDS:,} different fields")
    codes = _json.fields(*lines, _spare(rows), _encoded(names), True)[1]
    firsts = np.flatnonzero(codes == _json.NEW_FIELD)[:100].tolist()
    found = (json_names(lines.at(row), whole=True) or () for row in firsts)
    return [*dict.fromkeys(name for names in found for name in names if name not in known)]


class TextRows(Piece):
    """Sets aside blank rows, repeated headers and comments, and refuses what is malformed."""

    def __init__(
        self,
        table: "TextTable",
        rows: Rows,
        stored: list[int],
        audit: Audit,
        *,
        final: bool = False,
    ) -> None:
        assert table.layout is not None
        self._table, self._rows, self._layout, self.count = table, rows, table.layout, len(rows)
        self._title = table.named.title if table.named else None
        self._fields: dict[int, Spans] = {}
        self._wanted: list[int] = []
        self._kept: tuple[Ints | None, dict[int, Spans]] = None, {}
        dropped = self._not_data()
        if dropped is not None:
            rows.filled = rows.filled.copy()
            rows.filled[dropped] = 0
        screen = table.screen(rows)
        self._place = screen.place
        if self._title in (JSON, ACCESS, SYSLOG, LOGFMT):
            self._wanted = [column for column in stored if column < len(table.names)]
            tested = table.stored_for([])
            if self._title == ACCESS and tested and set(tested) <= _NEVER_COPIED:
                self._fields = self._read_fields(rows.whole_lines(), tested, screen)
            else:
                self._fields = self._read_fields(rows.whole_lines(), self._wanted, screen)
        screen.close(audit, skip_bad_rows=table.options.skip_bad_rows)
        shifted = self._shifted(stored)
        if screen.good is not None or not (rows.filled is rows.widths or rows.filled.all()):
            is_data = (rows.filled != 0) & (True if screen.good is None else screen.good)
            self.data, shifted = np.flatnonzero(is_data), shifted & is_data
        audit.count("shifted", shifted, self.place)
        if final and self._layout.header:
            self._check_total(audit)

    def place(self, row: int) -> str:
        return self._place(row)

    def _not_data(self) -> Array | None:
        """Find comments, and the header wherever joined files repeat it."""
        rows, layout = self._rows, self._layout
        header, found = layout.header or (), []
        if rows.headers or layout.comments:
            comments = rows.text[rows.whole_lines().starts] == ord("#")
            if not rows.headers:
                comments &= rows.widths != (layout.usual or (0,))[0]
            found.append(np.flatnonzero(comments))
        if len(header) > 1:
            names = [name.encode() for name in header]
            last = rows.spans(len(header) - 1)
            if rows.grid:  # Nothing is quoted or padded, so a header has one length.
                excess = max(int(rows.widths[0]) - len(names), 0)
                length = sum(map(len, names)) + len(names) - 1 + excess
                alike = np.flatnonzero(rows.ends - rows.begins == length)
                alike = alike[span_kernels.start_with(*last.take(alike), names)]
            else:
                alike = span_kernels.start_with(*last, names)
            if len(alike):
                found.append(alike[self._are_headers(rows.keep(alike), names)])
        return np.concatenate(found) if found else None

    def _are_headers(self, rows: Rows, names: list[bytes]) -> Bools:
        same, named = rows.filled <= len(names), rows.filled == len(names)
        for index, name in enumerate(names):
            if not (same.any() or named.any()):
                break
            cells = rows.spans(index)
            same &= span_kernels.equal(*cells, name)
            named &= np.isin(np.arange(len(rows)), span_kernels.start_with(*cells, names))
        for row in np.flatnonzero(named & ~same)[:100].tolist():
            if sorted(rows.row(row)) == sorted(self._layout.header or ()):
                raise InputError(
                    f"{self._table.name}, line {rows.first_line + int(rows.lines[row])}: "
                    "the header comes again with its columns in another order. "
                    "Give each part as its own file."
                )
        return same

    def _shifted(self, stored: list[int]) -> Bools:
        rows, table, usual = self._rows, self._table, self._layout.usual
        shifted = rows.strays
        named = len(table.names) if table.named else 0
        numbered = [column - named for column in stored if named <= column < DATED]
        if usual and stored != [LINE] and rows.extremes != (usual[0], usual[0]):
            shifted |= (rows.widths != usual[0]) & (rows.widths != usual[1])
        for chosen, header in self._sections():
            moved = (
                bool(numbered)
                and list(header[: max(numbered) + 1]) != table.names[: max(numbered) + 1]
            )
            shifted[chosen] |= moved | (rows.widths[chosen] != len(header))
        if table.time_cell is not None and max(numbered, default=0) > 0:
            time, status = rows.spans(table.time_cell), rows.spans(table.time_cell + 2)
            shifted |= (rows.text[time.starts] != ord("[")) | (status.stops - status.starts > 3)
        return shifted

    def _sections(self) -> list[tuple[slice, Sequence[str]]]:
        headers = self._rows.headers
        ends = [row for row, _ in headers[1:]] + [self.count] * bool(headers)
        return [(slice(row, end), names) for (row, names), end in zip(headers, ends, strict=True)]

    def _check_total(self, audit: Audit) -> None:
        rows = self._rows
        for last in np.flatnonzero(rows.filled > 1)[-1:].tolist():
            label = next(filter(None, rows.row(last, 20)), "").lower().removeprefix("grand ")
            if re.fullmatch("totals?:?|sum", label):
                audit.note(
                    f"{self.place(last)} looks like a total, but is read as data",
                    guess="a last row that looks like a total was read as data",
                )

    def _read_fields(
        self, lines: Spans, wanted: list[int], screen: Screen | None
    ) -> dict[int, Spans]:
        rows, table = self._rows, self._table
        names = _encoded(table.names)
        spare = _spare(rows)
        faults: dict[int, tuple[str, type[InputError]]]
        if self._title == JSON:
            from sparsense.tables.text import _json

            wanted = list(range(len(names))) if table.whole else wanted
            spans, codes = _json.fields(*lines, spare, [names[at] for at in wanted], table.whole)
            faults = {
                _json.NOT_JSON: ("is not one JSON object", InputError),
                _json.NEW_FIELD: ("is not one JSON object", InputError),
                _json.NOT_A_VALUE: ("has a list or an object where a value should be", InputError),
                _json.TOO_DEEP: (f"is nested more than {JSON_DEPTH} deep", LimitError),
            }
        else:
            from sparsense.tables.text.logs import fields as _logs

            form = {ACCESS: _logs.ACCESS, SYSLOG: _logs.SYSLOG}.get(self._title or "", _logs.LOGFMT)
            spans, codes = _logs.fields(*lines, spare, form, names, wanted)
            faults = {_logs.NOT_THIS_FORMAT: (f"is not a line of {self._title}", InputError)}
        if screen and codes.any():
            for code, (fault, error) in faults.items():
                screen.refuse(codes == code, functools.partial(_why, lines, fault), error)
        return {column: Spans(rows.text, *spans[at]) for at, column in enumerate(wanted)}

    def column_in(self, column: int, rows: Ints) -> Spans:
        """A filter on an access log spares the other fields of the lines that it drops."""
        if column in self._fields or column not in self._wanted:
            return self.column(column).take(rows)
        if self._kept[0] is not rows:
            lines = self._rows.text, self._rows.begins.take(rows), self._rows.ends.take(rows)
            trimmed = Spans(lines[0], *span_kernels.trim(*lines))
            self._kept = rows, self._read_fields(trimmed, self._wanted, None)
        return self._kept[1][column]

    def column(self, column: int) -> Spans:
        rows, names = self._rows, self._table.names
        if column in self._fields:
            return self._fields[column]
        if column in self._wanted:
            return self.column_in(column, np.arange(self.count))
        if column == LINE:
            return rows.whole_lines()
        if column == DATED:
            date, time = self.column(names.index("date")), self.column(names.index("time"))
            together = time.starts == date.stops + 1
            return Spans(rows.text, np.where(together, date.starts, time.starts), time.stops)
        if self._title is None or column >= len(names):
            return rows.spans(column - len(names) * (self._title is not None))
        cells = Spans(rows.text, *np.zeros((2, self.count), np.int32))
        for chosen, header in self._sections():
            if names[column] in header:
                part = rows.keep(chosen).spans(header.index(names[column]))
                cells.starts[chosen], cells.stops[chosen] = part.starts, part.stops
        return cells

    def nulls(self, column: int) -> Bools | None:
        return np.asarray(self.column(column).stops == 0) if self._title == JSON else None

    def is_typed(self, column: int) -> bool:
        return self._title == JSON or self._table.typed
