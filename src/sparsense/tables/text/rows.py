"""A block of text cut into rows and cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Ints
from sparsense.tables.text import _grid
from sparsense.values import span_kernels
from sparsense.values.cells import Spans
from sparsense.values.texts import Texts

_LINE_END = re.compile(rb"\r\n?|\n")
# In shorter rows, several cells of a column share a cache line, and copying them would not pay.
_WIDE_ROW_BYTES = 64
_PER_ROW = ("firsts", "widths", "filled", "lines", "begins", "ends", "strays")


class ListedCells(NamedTuple):
    """Cells that were cut row by row. Cell c is ``text[starts[c]:stops[c]]``."""

    starts: Array
    stops: Array

    def pick(self, text: Bytes, firsts: Array, widths: Array, index: int) -> Spans:
        """Return cell ``index`` of some rows. A short row gives an empty cell."""
        return Spans(text, *span_kernels.pick(self.starts, self.stops, firsts, widths, index))


class GridCells(NamedTuple):
    """Cells of rows of one width. Cell c lies between ``places[c]`` and ``places[c + 1]``.

    It still has its padding and quotes, which are only dropped from the cells that are picked.
    """

    places: Array
    delimiter: int
    quoted: bool
    bare: bool  # Whether it is sure that no cell has any.

    def pick(self, text: Bytes, firsts: Array, widths: Array, index: int) -> Spans:
        """Return cell ``index`` of some rows. A short row gives an empty cell."""
        if not len(widths) or index >= widths[0]:
            return Spans(text, *np.zeros((2, len(firsts)), np.int32))
        picked = _grid.pick(text, self.places, firsts, index, self.delimiter, self.quoted)
        return Spans(text, *picked)


@dataclass(eq=False, repr=False)
class Rows:
    """Row r has ``widths[r]`` of the ``cells``, from number ``firsts[r]`` on.

    ``filled`` counts a row's cells up to its last one that is not empty, so it is 0 for a blank
    row. A row that cannot be cut has a negative code there, and its raw text as its first cell.
    A row lies from ``begins`` to ``ends`` in the text, and starts ``lines`` lines after
    ``first_line``. ``strays`` marks one whose quotes may have swallowed other rows.
    """

    text: Bytes
    cells: ListedCells | GridCells
    firsts: Array
    widths: Array
    filled: Array
    lines: Array
    begins: Array
    ends: Array
    strays: Bools
    first_line: int = 0
    offset: int = 0  # Where the text starts in the decoded stream.
    # For a log whose columns change: the row from which each header holds, and its names.
    headers: Sequence[tuple[int, Sequence[str]]] = ()
    cut_short: Sequence[int] = ()  # The rows that are split lines whose last piece never came.
    _picked: dict[int, Spans] = field(init=False, default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def is_grid(self) -> bool:
        """Whether all rows are known to be well formed and of one width."""
        return isinstance(self.cells, GridCells)

    @property
    def has_blanks(self) -> bool:
        """Whether any row has no filled cell."""
        return int(np.count_nonzero(self.filled)) < len(self)

    @property
    def extremes(self) -> tuple[int, int]:
        """The least and the greatest width."""
        widths = self.widths[:1] if self.is_grid else self.widths
        return int(widths.min(initial=1 << 30)), int(widths.max(initial=0))

    def keep(self, chosen: Bools | Ints | slice) -> "Rows":
        """Return some of the rows, which must be chosen in order."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in _PER_ROW})

    def prepare(self, indices: Sequence[int]) -> None:
        """Say which columns will be asked for. If they are few of many, they are copied out."""
        cells, width = self.cells, self._full_width
        wanted = sorted({index for index in indices if 0 <= index < width})
        if not isinstance(cells, GridCells):
            return
        if 0 < 2 * len(wanted) <= width and cells.places[-1] > _WIDE_ROW_BYTES * len(self):
            columns = np.array(wanted, np.int32)
            text, bounds = _grid.copy_columns(
                self.text, cells.places, width, columns, cells.delimiter, cells.quoted
            )
            self._picked |= {
                at: Spans(text, *ends) for at, ends in zip(wanted, bounds, strict=True)
            }

    def in_place(self, index: int) -> Spans:
        """Return a column whose text is that of the rows."""
        picked = self.spans(index)
        if picked.text is self.text:
            return picked
        return self.cells.pick(self.text, self.firsts, self.widths, index)

    def spans(self, index: int) -> Spans:
        """Return a column. A short row gives an empty cell."""
        if index in self._picked:
            return self._picked[index]
        cells = self.cells
        if isinstance(cells, GridCells) and cells.bare and index < self._full_width:
            picked = Spans(self.text, *_grid.pick_bare(cells.places, self._full_width, index))
        else:
            picked = cells.pick(self.text, self.firsts, self.widths, index)
        return self._picked.setdefault(index, picked)

    @property
    def _full_width(self) -> int:
        """The width of a grid that still has all its rows, or else 0."""
        if not (isinstance(self.cells, GridCells) and len(self)):
            return 0
        width = int(self.widths[0])
        return width if len(self) * width == len(self.cells.places) - 1 else 0

    def whole_lines(self, chosen: Ints | slice = slice(None)) -> Spans:
        """Return the rows as they are written, without the spaces around them."""
        bounds = span_kernels.trim(self.text, self.begins[chosen], self.ends[chosen])
        return Spans(self.text, *bounds)

    def _numbered(self, cells: Array) -> Spans:
        """Return cells by their numbers, and an empty one for -1."""
        cells = cells.astype(np.int32, copy=False)
        return self.cells.pick(self.text, cells, np.ones(len(cells), np.int32), 0)

    def column(self, index: int | Sequence[int]) -> Texts:
        """Copy a column, or several interleaved row by row."""
        wanted = np.array(index, np.int32, ndmin=1)
        cells = np.where(wanted < self.widths[:, None], self.firsts[:, None] + wanted, -1)
        return self._numbered(cells.ravel()).texts()

    def as_strings(self, most: int) -> list[list[str]]:
        """Return each row's first ``most`` cells. This is for a few rows only."""
        counts = np.minimum(self.widths, most)
        ends = counts.cumsum()
        cells = np.arange(counts.sum()) + np.repeat(self.firsts - (ends - counts), counts)
        _, starts, stops = self._numbered(cells)
        text = memoryview(self.text.data)
        spans = zip(starts.tolist(), stops.tolist(), strict=True)
        strings = [str(text[start:stop], "utf-8", "replace") for start, stop in spans]
        bounds = zip((ends - counts).tolist(), ends.tolist(), strict=True)
        return [strings[first:end] for first, end in bounds]

    def row(self, index: int, most: int = 1 << 30) -> list[str]:
        """Return one row's first cells as strings."""
        return self.keep(slice(index, index + 1)).as_strings(most)[0]


def whole_lines(data: bytes) -> int:
    """Return where the last line that is surely whole ends. A last CR may be half of a CRLF."""
    end = data.rfind(b"\n") + 1
    return data.rfind(b"\r", end, len(data) - 1) + 1 or end


def complete(data: bytes, *, final: bool) -> bytes:
    """Return the whole lines. At the end of a file that is all of them, with a last line end."""
    if not final:
        return data[: whole_lines(data)]
    return data if data[-1:] in (b"", b"\n") else data + b"\n"


def after_lines(data: bytes, count: int) -> tuple[int, int]:
    """Return the offset after ``count`` lines, or after as many as there are, and that number."""
    end = passed = 0
    for passed, found in zip(range(1, count + 1), _LINE_END.finditer(data), strict=False):  # noqa: B007
        end = found.end()
    return end, passed
