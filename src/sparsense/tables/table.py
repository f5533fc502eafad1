"""What every table offers, whatever it is stored as: named columns, in blocks, on every core."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TypeVar

from sparsense._threads import thread_count
from sparsense.tables._runs import map_runs
from sparsense.tables.audit import Audit
from sparsense.tables.partitions import partitions_in
from sparsense.tables.query.block import LINE, Block, Derived, Piece, Tests
from sparsense.tables.query.columns import NoColumnError, split_suffix
from sparsense.tables.query.conditions import Condition, Instant
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.options import TableOptions
from sparsense.tables.query.patterns import group_names

_Result = TypeVar("_Result")
# Does the rest of the work of reading a piece, on any thread.
Finish = Callable[[Audit], Piece]


class Table(ABC):
    """One open table. ``options`` are the user's, with what they took from a stored sketch."""

    name: str
    names: list[str]
    options: TableOptions
    audit: Audit
    has_lines = False
    partitions: Sequence[str] = ()
    # The partition folders that the user named, or that lie above what was named.
    outer_partitions: Collection[str] = ()
    respelled: set[int]

    @property
    @abstractmethod
    def form(self) -> str:
        """How the table is stored, in words."""

    @property
    def format_name(self) -> str:
        """The format in a word or three, as in "Read 10 rows as CSV"."""
        return self.form.partition(",")[0]

    @property
    def numbers_are_names(self) -> bool:
        """Whether column number i is ``names[i - 1]``. In a log it is a line's word i."""
        return True

    @abstractmethod
    def _find_stored(self, column: str) -> int:
        """Return a column that the table itself has, or raise `NoColumnError`."""

    @abstractmethod
    def _pieces(self, stored: list[int]) -> Iterator[Finish]:
        """Read on. Yield functions that finish the work, called in order but on any thread."""

    def _runs(self, stored: list[int]) -> Iterator[Iterator[Finish]]:
        """Yield the pieces in runs, each of which any thread can read. By default a run is one."""
        return (iter([finish]) for finish in self._pieces(stored))

    @abstractmethod
    def _new_decimals(self, column: int) -> Decimals:
        """Return a reader for a column's numbers."""

    def _bind(self, options: TableOptions) -> None:
        """Find every column that the options name."""
        self.options = options
        self.derived: list[Derived] = []
        self.numbers: dict[int, Decimals] = {}
        self._made: dict[str, int] = {}
        for column, pattern in options.extract:
            from sparsense.tables.query.derived import extracted

            source = self.find(column)
            for name in group_names(pattern):
                self._derive(name, extracted(source, pattern, name))
        self.tests: dict[str, Tests] = {
            flag: [(self._find_tested(test), test) for test in options.conditions(flag)]
            for flag in ("where", "negate_where", "old_where", "new_where")
        }
        for asked in (*options.key, options.weight, *options.minus):
            if asked is not None:
                self.find(asked)

    def _derive(self, name: str, derived: Derived) -> int:
        self.derived.append(derived)
        self._made[name] = -len(self.derived)
        return self._made[name]

    def _find_tested(self, test: Condition) -> int:
        column = self.find(test.column)
        if not isinstance(test.bound, Instant):
            return column
        return self._with_date(column, clock=":" in test.value)

    def _with_date(self, column: int, *, clock: bool) -> int:
        """Return the column to read times from, for a format that keeps dates and clocks apart.

        ``clock`` says that the time of day matters.
        """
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
            if (made := self._from_folder(column)) is not None:
                return made
            if suffix is None:
                raise
        from sparsense.tables.query.derived import coarsened

        source = self.find(base)
        label = f"{self.label(source)}:{suffix}"
        if suffix[0] != "/":
            source = self._with_date(source, clock=suffix in ("minute", "hour"))
        return self._derive(column, coarsened(source, suffix, label))

    def _from_folder(self, column: str) -> int | None:
        """Return the column that a partition folder gives, if there is one of this name."""
        folders = partitions_in(self.name)
        if column not in folders:
            return None
        from sparsense.tables.query.derived import constant

        return self._derive(column, constant(self._any_column, folders[column] or "", column))

    @property
    def _any_column(self) -> int:
        return LINE if self.has_lines else 0

    def label(self, column: int) -> str:
        """Return one name for a column, however it was asked for."""
        if column < 0:
            return self.derived[~column].label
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
                column = self.derived[~column].source
            stored.append(column)
        return list(dict.fromkeys(stored))

    def map(
        self, wanted: Sequence[int], work: Callable[[Block], _Result], threads: int | None = None
    ) -> Iterator[_Result]:
        """Run ``work`` on every block, on all cores, and yield its results in the table's order."""

        def on_piece(finish: Finish, wait: Callable[[], None]) -> tuple[Audit, _Result]:
            return self.run(finish, work, wait)

        runs = self._runs(self.stored_for(wanted))
        with contextlib.closing(map_runs(on_piece, runs, threads or thread_count())) as results:
            for audit, result in results:
                self.audit.absorb(audit)
                yield result

    def run(
        self,
        finish: Finish,
        work: Callable[[Block], _Result],
        wait: Callable[[], None] = lambda: None,
    ) -> tuple[Audit, _Result]:
        """Filter one piece and work on it."""
        audit = Audit()
        block = Block(self, finish(audit), audit, wait)
        audit.formats[self.format_name] = None
        audit.seen = len(block) + audit.counts["unreadable"]
        flags = ["where", f"{self.options.side}_where"] if self.options.side else ["where"]
        if tests := {flag: self.tests[flag] for flag in flags if self.tests[flag]}:
            from sparsense.tables.query.filters import apply_filters

            apply_filters(block, tests)
        result = work(block)
        block.screen.close(audit, skip_bad_rows=self.options.skip_bad_rows)
        audit.rows += block.screen.kept
        return audit, result
