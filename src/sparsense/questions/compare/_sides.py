"""One side of a comparison: its tables as one run of batches, which can be read twice."""

import copy
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sparsense._typing import Ints
from sparsense.errors import InputError
from sparsense.fingerprints.lines import UnhashedLines
from sparsense.questions.compare._copies import Copy, RowBatch, StoredBatch
from sparsense.questions.compare._names import match_names
from sparsense.questions.compare.cells.types import UNTYPED, ColumnType, common_type, type_of
from sparsense.tables.audit import Audit
from sparsense.tables.query.block import Block
from sparsense.tables.query.columns import list_columns
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import open_tables
from sparsense.tables.sources.small_files import with_small_files_joined
from sparsense.tables.sources.source import Source
from sparsense.tables.table import Table
from sparsense.tables.text.bookmarks import STRETCH_ROWS, Bookmarks, changed_meanwhile, stretches_in
from sparsense.tables.text.table import TextTable
from sparsense.tables.whole_rows import all_columns
from sparsense.values.columns import Column

_Result = TypeVar("_Result")
# Up to this many rows are always looked up by their offsets. For many, one whole pass is quicker.
_FEW_ROWS = 10_000
Progress = Callable[[int], None]
# The names of the columns to read, each with the function that takes it from a block.
Readers = Mapping[str, Callable[[Block, int], Column]]


def label(sources: Sequence[Source]) -> str:
    """Name a side after its sources."""
    first, *others = dict.fromkeys(source.name for source in sources)  # A Delta table's are one.
    return f"{first} and {len(others):,} more" if others else first


