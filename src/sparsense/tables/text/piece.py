"""One block of a text table: which of its rows are data, and where their columns are."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from sparsense._typing import Bools, Ints
from sparsense.tables.audit import Audit, Screen
from sparsense.tables.query.block import LINE, Block, Piece
from sparsense.tables.text import _corrections, _cut, forms
from sparsense.tables.text._delimited import WHITESPACE
from sparsense.tables.text._named_fields import Fault, read_fields
from sparsense.tables.text._not_data import compose_notices, lines_to_pass_over
from sparsense.tables.text.columns import JOINED, TextColumns
from sparsense.tables.text.rows import Rows
from sparsense.values.cells import Spans, quoted

# The fields of an access log that are never unescaped, so that reading them uses no spare room.
_NEVER_COPIED = ("client", "user", "time", "status", "bytes")


class TextRows(Piece):
    """Passes over what is not data, refuses what is malformed, and counts both in ``audit``.

    ``stored`` lists the columns that will be asked for. ``final`` says that no block follows.
    """

    def __init__(
        self,
        table: TextColumns,
        rows: Rows,
        stored: list[int],
        audit: Audit,
        *,
        final: bool = False,
    ) -> None:
        assert table.layout is not None
        self._table, self.rows, self._layout, self.count = table, rows, table.layout, len(rows)
        stored = [part for column in stored for part in self._parts_of(column)]
        self._fields: dict[int, Spans] = {}
        self._wanted: list[int] = []
        self._narrowed: tuple[Ints | None, dict[int, Spans]] = None, {}
        if not table.named:  # The first column shows where the header is repeated.
            rows.prepare([0, *stored] if self._layout.header else stored)
        self._note_corrections(stored, audit)
        for noun, chosen in lines_to_pass_over(table, rows).items():
            self._pass_over(noun, chosen, audit)
        screen = table.screen(rows)
        self._place = screen.place
        self._check_split_lines(audit)
        shifted = self._shifted(stored)
        if table.named and not table.has_directives:
            self._read_fields(stored, screen, audit)
        screen.close(audit, skip_bad_rows=table.options.skip_bad_rows)
        if screen.good is not None or rows.has_blanks:
            is_data = rows.filled != 0 if screen.good is None else (rows.filled != 0) & screen.good
            self.data, shifted = np.flatnonzero(is_data), shifted & is_data
        audit.count("shifted", shifted, self.place)
        if final and self._layout.header:
            self._check_total(audit)

    def place(self, row: int) -> str:
        return self._place(row)

    def _parts_of(self, column: int) -> Sequence[int]:
        return self._table.joined[column - JOINED] if JOINED <= column < LINE else [column]

    def _pass_over(self, noun: str, chosen: Ints, audit: Audit) -> None:
        if len(chosen):
            self.rows.filled[chosen] = 0
            audit.passed_over[noun] += len(chosen)

    def _note_corrections(self, stored: list[int], audit: Audit) -> None:
        table = self._table
        if self._layout.runtime is not None:
            # Joining leaves a blank line in place of each later piece.
            audit.note_corrections([_corrections.SPLIT_LINES] if self.rows.has_blanks else [])
        if table.named:
            names = [table.label(column) for column in stored]
            if mistakes := _corrections.misread_fields(table.named, names):
                audit.note_corrections(mistakes)

    def _check_split_lines(self, audit: Audit) -> None:
        if self.rows.cut_short:
            audit.note_once(
                f"{self.place(self.rows.cut_short[0])}: the end of this split line is missing",
                doubt="a split line was read without its end",
            )

    def _shifted(self, stored: list[int]) -> Bools:
        """Say which rows may have other cells in these columns than the rest do."""
        rows, table, usual = self.rows, self._table, self._layout.usual
        shifted, checks = rows.strays, self._layout.checks
        cells = [column - table.first_cell for column in stored if column != LINE]
        last_cell = max(cells, default=-1)
        if usual and stored != [LINE] and rows.extremes != (usual[0], usual[0]):
            shifted |= (rows.widths != usual[0]) & (rows.widths != usual[1])
        for chosen, header in self._sections():
            moved = last_cell >= 0 and list(header[: last_cell + 1]) != table.names[: last_cell + 1]
            shifted[chosen] |= moved | (rows.widths[chosen] != len(header))
        if checks and last_cell >= checks.fixed:
            shifted |= rows.widths != checks.width
        if checks and checks.time_cell is not None and last_cell > 0:
            time, status = rows.spans(checks.time_cell), rows.spans(checks.time_cell + 2)
            shifted |= (rows.text[time.starts] != ord("[")) | (status.stops - status.starts > 3)
        return shifted

    def _sections(self) -> list[tuple[slice, Sequence[str]]]:
        """Return the rows under each header of a log whose columns may change, and its names."""
        headers = self.rows.headers
        starts = [*(row for row, _ in headers), self.count]
        return [(slice(*starts[at : at + 2]), names) for at, (_, names) in enumerate(headers)]

    def _check_total(self, audit: Audit) -> None:
        for last in np.flatnonzero(self.rows.filled > 1)[-1:].tolist():
            label = next(filter(None, self.rows.row(last, 20)), "").lower().removeprefix("grand ")
            if re.fullmatch("totals?:?|sum", label):
                audit.note(
                    f"{self.place(last)} looks like a total, but is read as data",
                    guess="a last row that looks like a total was read as data",
                )

    def _read_fields(self, stored: list[int], screen: Screen, audit: Audit) -> None:
        """Read the named fields, and refuse the lines that lack them."""
        table, form = self._table, self._table.named
        assert form is not None
        self._wanted = [column for column in stored if column < len(table.names)]
        tested = table.stored_for([])
        checked = [column for column in self._wanted if column in tested or not table.whole]
        # After a filter on an access log, only the lines that pass need their other fields.
        later = form.title == forms.ACCESS and all(
            table.label(column) in _NEVER_COPIED for column in tested
        )
        found = read_fields(
            form,
            self.rows.whole_lines(),
            tested if later and tested else self._wanted,
            checked,
            all_json=table.is_json and table.whole and not table.glance,
        )
        self._fields = found.columns
        for name in form.unseen:
            cells = self._fields.get(table.names.index(name))
            if cells is not None and cells.stops.any():
                table.late_fields.add(name)
        if len(form.layers) > 1:
            self._pass_over(
                "empty message", np.flatnonzero(found.empty & (self.rows.filled > 0)), audit
            )
        if form.layers[0].title == forms.COMPOSE:
            for fault in found.faults:
                if fault.depth == 0:
                    notices = compose_notices(fault.lines, fault.rows & (self.rows.filled > 0))
                    self._pass_over("Compose notice", notices, audit)
        for fault in found.faults:
            screen.refuse(
                self._not_filtered_out(fault), functools.partial(_why, fault), fault.error
            )
        for doubt in found.doubts:
            row = int(doubt.rows.argmax())
            audit.note_once(
                f"{self.place(row)}: {_why(doubt, row)}", doubt=f"a line {doubt.reason}"
            )

    def _not_filtered_out(self, fault: Fault) -> Bools:
        """Return a fault's rows, less those that a filter drops by what can be read of them.

        That is the whole line, its cells by number, and the fields of the wrappers around it.
        """
        from sparsense.tables.query.filters import selected_by

        table = self._table
        faulty = fault.rows & (self.rows.filled > 0)
        self.data = np.flatnonzero(faulty)
        block = Block(table, self, Audit(), lambda: None)
        rows, self.data = self.data, None
        for flag in ("where", f"{table.options.side}_where"):
            for column, condition in table.tests.get(flag, []):
                if self._is_outside(column, fault):
                    faulty[rows] &= selected_by(block, column, condition, flag).possible
        return faulty

    def _is_outside(self, column: int, fault: Fault) -> bool:
        table = self._table
        assert table.named is not None
        while column < 0:
            column = table.derived[~column].source
        return column >= len(table.names) or table.named.place(column)[0] < fault.depth

    def column_in(self, column: int, rows: Ints) -> Spans:
        if column in self._fields or column not in self._wanted:
            return self.column(column).take(rows)
        if self._narrowed[0] is not rows:
            assert self._table.named is not None
            lines = self.rows.whole_lines(rows)
            self._narrowed = rows, read_fields(self._table.named, lines, self._wanted).columns
        return self._narrowed[1][column]

    def column(self, column: int) -> Spans:
        if column in self._fields:
            return self._fields[column]
        if column in self._wanted:
            return self.column_in(column, np.arange(self.count))
        if column == LINE:
            return self.rows.whole_lines()
        if column >= JOINED:
            in_place = self.column if self._table.named else self.rows.in_place
            _, starts, stops = zip(*map(in_place, self._parts_of(column)), strict=True)
            return Spans(*_cut.join_columns(self.rows.text, np.stack(starts), np.stack(stops)))
        if column >= self._table.first_cell:
            return self.rows.spans(column - self._table.first_cell)
        return self._under_each_header(self._table.names[column])

    def _under_each_header(self, name: str) -> Spans:
        cells = Spans(self.rows.text, *np.zeros((2, self.count), np.int32))
        for chosen, header in self._sections():
            if name in header:
                part = self.rows.keep(chosen).spans(header.index(name))
                cells.starts[chosen], cells.stops[chosen] = part.starts, part.stops
        return cells

    def as_written(self, column: int) -> tuple[Spans, Bools] | None:
        """Return delimited cells with the spaces around them, and which of them were quoted.

        Where the header has such spaces too, they only line the table up, and are left off.
        """
        table, delimiter = self._table, self._layout.delimiter
        if table.named or table.typed or delimiter == WHITESPACE or column == LINE:
            return None
        cells = self.rows.in_place(column)
        starts, stops, were_quoted = _cut.as_written(*cells, ord(delimiter or "\n"))
        return cells if table.header_is_padded else Spans(cells.text, starts, stops), were_quoted

    def nulls(self, column: int) -> Bools | None:
        if not self._table.holds_json(column):
            return None
        return np.asarray(self.column(column).stops == 0)

    def is_typed(self, column: int) -> bool:
        # Stored fingerprints take all of a workbook's columns as typed.
        return self._table.typed or self._table.is_typed(column)


def _why(fault: Fault, row: int) -> str:
    return f"{quoted(fault.lines.at(row))} {fault.reason}"
