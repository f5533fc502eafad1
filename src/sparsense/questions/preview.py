"""How a data file is read: its format, its columns and a few values of each."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sparsense.tables.audit import Audit
from sparsense.tables.query.block import Block
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import open_tables
from sparsense.tables.sources.source import Source

# A column shows this many distinct values, from this many of its first filled cells.
_VALUES, _ROWS = 3, 200


class Preview(NamedTuple):
    """A source's first table. ``columns`` has each one's number, if any, its name and values."""

    name: str
    form: str
    columns: list[tuple[str, str, list[str]]]


def preview(source: Source, options: TableOptions, audit: Audit) -> Preview | None:
    """Look at the first block, or return None if there are no rows."""
    for table in open_tables(source, options, audit, whole=True, glance=True):
        extra = [*options.key, *(derived.label for derived in table.derived)]
        wanted = list(dict.fromkeys([*range(len(table.names)), *map(table.find, extra)]))

        blocks = table.map(wanted, partial(_first_values, wanted), threads=1)
        found: list[list[str]] = next(blocks, [[] for _ in wanted])
        numbered = table.numbers_are_names
        columns = [
            (str(column + 1) if numbered and column >= 0 else "", table.label(column), cells)
            for column, cells in zip(wanted, found, strict=True)
        ]
        return Preview(table.name, table.form, columns)
    return None


def _first_values(columns: list[int], block: Block) -> list[list[str]]:
    found = []
    for cells in map(block.spans, columns):
        filled = np.flatnonzero(~cells.empty)[:_ROWS]
        distinct = dict.fromkeys(cells.at(row) for row in filled)
        found.append(list(distinct)[:_VALUES])
    return found