class DataSide:
    """The rows of some sources. Opening it reads only as far as the first table's columns.

    Parameters
    ----------
    progress
        Gets each step, in stored bytes.
    lines
        Read a log as one column of whole lines.
    asked
        Columns that the user named. Only they can come from folders above what was named.

    Attributes
    ----------
    names
        The columns. There are none if there is not even a header.
    from_folders
        Those of them that a text file gets from partition folders.
    doubtful_titles, header_is_guess
        After `read`: the lines that were taken for titles with no sure header below them, and
        whether a header could just as well have been data.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        options: TableOptions,
        progress: Progress | None = None,
        *,
        lines: bool = False,
        asked: Collection[str] = (),
    ) -> None:
        self.name, self.audit, self.rows = label(sources), Audit(), 0
        self.doubtful_titles: list[str] = []
        self._titles: list[str] = []
        self.header_is_guess = False
        self._files, self._sources = sources, with_small_files_joined(sources)
        self._options, self._progress = options, progress
        self._columns_of = partial(all_columns, prefer_lines=lines, asked=asked)
        self._stamps = list(map(_stamp, sources))
        self._copy = Copy() if None in self._stamps else None
        self._copied: list[StoredBatch] = []
        self._readers: Readers = {}
        self._bookmarks: list[Bookmarks] = []
        self._first_rows: dict[Source, int] = {}
        self._bytes_passed: dict[Source, int] = {}
        tables = self._open(self._sources, self.audit)
        self._first = list(itertools.islice(tables, 1))
        self._tables = itertools.chain(self._first, tables)
        columns = self._columns_of(self._first[0][1]) if self._first else {}
        self.names = list(columns)
        self.from_folders = [name for name, column in columns.items() if column < 0]

    def _open(self, sources: Iterable[Source], audit: Audit) -> Iterator[tuple[Source, Table]]:
        for source in sources:
            for table in open_tables(source, self._options, audit, whole=True):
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
        certain = self._has_one_table() or all(source.rereadable for source in self._files)
        return [common_type(types) for types in zip(*found, strict=True)], certain

    def _has_one_table(self) -> bool:
        return len(self._files) == 1 and self._files[0].kind in ("parquet", "database", "frame")

    def _tables_for_types(self) -> Iterator[Table]:
        for _, table in self._first:
            yield table
        if not self._has_one_table():  # These are copies, since the first source is open.
            copies = (copy.copy(source) for source in self._sources if source.rereadable)
            for _, table in self._open(copies, Audit()):
                yield table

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
            self._first_rows.setdefault(source, self.rows)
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
        self.header_is_guess |= table.header_is_guess
        self._titles += table.titles
        if table.header_is_guess or not (table.layout and table.layout.header):
            self.doubtful_titles += table.titles

    def doubt_header(self) -> None:
        """After `read`: count the header as a guess, though it has the names asked for."""
        self.header_is_guess, self.doubtful_titles = True, self._titles

    @property
    def unhashed(self) -> UnhashedLines:
        """After `read`: the lines that were passed over, though they might be rows."""
        counts = self.audit.passed_over
        return UnhashedLines.of(
            counts["empty row"], counts["repeated header"], self.doubtful_titles
        )

    def again(self, names: Sequence[str], work: Callable[[RowBatch], _Result]) -> Iterator[_Result]:
        """Go over some kept columns once more. Call `check_unchanged` before trusting it."""
        self.check_unchanged()
        for _, read in self._stretches():
            yield from read(names, work)

    def rows_at(
        self, names: Sequence[str], wanted: Iterable[Ints], count: int
    ) -> Iterator[tuple[Ints, RowBatch]]:
        """Like `again`, but it may skip all but ``count`` wanted rows, so it numbers the rest."""
        self.check_unchanged()
        are_few = count <= max(self.rows // STRETCH_ROWS, _FEW_ROWS)
        if are_few and not self._copy and all(marks.usable for marks in self._bookmarks):
            return self._rows_by_bookmarks(names, wanted)
        return self._rows_by_stretches(names, wanted)

    def _rows_by_bookmarks(
        self, names: Sequence[str], wanted: Iterable[Ints]
    ) -> Iterator[tuple[Ints, RowBatch]]:
        for rows in wanted:
            for marks in self._bookmarks:
                marks.want(rows)
        for marks in self._bookmarks:
            columns = self._find(marks.table, names)
            yield from marks.map(columns, partial(self._batch, names, columns))

    def _rows_by_stretches(
        self, names: Sequence[str], wanted: Iterable[Ints]
    ) -> Iterator[tuple[Ints, RowBatch]]:
        stretches = self._stretches()
        firsts, needed = np.array([first for first, _ in stretches]), np.zeros(len(stretches), bool)
        for rows in wanted:
            needed[firsts.searchsorted(rows, "right") - 1] = True
        for first, read in itertools.compress(stretches, needed):
            for batch in read(names, lambda batch: batch):
                yield np.arange(first, first + batch.size), batch
                first += batch.size

    def _stretches(self) -> list[tuple[int, Callable[..., Iterator[Any]]]]:
        """Return the runs of rows that can be read by themselves: copied batches, or else sources.

        Each has its first row's number, and a function that takes the arguments of `again`.
        """
        if self._copy:
            firsts = itertools.accumulate((stored.size for stored in self._copied), initial=0)
            readers = (partial(self._read_copy, self._copy, stored) for stored in self._copied)
            return list(zip(firsts, readers, strict=False))
        return [(first, partial(self._read_source, one)) for one, first in self._first_rows.items()]

    def _read_copy(
        self, kept: Copy, stored: StoredBatch, names: Sequence[str], work: Callable[[RowBatch], Any]
    ) -> Iterator[Any]:
        yield work(kept.load(stored, [list(self._readers).index(name) for name in names]))

    def _read_source(
        self, source: Source, names: Sequence[str], work: Callable[[RowBatch], Any]
    ) -> Iterator[Any]:
        for _, table in self._open([source], Audit()):
            yield from self._map(source, table, names, lambda _, batch: work(batch))

    def check_unchanged(self) -> None:
        """Refuse files that were written to since they were opened, if they are read twice."""
        if self._copy:
            return
        for source, stamp in zip(self._files, self._stamps, strict=True):
            if _stamp(source) != stamp:
                raise changed_meanwhile(source)

    def _find(self, table: Table, names: Sequence[str]) -> list[int]:
        own = self._columns_of(table)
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
