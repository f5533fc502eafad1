"""Finds a text table's columns by name or number, once its layout is known."""

import re
from collections.abc import Sequence

from sparsense.tables.audit import Audit
from sparsense.tables.query.block import LINE
from sparsense.tables.query.columns import as_position, find_column, no_column
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.options import TableOptions
from sparsense.tables.table import Table
from sparsense.tables.text import _corrections, forms
from sparsense.tables.text._delimited import WHITESPACE
from sparsense.tables.text.forms import NamedForm
from sparsense.tables.text.reader import TextReader

# Column ``JOINED + i`` is the columns ``joined[i]`` together: a date, a time of day and a zone.
JOINED = LINE // 2

_DATE = r"\[?(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.]\d\d(\d\d)?|\d{8})"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?([AaPp][Mm]|Z|[-+]\d\d(:?\d\d)?|[A-Z]{3,5}))?"
_AFTER_CLOCK = r"[AaPp][Mm]|[-+]\d\d:?\d\d|UTC|GMT|[A-Z]{1,3}[DS]T|[CEW]ET"
_NOT_ZONES = ("POST", "TEST", "HOST", "LIST", "REST")


class TextColumns(TextReader, Table):
    """The columns of a text table. Those after ``names`` are a log's cells by number.

    ``whole`` says that all columns are wanted, and ``glance`` that they are only to be shown.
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
        self.whole, self.glance, self.has_lines, self.names = whole, False, not typed, []
        self.named: NamedForm | None = None
        self.joined: list[tuple[int, ...]] = []
        self.late_fields: set[str] = set()  # Those of `NamedForm.unseen` that have come since.

    @property
    def is_json(self) -> bool:
        """Whether the rows are JSON objects, with no other format read inside them."""
        return self.named is not None and self.named.title == forms.JSON

    @property
    def has_directives(self) -> bool:
        """Whether lines that start with # name the columns, which may change at any line."""
        return self.named is not None and self.named.title in (forms.W3C, forms.ZEEK)

    @property
    def numbers_are_names(self) -> bool:
        return self.named is None or self.has_directives or self._lines_are_objects

    @property
    def _lines_are_objects(self) -> bool:
        return self.named is not None and self.named.layers[0].title in (forms.JSON, forms.DOCKER)

    @property
    def first_cell(self) -> int:
        """The column that is a line's first cell."""
        return len(self.names) if self.named else 0

    def holds_json(self, column: int) -> bool:
        """Say whether a column's values are JSON, which has nulls and numbers of its own."""
        return self.named is not None and self.named.title_of(column) in (forms.JSON, forms.DOCKER)

    def is_typed(self, column: int) -> bool:
        """Say whether some of a column's numbers may be stored as numbers, with a decimal point."""
        if self.typed:
            return column not in self.text_columns
        return self.is_json or self.holds_json(column)

    def _find_stored(self, column: str) -> int:
        assert self.layout is not None
        position = as_position(column)
        by_name = self._lines_are_objects or (not self.named and self.layout.header)
        if position is None or by_name:
            return find_column(column, self.names, self.name, self.audit.note)
        if name := self._variable_at(position):
            return self.names.index(name)
        if not 0 <= position < len(self.layout.example):
            raise no_column(self.name, column, self.layout.example)
        return self.first_cell + position

    def _variable_at(self, position: int) -> str | None:
        """With ``--log-format``, a number counts the format's words, so no list can move it."""
        if not self.named or self.named.title != forms.LOG_FORMAT or self.options.delimiter:
            return None
        from sparsense.tables.text.logs.log_format import compile_format

        words = compile_format(self.named.layers[0].log_format).words
        return words[position] if 0 <= position < len(words) else None

    def _with_date(self, column: int, *, clock: bool) -> int:
        """Join a time of day to the date beside it. With ``clock``, also a date to its time."""
        parts = self._parts_of_time(column)
        if column not in parts[1:2] and not (clock and column in parts[:1]):
            return column
        if column == parts[0]:
            self.audit.note_corrections([_corrections.DATE_WITHOUT_CLOCK])
        if parts not in self.joined:
            self.joined.append(parts)
            if self.layout and self.layout.header:
                labels = " and ".join(repr(self.label(part)) for part in parts)
                guess = "a date and a time of day in two columns were read together"
                self.note(f"the columns {labels} are read together as one time", guess=guess)
        return JOINED + self.joined.index(parts)

    def _parts_of_time(self, column: int) -> tuple[int, ...]:
        """Return the columns of a date, a time of day and any zone, if this is one of the two."""
        assert self.layout is not None
        if self.has_directives:
            if "date" not in self.names or "time" not in self.names:
                return ()
            first = self.first_cell if column >= self.first_cell else 0  # By number, or by name.
            return first + self.names.index("date"), first + self.names.index("time")
        cell, rows = column - self.first_cell, self.layout.first_rows
        for date in (cell, cell - 1):
            if _most_match(_DATE, rows, date) and _most_match(_CLOCK, rows, date + 1):
                end = date + 2
                while self.layout.delimiter == WHITESPACE and _most_match(_AFTER_CLOCK, rows, end):
                    end += 1
                return tuple(range(self.first_cell + date, self.first_cell + end))
        return ()

    def label(self, column: int) -> str:
        if JOINED <= column < LINE:
            return self.label(self.joined[column - JOINED][0])
        if self.named and len(self.names) <= column < JOINED:
            return str(column - len(self.names) + 1)
        return super().label(column)

    def _new_decimals(self, column: int) -> Decimals:
        if self.named and self.named.title_of(column) in (forms.ACCESS, forms.LOG_FORMAT):
            return Decimals(".", ".", self.note, typed=True)
        return self.new_decimals(typed=self.is_typed(column))


def _most_match(pattern: str, rows: Sequence[Sequence[str]], at: int) -> bool:
    cells = [row[at] for row in rows if 0 <= at < len(row) and row[at]]
    matching = [cell for cell in cells if re.fullmatch(pattern, cell) and cell not in _NOT_ZONES]
    # The first row counts for more, since a stack trace may follow it.
    return bool(matching) and (2 * len(matching) >= len(cells) or matching[0] is cells[0])
