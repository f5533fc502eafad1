"""One side of a comparison: its tables as one run of blocks, which can be read twice."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sparsense.errors import InputError
from sparsense.fingerprints.values import NULL, PADDING, TYPED, Cells
from sparsense.questions.compare._records import pack_rows
from sparsense.questions.compare._spill import Tape, as_columns
from sparsense.tables.audit import Audit
from sparsense.tables.columns import list_columns, plain_name
from sparsense.tables.options import TableOptions
from sparsense.tables.reading import open_tables
from sparsense.tables.sources import Source
from sparsense.tables.table import Block, Table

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
    """

    def __init__(
        self, sources: Sequence[Source], options: TableOptions, progress: Progress | None = None
    ) -> None:
        self.name, self.audit, self.rows = label(sources), Audit(), 0
        self._sources, self._options, self._progress = sources, options, progress
        self._stamps = list(map(_stamp, sources))
        self._tape = Tape()
        self._kept: list[tuple[int, int]] = []
        tables = self._open(self.audit)
        first = list(itertools.islice(tables, 1))
        self._tables = itertools.chain(first, tables)
        self.names = _distinct(first[0][1].names) if first else []

    def _open(self, audit: Audit) -> Iterator[tuple[Source, Table]]:
        for source in self._sources:
            for table in open_tables(source, self._options, audit, whole=True):
                if table.names:
                    yield source, table

    def read(
        self, names: Sequence[str], work: Callable[[list[Cells]], _Result], *, keep: int = 0
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each block's first row number, and what ``work`` makes of these columns.

        The first ``keep`` of them can be read `again`. A pipe, a database or a frame may not give
        the same rows in the same order twice, so its cells go to a temporary file.
        """
        copied = keep if None in self._stamps else 0

        def counted(columns: list[Cells]) -> tuple[int, Any, _Result]:
            rows = len(columns[0].starts)
            packed = pack_rows(columns[:copied], np.zeros(rows, np.uint64)) if copied else None
            return rows, packed, work(columns)

        for rows, packed, result in self._map(self._tables, names, counted):
            if packed is not None:
                self._kept.append((self._tape.append(packed), self._tape.size))
            yield self.rows, result
            self.rows += rows

    def again(
        self, names: Sequence[str], work: Callable[[list[Cells]], _Result]
    ) -> Iterator[_Result]:
        """Go over the kept columns once more. Call `check_unchanged` before trusting it."""
        if None in self._stamps:
            blocks = (self._tape.read([span], PADDING) for span in self._kept)
            return (work(as_columns(block, len(names))[1]) for block in blocks)
        self.check_unchanged()
        return self._map(self._open(Audit()), names, work)

    def check_unchanged(self) -> None:
        """Refuse files that were written to since they were opened, if they are read twice."""
        for source, stamp in zip(self._sources, self._stamps, strict=True):
            if None not in self._stamps and _stamp(source) != stamp:
                raise InputError(
                    f"{source.name} changed while it was being compared. Compare a copy, or give "
                    "it through a pipe, which is read once."
                )

    def _map(
        self,
        tables: Iterator[tuple[Source, Table]],
        names: Sequence[str],
        work: Callable[[list[Cells]], _Result],
    ) -> Iterator[_Result]:
        passed: dict[Source, int] = {}
        for source, table in tables:
            own = _distinct(table.names)
            found = match_names(self.names, own)
            if odd := [*(set(names) - set(found)), *(set(own) - set(found.values()))]:
                raise InputError(
                    f"the files of one side must have the same columns, but {table.name} differs "
                    f"from the first in {min(odd)!r}. It has {list_columns(own)}."
                )
            wanted = [own.index(found[name]) for name in names]
            for result in table.map(wanted, partial(_on_columns, work, len(names))):
                if self._progress and source.position:
                    self._progress(source.position - passed.get(source, 0))
                    passed[source] = source.position
                yield result


def _on_columns(work: Callable[[list[Cells]], _Result], count: int, block: Block) -> _Result:
    columns = []
    for index in range(count):
        kind, nulls = np.uint8(TYPED * block.is_typed(index)), block.nulls(index)
        kinds = np.full(len(block), kind) if nulls is None else np.where(nulls, NULL, kind)
        columns.append(Cells(*block.spans(index), kinds))
    return work(columns)


def _stamp(source: Source) -> tuple[int, ...] | None:
    """Return what changes when a file does, or None if the source is not to be read twice."""
    if not source.rereadable or source.kind in ("database", "frame"):
        return None
    facts = os.stat(source.path)  # noqa: PTH116
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


def _distinct(names: Sequence[str]) -> list[str]:
    """Tell the second column of one name from the first, as ``name (2)``."""
    seen: dict[str, None] = {}
    for name in names:
        choices = itertools.chain([name], (f"{name} ({n})" for n in itertools.count(2)))
        seen[next(choice for choice in choices if choice not in seen)] = None
    return list(seen)
