"""Cuts whole lines of text into rows and cells, with the quickest kernel that fits them."""

from collections.abc import Sequence, Sized

import numpy as np

from sparsense._limits import LINE_BYTES
from sparsense._typing import Bytes
from sparsense.tables.text import _cut, _grid
from sparsense.tables.text.rows import GridCells, ListedCells, Rows

# Besides a real character, a delimiter may be one of these.
WHITESPACE = " "
ONE_COLUMN = ""
WHOLE_LINE = "\n"

BAD_QUOTE = -1
TOO_LONG = -2

# What a quote at a cell's start means: nothing; a quoted cell if it closes well; a quoted cell.
_LITERAL, _LENIENT, _STRICT = range(3)


def split_delimited(
    data: bytes | Sequence[Sized],
    delimiter: str,
    *,
    final: bool,
    widest: int | None = None,
    quoted: bool = True,
    runtime: int | None = None,
    by_row: bool = False,
) -> tuple[Rows, int, int]:
    """Return the rows, and the bytes and lines they take. An open quote waits unless ``final``.

    A backslash escapes a quote only where the row cannot be read otherwise, or would have more
    than ``widest`` cells. ``runtime`` names the container runtime whose split lines are to be
    joined; one whose last piece has not come waits too. ``by_row`` rules out the vector kernel.
    """
    text, size = _cut.padded([data] if isinstance(data, bytes) else data)
    settled, cut_short = size, False
    if runtime is not None:
        from sparsense.tables.text.logs import split_lines

        settled, cut_short = split_lines.join(text, size, runtime, final)
    if not quoted or delimiter == WHOLE_LINE:
        quotes = _LITERAL
    else:
        quotes = _STRICT if delimiter in (",", ";") else _LENIENT
    how = text, size, ord(delimiter or "\n"), quotes, 1 << 30 if widest is None else widest, final
    by_row = by_row or delimiter == WHITESPACE or size > LINE_BYTES
    rows, used, passed = (None if by_row else _as_grid(*how)) or _row_by_row(*how)
    if settled < used:
        count = int(rows.ends.searchsorted(settled))
        rows, used, passed = rows.keep(slice(count)), settled, int(rows.lines[count])
    if runtime is not None and cut_short:
        partial = split_lines.are_partial(text, rows.begins, rows.ends, runtime)
        rows.cut_short = np.flatnonzero(partial).tolist()
    return rows, used, passed


def _as_grid(
    text: Bytes, size: int, delimiter: int, quotes: int, widest: int, final: bool
) -> tuple[Rows, int, int] | None:
    quoted = quotes != _LITERAL
    grid = _grid.cut(text, size, delimiter, quoted, quotes == _STRICT, widest, final)
    if grid is None:
        return None
    places, width, filled, lines, begins, ends, passed, bare = grid
    count = len(lines)
    firsts = np.arange(0, count * width, width, dtype=np.int32)
    widths, strays = np.full(count, width, np.int32), np.zeros(count, np.bool_)
    cells = GridCells(places, delimiter, quoted, bare)
    rows = Rows(text, cells, firsts, widths, filled, lines, begins, ends, strays)
    return rows, int(places[-1]) + 1, passed


def _row_by_row(
    text: Bytes, size: int, delimiter: int, quotes: int, widest: int, final: bool
) -> tuple[Rows, int, int]:
    cells, per_row, used, passed = _cut.cut(text, size, delimiter, quotes, widest, final)
    return Rows(text, ListedCells(cells[0], cells[1]), *per_row), used, passed
