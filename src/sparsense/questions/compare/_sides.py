"""One side of a comparison: its tables as one run of batches, which can be read twice."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sparsense._typing import Ints
from sparsense.errors import InputError
from sparsense.questions.compare._copies import Copy, RowBatch, StoredBatch
from sparsense.questions.compare._names import match_names
from sparsense.questions.compare.cells.types import UNTYPED, ColumnType, common_type, type_of
from sparsense.tables.audit import Audit
from sparsense.tables.query.block import Block
from sparsense.tables.query.columns import list_columns
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import open_tables
from sparsense.tables.sources.source import Source
from sparsense.tables.table import Table
from sparsense.tables.text.bookmarks import Bookmarks, changed_meanwhile, stretches_in
from sparsense.tables.text.table import TextTable
from sparsense.tables.whole_rows import all_columns
from sparsense.values.columns import Column

_Result = TypeVar("_Result")
Progress = Callable[[int], None]
# The names of the columns to read, each with the function that takes it from a block.
Readers = Mapping[str, Callable[[Block, int], Column]]


def label(sources: Sequence[Source]) -> str:
    """Name a side after its sources."""
    first, *others = dict.fromkeys(source.name for source in sources)  # A Delta table's are one.
    return f"{first} and {len(others):,} more" if others else first


class DataSide:
    """The rows of some sources. Opening it reads only as far as the first table's columns.

    ``names`` is empty if there is not even a header. ``progress`` gets each step in stored bytes.
    ``lines`` has a log read as one column of whole lines. Once it has been read,
    ``doubtful_titles`` has the lines that were taken for titles with no sure header below them.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        options: TableOptions,
        progress: Progress | None = None,
        *,
        lines: bool = False,
    ) -> None:
        self.name, self.audit, self.rows = label(sources), Audit(), 0
        self.sources, self.options = sources, options
        self._progress, self._lines = progress, lines
        self.doubtful_titles: list[str] = []
        self.header_is_guess = False
        self._stamps = list(map(_stamp, sources))
        self._copy = Copy() if None in self._stamps else None
        self._copied: list[StoredBatch] = []
        self._readers: Readers = {}
        self._bookmarks: list[Bookmarks] = []
        self._bytes_passed: dict[Source, int] = {}
        tables = self._open(self.audit)
        self._first = list(itertools.islice(tables, 1))
        self._tables = itertools.chain(self._first, tables)
        self.names = list(all_columns(self._first[0][1], prefer_lines=lines)) if self._first else []

    def _open(self, audit: Audit) -> Iterator[tuple[Source, Table]]:
        for source in self.sources:
            for table in open_tables(source, self.options, audit, whole=True):
                if table.names:
                    yield source, table

    def types(self, names: Sequence[str]) -> tuple[list[ColumnType], bool]:
        """Return the types of some columns, and whether all the tables are known to have them.

        Call it before `read`. It opens every typed table that can be opened twice.
        """
        found: list[list[ColumnType]] = []
        for table in self._tables_for_types():
            if isinstance(table, TextTable):
                return [UNTYPED] * len(names), True
            found.append([type_of(table, column) for column in self._find(table, names)])
        if not found:
            return [UNTYPED] * len(names), True
        certain = self._has_one_table() or all(source.rereadable for source in self.sources)
        return [common_type(types) for types in zip(*found, strict=True)], certain

    def _has_one_table(self) -> bool:
        return len(self.sources) == 1 and self.sources[0].kind in ("parquet", "database", "frame")

    def _tables_for_types(self) -> Iterator[Table]:
        for _, table in self._first:
            yield table
        for source in () if self._has_one_table() else self.sources:
            if source.rereadable:  # A copy, since the first source is open.
                yield from open_tables(copy.copy(source), self.options, Audit(), whole=True)

    def read(
        self, readers: Readers, work: Callable[[RowBatch], _Result], *, keep: int = 0
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each batch's first row number, and what ``work`` makes of these columns.

        The first ``keep`` of them can be read `again`. A pipe or a stream cannot be read twice, nor
        a database quickly, so their cells go to a temporary file.
        """
        self._readers = readers

        def first_pass(block: Block, batch: RowBatch) -> tuple[int, Any, _Result]:
            if not keep:
                return batch.size, None, work(batch)
            kept = self._copy.save(batch, keep) if self._copy else stretches_in(block)
            return batch.size, kept, work(batch)

        for source, table in self._tables:
            if isinstance(table, TextTable):
                self._note_guesses(table)
            if keep and not self._copy:
                self._bookmarks.append(Bookmarks(source, table, self.rows))
            for rows, kept, result in self._map(source, table, list(readers), first_pass):
                if keep and self._copy:
                    self._copied.append(kept)
                elif keep:
                    self._bookmarks[-1].add(rows, kept)
                yield self.rows, result
                self.rows += rows

    def _note_guesses(self, table: TextTable) -> None:
        is_guess = getattr(table, "header_is_guess", False)
        self.header_is_guess |= is_guess
        if is_guess or not (table.layout and table.layout.header):
            self.doubtful_titles += getattr(table, "titles", ())

    def again(self, names: Sequence[str], work: Callable[[RowBatch], _Result]) -> Iterator[_Result]:
        """Go over some kept columns once more. Call `check_unchanged` before trusting it."""
        if self._copy:
            wanted = [list(self._readers).index(name) for name in names]
            for stored in self._copied:
                yield work(self._copy.load(stored, wanted))
            return
        self.check_unchanged()
        for source, table in self._open(Audit()):
            yield from self._map(source, table, names, lambda _, batch: work(batch))

    def rows_at(
        self, names: Sequence[str], wanted: Iterable[Ints]
    ) -> Iterator[tuple[Ints, RowBatch]]:
        """Like `again`, but it may skip rows that are not wanted, and so it numbers the rest."""
        self.check_unchanged()
        if self._copy or not all(marks.usable for marks in self._bookmarks):
            first = 0
            for batch in self.again(names, lambda batch: batch):
                yield np.arange(first, first + batch.size), batch
                first += batch.size
            return
        for rows in wanted:
            for marks in self._bookmarks:
                marks.want(rows)
        for marks in self._bookmarks:
            columns = self._find(marks.table, names)
            yield from marks.map(columns, partial(self._batch, names, columns))

    def check_unchanged(self) -> None:
        """Refuse files that were written to since they were opened, if they are read twice."""
        if self._copy:
            return
        for source, stamp in zip(self.sources, self._stamps, strict=True):
            if _stamp(source) != stamp:
                raise changed_meanwhile(source)

    def _find(self, table: Table, names: Sequence[str]) -> list[int]:
        own = all_columns(table, prefer_lines=self._lines)
        found = match_names(self.names, list(own))
        if odd := [*(set(names) - set(found)), *(set(own) - set(found.values()))]:
            raise InputError(
                f"the files of one side must have the same columns, but {table.name} differs "
                f"from the first in {min(odd)!r}. It has {list_columns(list(own))}."
            )
        return [own[found[name]] for name in names]

    def _batch(self, names: Sequence[str], columns: Sequence[int], block: Block) -> RowBatch:
        cells = [self._readers[name](block, at) for name, at in zip(names, columns, strict=True)]
        return RowBatch(cells, list(map(block.is_typed, columns)), len(block))

    def _map(
        self,
        source: Source,
        table: Table,
        names: Sequence[str],
        work: Callable[[Block, RowBatch], _Result],
    ) -> Iterator[_Result]:
        columns = self._find(table, names)
        batch_of = partial(self._batch, names, columns)
        for result in table.map(columns, lambda block: work(block, batch_of(block))):
            if self._progress and source.position > self._bytes_passed.get(source, 0):
                self._progress(source.position - self._bytes_passed.get(source, 0))
                self._bytes_passed[source] = source.position
            yield result


def _stamp(source: Source) -> tuple[int, ...] | None:
    """Return what changes when a file does, or None if the source is not to be read twice."""
    if not source.rereadable or source.kind in ("database", "frame"):
        return None
    return source.stamp()
