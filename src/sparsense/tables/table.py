"""What every table offers, whatever it is stored as: named columns, in blocks, on every core."""

import functools
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from sparsense._threads import in_order, thread_count
from sparsense._typing import Bools, Ints
from sparsense.tables.audit import Audit, Screen
from sparsense.tables.query.columns import NoColumnError, split_suffix
from sparsense.tables.query.conditions import Condition, group_names
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.options import TableOptions
from sparsense.values.cells import Spans
from sparsense.values.texts import Texts

_Result = TypeVar("_Result")
# A column is its index in `Table.names`, this for the whole line, or negative if it is derived.
LINE = 1 << 30
Tests = list[tuple[int, Condition]]


class Piece(ABC):
    """Some consecutive rows as they are stored. ``data`` lists those that count, unless all do."""

    count: int
    data: Ints | None = None

    @abstractmethod
    def spans(self, column: int) -> Spans:
        """Return a stored column as text."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Say where a row is, for a message."""

    def spans_in(self, column: int, rows: Ints) -> Spans:
        """Return some rows of a stored column."""
        return self.spans(column).take(rows)

    def nulls(self, column: int) -> Bools | None:
        """Say which cells are null, where the format has nulls."""
        return None

    def array(self, column: int) -> Any:
        """Return a column as Arrow holds it, or None if it is stored as text."""
        return None

    def is_typed(self, column: int) -> bool:
        """Say whether a column's numbers are stored as numbers."""
        return False


class Block:
    """The rows of a piece that passed the filters, with the columns that were asked for.

    ``wait`` returns once all earlier blocks are done.
    """

    def __init__(
        self,
        table: "Table",
        piece: Piece,
        wanted: Sequence[int],
        audit: Audit,
        wait: Callable[[], None],
    ) -> None:
        self.table, self.piece, self.audit, self.wait = table, piece, audit, wait
        self.rows, self._wanted = piece.data, wanted
        self._columns: dict[int, Spans] = {}
        self.screen = self._screen()

    def __len__(self) -> int:
        return self.piece.count if self.rows is None else len(self.rows)

    def _screen(self) -> Screen:
        place, rows = self.piece.place, self.rows  # No cycle, which would keep the text alive.
        return Screen(len(self), place if rows is None else lambda row: place(int(rows[row])))

    def narrow(self, chosen: Bools) -> None:
        """Keep some of the rows, before any is screened."""
        rows = np.flatnonzero(chosen)
        self.rows = rows if self.rows is None else self.rows.take(rows)
        self._columns = {column: cells.take(rows) for column, cells in self._columns.items()}
        self.screen = self._screen()

    def column(self, column: int) -> Spans:
        """Return any column that was found in the table."""
        if column not in self._columns:
            if column < 0:
                source, make, _ = self.table.derived[~column]
                self._columns[column] = make(self, self.column(source))
            elif self.rows is None:
                self._columns[column] = self.piece.spans(column)
            else:
                self._columns[column] = self.piece.spans_in(column, self.rows)
        return self._columns[column]

    def spans(self, index: int) -> Spans:
        """Return one of the wanted columns, without a copy."""
        return self.column(self._wanted[index])

    def cells(self, index: int) -> Texts:
        """Return one of the wanted columns. A null is empty."""
        return self.spans(index).texts()

    def nulls(self, index: int) -> Bools | None:
        """Say which of its cells are null, where the format has nulls."""
        nulls = self.piece.nulls(self._wanted[index]) if self._wanted[index] >= 0 else None
        return nulls if nulls is None or self.rows is None else nulls.take(self.rows)

    def is_typed(self, index: int) -> bool:
        """Say whether its numbers are stored as numbers, so that ``--decimal`` does not apply."""
        return self._wanted[index] >= 0 and self.piece.is_typed(self._wanted[index])

    def decimals(self, column: int) -> Decimals:
        """Return the reader of a column's numbers, once it has learnt from rows filtered out."""
        if column >= 0 and self.piece.array(column) is not None and self.piece.is_typed(column):
            return Decimals(".", ".", self.audit.note, typed=True)
        decimals = self.table.decimals(column)
        if self.rows is not None and column >= 0 and not decimals.sure:
            decimals.learn(self.piece.spans(column), self.wait)
        return decimals

    def place(self, row: int) -> str:
        """Say where a row is, for a message."""
        return self.screen.place(row)

    def passes(self, tests: Tests, flag: str) -> Bools:
        """Say which rows meet all of some conditions."""
        from sparsense.tables.query.filters import holds

        passing = np.ones(len(self), np.bool_)
        for column, condition in tests:
            passing &= holds(self, column, condition)
        self.audit.matches[_quote(flag, tests)] = int(np.count_nonzero(passing))
        return passing


def _quote(flag: str, tests: Tests) -> str:
    return " ".join(f"--{flag.replace('_', '-')} '{condition}'" for _, condition in tests)


