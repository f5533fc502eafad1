"""A block: some consecutive rows of a table, of which filters choose a part to work on."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sparsense._typing import Bools, Ints
from sparsense.tables.audit import Audit, Screen
from sparsense.tables.query.conditions import Condition
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.options import TableOptions
from sparsense.values.cells import Spans
from sparsense.values.columns import Column

# A column is its index in `Table.names`, this for the whole line, or negative if it is derived:
# column ``~i``, which is -1 - i, is `Table.derived[i]`.
LINE = 1 << 30
Tests = list[tuple[int, Condition]]


class Piece(ABC):
    """Some consecutive rows as they are stored. ``data`` lists those that count, unless all do."""

    count: int
    data: Ints | None = None

    @abstractmethod
    def column(self, column: int) -> Column:
        """Return a stored column."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Say where a row is, for a message."""

    def column_in(self, column: int, rows: Ints) -> Column:
        """Return some rows of a stored column."""
        return self.column(column).take(rows)

    def nulls(self, column: int) -> Bools | None:
        """Say which cells are null or NaN, where the format has nulls."""
        return None

    def is_typed(self, column: int) -> bool:
        """Say whether a column's numbers are stored as numbers."""
        return False

    def number_reader(self, column: int) -> Decimals | None:
        """Return a reader for a column whose decimal mark is known to be a point, else None."""
        return None


class Derived(NamedTuple):
    """A column that ``make`` computes from the column ``source``.

    It is empty where that fails. ``why_not`` then explains a row of the source, unless failing is
    ordinary, as it is for a pattern.
    """

    source: int
    make: Callable[["Block", int], Column]
    label: str
    why_not: Callable[["Block", Column, int], str] | None = None


class BlockSource(Protocol):
    """What a block needs to know of its table."""

    name: str
    options: TableOptions
    derived: list[Derived]

    def decimals(self, column: int) -> Decimals:
        """Return the reader of a column's numbers."""


class Block:
    """The rows of a piece that passed the filters. ``rows`` lists them, unless they are all.

    Columns go by the numbers that `Table.find` gave. ``wait`` returns once all earlier blocks are
    done.
    """

    def __init__(
        self, table: BlockSource, piece: Piece, audit: Audit, wait: Callable[[], None]
    ) -> None:
        self.table, self.piece, self.audit, self.wait = table, piece, audit, wait
        self.rows = piece.data
        self._columns: dict[int, Column] = {}
        self.screen = self._screen()

    def __len__(self) -> int:
        return self.piece.count if self.rows is None else len(self.rows)

    def _screen(self) -> Screen:
        place, rows = self.piece.place, self.rows  # No cycle, which would keep the text alive.
        return Screen(len(self), place if rows is None else lambda row: place(int(rows[row])))

    def narrow(self, chosen: Bools, *, filtered: bool = True) -> None:
        """Keep some rows, before any is screened. The rest count as filtered out.

        With ``filtered=False`` the caller counts them itself, as skipped.
        """
        rows = np.flatnonzero(chosen)
        if len(rows) == len(self):
            return
        if filtered:
            self.audit.filtered += len(self) - len(rows)
        self.rows = rows if self.rows is None else self.rows.take(rows)
        # Typed columns are dropped. They are quick to pick again, and often only a filter's.
        self._columns = {
            column: cells.take(rows)
            for column, cells in self._columns.items()
            if column < 0 or isinstance(cells, Spans)
        }
        self.screen = self._screen()

    def column(self, column: int) -> Column:
        """Return a column in the type that it is stored in."""
        if column not in self._columns:
            if column < 0:
                derived = self.table.derived[~column]
                self._columns[column] = derived.make(self, derived.source)
            elif self.rows is None:
                self._columns[column] = self.piece.column(column)
            else:
                self._columns[column] = self.piece.column_in(column, self.rows)
        return self._columns[column]

    def spans(self, column: int) -> Spans:
        """Return a column as text, in which a null is empty."""
        return self.column(column).spans()

    def nulls(self, column: int) -> Bools | None:
        """Say which cells are null or NaN, where the format has nulls."""
        nulls = self.piece.nulls(column) if column >= 0 else None
        return nulls if nulls is None or self.rows is None else nulls.take(self.rows)

    def is_typed(self, column: int) -> bool:
        """Say whether its numbers are stored as numbers, so that ``--decimal`` does not apply."""
        return column >= 0 and self.piece.is_typed(column)

    def decimals(self, column: int) -> Decimals:
        """Return the reader of a column's numbers, once it has learnt from rows filtered out."""
        if column >= 0 and (reader := self.piece.number_reader(column)):
            return reader
        decimals = self.table.decimals(column)
        self.audit.applied.add("decimal")
        if self.rows is not None and column >= 0 and not decimals.sure:
            decimals.learn(self.piece.column(column).spans(), self.wait)
        return decimals

    def place(self, row: int) -> str:
        """Say where a row is, for a message."""
        return self.screen.place(row)
