"""Reads a few rows of a large text file again, without reading what lies between them.

The first reading notes the byte at which every `STRETCH_ROWS`-th row begins. The second reads only
the stretches that hold a wanted row.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from sparsense._threads import in_order, thread_count
from sparsense._typing import Bools, Ints
from sparsense.errors import InputError
from sparsense.tables.query.block import Block
from sparsense.tables.sources.packing import HEAD_BYTES, kind_of
from sparsense.tables.sources.source import Source
from sparsense.tables.table import Table
from sparsense.tables.text.piece import TextRows
from sparsense.tables.text.reader import BLOCK_BYTES
from sparsense.tables.text.rows import complete
from sparsense.tables.text.table import TextTable

# Longer stretches need fewer bookmarks in memory, but more rows are cut again for each wanted one.
STRETCH_ROWS = 128
_Result = TypeVar("_Result")


def stretches_in(block: Block) -> Ints | None:
    """Return where each stretch of a block's rows begins in the text, and where the last ends."""
    if not isinstance(block.piece, TextRows) or not len(block):
        return None
    rows = block.piece.rows
    chosen = slice(None, None, STRETCH_ROWS) if block.rows is None else block.rows[::STRETCH_ROWS]
    return np.append(rows.begins[chosen], rows.ends[-1]).astype(np.int64) + rows.offset


def changed_meanwhile(source: Source) -> InputError:
    """Return the error for a file that was not the same when it was read again."""
    return InputError(
        f"{source.name} changed while it was being read. Use a copy, or give it through a pipe, "
        "which is read once."
    )


class Bookmarks:
    """Where the stretches of a table begin, as rows numbered from ``first``, and as bytes."""

    def __init__(self, source: Source, table: Table, first: int) -> None:
        self.source, self.table, self._end = source, table, first
        self._blocks: list[Ints] = []

    def add(self, rows: int, stretches: Ints | None) -> None:
        """Note the next block."""
        if stretches is not None:
            # The block's end begins a stretch of no rows, which holds those that were filtered out.
            firsts = np.append(np.arange(0, rows, STRETCH_ROWS), rows) + self._end
            self._blocks.append(np.stack([firsts, stretches]))
        self._end += rows

    @property
    def usable(self) -> bool:
        """Whether the offsets are those of the stored file, and a row can be read by itself."""
        table = self.table
        if not (isinstance(table, TextTable) and self.source.rereadable and self.source.is_local):
            return False
        with Path(self.source.path).open("rb") as file:
            plain = kind_of(file.read(HEAD_BYTES)) == "text"
        return plain and table.rows_stand_alone and (table.named is None or table.is_json)

    @functools.cached_property
    def _bounds(self) -> Ints:
        """Each stretch's first row, and below it, its first byte."""
        blocks, self._blocks = self._blocks, []
        return np.hstack([np.zeros((2, 0), np.int64), *blocks])

    @functools.cached_property
    def _wanted(self) -> Bools:
        """Which stretches to read, with one more place at each end for other tables' rows."""
        return np.zeros(self._bounds.shape[1] + 1, bool)

    def want(self, rows: Ints) -> None:
        """Ask for these rows. Those of other tables are passed over."""
        self._wanted[self._bounds[0].searchsorted(rows, "right")] = True

    def map(
        self, columns: Sequence[int], work: Callable[[Block], _Result]
    ) -> Iterator[tuple[Ints, _Result]]:
        """Run ``work`` on blocks that hold the wanted rows. Yield their rows' numbers with it."""
        chosen = np.flatnonzero(self._wanted[1:-1])
        sizes = self._bounds[1, chosen + 1] - self._bounds[1, chosen]
        jobs = np.split(chosen, np.flatnonzero(np.diff(sizes.cumsum() // BLOCK_BYTES)) + 1)
        read = functools.partial(self._read, columns, work)
        for results in in_order(read, filter(len, jobs), thread_count()):
            yield from results

    def _read(
        self, columns: Sequence[int], work: Callable[[Block], _Result], stretches: Ints
    ) -> list[tuple[Ints, _Result]]:
        table = self.table
        assert isinstance(table, TextTable)
        (firsts, starts), (ends, stops) = self._bounds[:, stretches], self._bounds[:, stretches + 1]
        parts = []
        with Path(self.source.path).open("rb") as file:
            for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
                file.seek(start)
                parts.append(complete(file.read(stop - start), final=True))
        rows, stored = table._cut(parts, True)[0], table.stored_for(columns)
        finish = functools.partial(TextRows, table, rows, stored)
        _, (count, result) = table.run(finish, lambda block: (len(block), work(block)))
        sizes = ends - firsts
        if count == sizes.sum():
            return [(np.arange(count) + np.repeat(ends - sizes.cumsum(), sizes), result)]
        if len(stretches) == 1:
            raise changed_meanwhile(self.source)
        # A stray quote has paired with one in another stretch.
        return [part for one in stretches[:, None] for part in self._read(columns, work, one)]
