"""One side of a comparison: its tables as one run of blocks, which can be read twice."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sparsense._typing import Ints
from sparsense.errors import InputError
from sparsense.fingerprints.values import NULL, PADDING, TYPED, Cells
from sparsense.questions.compare._records import pack_rows
from sparsense.questions.compare._spill import Tape, as_columns
from sparsense.tables.audit import Audit
from sparsense.tables.query.block import Block
from sparsense.tables.query.columns import list_columns, plain_name
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import open_tables
from sparsense.tables.sources.source import Source
from sparsense.tables.table import Table
from sparsense.tables.text.bookmarks import Bookmarks, changed_meanwhile, stretches_in
from sparsense.tables.whole_rows import all_columns

_Result = TypeVar("_Result")
Progress = Callable[[int], None]


def label(sources: Sequence[Source]) -> str:
    """Name a side after its sources."""
    return sources[0].name + f" and {len(sources) - 1:,} more" * (len(sources) > 1)


def match_names(wanted: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Pair equal names, and then those that differ only in case or spacing, if that is clear."""
    equal = set(wanted) & set(names)
    left, right = ([name for name in side if name not in equal] for side in (wanted, names))
    uses = Counter(map(plain_name, left + right))
    loose = {plain_name(name): name for name in right if uses[plain_name(name)] == 2}
    found = {name: name if name in equal else loose.get(plain_name(name)) for name in wanted}
    return {name: own for name, own in found.items() if own is not None}


class DataSide:
    """The rows of some sources. Opening it reads only as far as the first table's columns.

    ``names`` is empty if there is not even a header. ``progress`` gets each step in stored bytes.
    ``lines`` has a log read as one column of whole lines.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        options: TableOptions,
        progress: Progress | None = None,
        *,
        lines: bool = False,
    ) -> None:
        self._lines = lines
        self.name, self.audit, self.rows = label(sources), Audit(), 0
        self._sources, self._options, self._progress = sources, options, progress
        self._stamps = list(map(_stamp, sources))
        self._tape = Tape()
        self._kept: list[tuple[int, int]] = []
        self._bookmarks: list[Bookmarks] = []
        self._passed: dict[Source, int] = {}
        tables = self._open(self.audit)
        first = list(itertools.islice(tables, 1))
        self._tables = itertools.chain(first, tables)
        self.names = list(all_columns(first[0][1], prefer_lines=lines)) if first else []

    def _open(self, audit: Audit) -> Iterator[tuple[Source, Table]]:
        for source in self._sources:
            for table in open_tables(source, self._options, audit, whole=True):
                if table.names:
                    yield source, table

    def read(
        self, names: Sequence[str], work: Callable[[list[Cells]], _Result], *, keep: int = 0
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each block's first row number, and what ``work`` makes of these columns.

        The first ``keep`` of them can be read `again`. A pipe or a stream cannot be read twice, nor
        a database quickly, so their cells go to a temporary file.
        """
        copied = keep if None in self._stamps else 0
        marked = keep > 0 and not copied

        def first_pass(block: Block, columns: list[Cells]) -> tuple[int, Any, _Result]:
            if copied:
                kept: Any = pack_rows(columns[:copied], np.zeros(len(block), np.uint64))
            else:
                kept = stretches_in(block) if marked else None
            return len(block), kept, work(columns)

        for source, table in self._tables:
            bookmarks = Bookmarks(source, table, self.rows)
            self._bookmarks += [bookmarks] * marked
            for rows, kept, result in self._map(source, table, names, first_pass):
                if copied:
                    self._kept.append((self._tape.append(kept), self._tape.size))
                else:
                    bookmarks.add(rows, kept)
                yield self.rows, result
                self.rows += rows

    def again(
        self, names: Sequence[str], work: Callable[[list[Cells]], _Result]
    ) -> Iterator[_Result]:
        """Go over the kept columns once more. Call `check_unchanged` before trusting it."""
        if None in self._stamps:
            for span in self._kept:
                yield work(as_columns(self._tape.read([span], PADDING), len(names))[1])
            return
        self.check_unchanged()
        for source, table in self._open(Audit()):
            yield from self._map(source, table, names, lambda _, columns: work(columns))

    def rows_at(
        self, names: Sequence[str], wanted: Iterable[Ints]
    ) -> Iterator[tuple[Ints, list[Cells]]]:
        """Like `again`, but it may skip rows that are not wanted, and so it numbers the rest."""
        self.check_unchanged()
        if None in self._stamps or not all(marks.usable for marks in self._bookmarks):
            end = 0
            for columns in self.again(names, lambda columns: columns):
                yield np.arange(end, end := end + len(columns[0].starts)), columns
            return
        for rows in wanted:
            for marks in self._bookmarks:
                marks.want(rows)
        for marks in self._bookmarks:
            found = self._find(marks.table, names)
            yield from marks.map(found, partial(_columns_of, wanted=found))

    def check_unchanged(self) -> None:
        """Refuse files that were written to since they were opened, if they are read twice."""
        for source, stamp in zip(self._sources, self._stamps, strict=True):
            if None not in self._stamps and _stamp(source) != stamp:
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

    def _map(
        self,
        source: Source,
        table: Table,
        names: Sequence[str],
        work: Callable[[Block, list[Cells]], _Result],
    ) -> Iterator[_Result]:
        wanted = self._find(table, names)
        for result in table.map(wanted, lambda block: work(block, _columns_of(block, wanted))):
            if self._progress and source.position > self._passed.get(source, 0):
                self._progress(source.position - self._passed.get(source, 0))
                self._passed[source] = source.position
            yield result


def _columns_of(block: Block, wanted: Sequence[int]) -> list[Cells]:
    columns = []
    for index in wanted:
        kind, nulls = np.uint8(TYPED * block.is_typed(index)), block.nulls(index)
        kinds = np.full(len(block), kind) if nulls is None else np.where(nulls, NULL, kind)
        text, starts, stops = map(np.ascontiguousarray, block.spans(index))
        columns.append(Cells(text, starts, stops, kinds))
    return columns


def _stamp(source: Source) -> tuple[int, ...] | None:
    """Return what changes when a file does, or None if the source is not to be read twice."""
    if not source.rereadable or source.kind in ("database", "frame"):
        return None
    facts = os.stat(source.path)  # noqa: PTH116
    return facts.st_ino, facts.st_size, facts.st_mtime_ns