class Table(ABC):
    """One open table. ``options`` are the user's, with what they took from a stored sketch."""

    name: str
    names: list[str]
    options: TableOptions
    audit: Audit
    has_lines = False
    partitions: Sequence[str] = ()
    respelled: set[int]

    @property
    @abstractmethod
    def form(self) -> str:
        """How the table is stored, in words."""

    @property
    def numbers_are_names(self) -> bool:
        """Whether column number i is ``names[i - 1]``. In a log it is a line's word i."""
        return True

    @abstractmethod
    def _find_stored(self, column: str) -> int:
        """Return a column that the table itself has, or raise `NoColumnError`."""

    @abstractmethod
    def _pieces(self, stored: list[int]) -> Iterator[Callable[[Audit], Piece]]:
        """Read on. Yield functions that finish the work, called in order but on any thread."""

    @abstractmethod
    def _new_decimals(self, column: int) -> Decimals:
        """Return a reader for a column's numbers."""

    def _bind(self, options: TableOptions) -> None:
        """Find every column that the options name."""
        self.options = options
        self.derived: list[tuple[int, Callable[[Block, Spans], Spans], str]] = []
        self.numbers: dict[int, Decimals] = {}
        self._made: dict[str, int] = {}
        for column, pattern in options.extract:
            from sparsense.tables.query.derived import extracted

            source = self.find(column)
            for name in group_names(pattern):
                self._derive(name, source, functools.partial(extracted, pattern, name), name)
        self.tests: dict[str, Tests] = {
            flag: [(self._find_tested(test), test) for test in options.conditions(flag)]
            for flag in ("where", "negate_where", "old_where", "new_where")
        }
        for asked in (*options.key, options.weight, options.minus):
            if asked is not None:
                self.find(asked)

    def _derive(self, name: str, source: int, make: Any, label: str) -> int:
        self.derived.append((source, make, label))
        self._made[name] = -len(self.derived)
        return self._made[name]

    def _find_tested(self, test: Condition) -> int:
        column = self.find(test.column)
        return self._with_date(column) if isinstance(test.bound, tuple) else column

    def _with_date(self, column: int) -> int:
        """Return the column to read times from, for a format that keeps their dates apart."""
        return column

    def find(self, column: str) -> int:
        """Return a column by its name or number, or one made from it, such as ``time:hour``."""
        if column in self._made:
            return self._made[column]
        try:
            return self._find_stored(column)
        except NoColumnError:
            base, suffix = split_suffix(column)
            if column == "0" and self.has_lines:
                return LINE
            if suffix is None:
                raise
        from sparsense.tables.query.derived import coarsener

        source = self.find(base)
        label = f"{self.label(source)}:{suffix}"
        source = source if suffix[0] == "/" else self._with_date(source)
        return self._derive(column, source, coarsener(column, suffix), label)

    def label(self, column: int) -> str:
        """Return one name for a column, however it was asked for."""
        if column < 0:
            return self.derived[~column][2]
        return "0" if column == LINE else self.names[column] or str(column + 1)

    def decimals(self, column: int) -> Decimals:
        """Return the reader of a column's numbers."""
        if column not in self.numbers:
            self.numbers.setdefault(column, self._new_decimals(column))
        return self.numbers[column]

    def stored_for(self, wanted: Sequence[int]) -> list[int]:
        """Return the stored columns that these, and the filters, are made from."""
        stored = []
        for column in (*wanted, *(column for tests in self.tests.values() for column, _ in tests)):
            while column < 0:
                column = self.derived[~column][0]
            stored.append(column)
        return list(dict.fromkeys(stored))

    def map(
        self, wanted: Sequence[int], work: Callable[[Block], _Result], threads: int | None = None
    ) -> Iterator[_Result]:
        """Run ``work`` on every block, on all cores, and yield its results in the table's order."""
        threads = threads or thread_count()
        recent: deque[threading.Event] = deque(maxlen=threads + 3)

        def jobs() -> Iterator[tuple[Any, ...]]:
            for finish in self._pieces(self.stored_for(wanted)):
                recent.append(threading.Event())
                yield finish, *recent

        def run(job: tuple[Any, ...]) -> tuple[Audit, _Result]:
            finish, *earlier, done = job
            try:
                return self.run(finish, wanted, work, lambda: _wait_for(earlier))
            finally:
                done.set()

        for audit, result in in_order(run, jobs(), threads):
            self.audit.absorb(audit)
            yield result

    def run(
        self,
        finish: Callable[[Audit], Piece],
        wanted: Sequence[int],
        work: Callable[[Block], _Result],
        wait: Callable[[], None] = lambda: None,
    ) -> tuple[Audit, _Result]:
        """Filter one piece and work on it."""
        audit = Audit()
        block = Block(self, finish(audit), wanted, audit, wait)
        audit.seen = len(block) + audit.counts["unreadable"]
        for flag in ("where", *[f"{self.options.side}_where"] * bool(self.options.side)):
            tests = self.tests[flag]
            for count, test in enumerate(tests, 1):
                from sparsense.tables.query.filters import holds

                block.narrow(holds(block, *test))
                audit.matches[_quote(flag, tests[:count])] = len(block)
        result = work(block)
        block.screen.close(audit, skip_bad_rows=self.options.skip_bad_rows)
        audit.rows += block.screen.kept
        return audit, result


def _wait_for(events: Sequence[threading.Event]) -> None:
    for event in events:
        event.wait()
