"""A block of text cut into rows and cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Ints
from sparsense.values import span_kernels
from sparsense.values.cells import Spans
from sparsense.values.texts import Texts

_LINE_END = re.compile(rb"\r\n?|\n")


@dataclass(eq=False, repr=False)
class Rows:
    """Row r has ``widths[r]`` cells, from ``firsts[r]`` on in steps of ``stride``.

    Cell c is ``text[starts[c]:stops[c]]``, and ``grid`` says that the cells lie column by column.
    ``filled`` counts a row's cells up to its last one that is not empty, so it is 0 for a blank
    row. A row that cannot be cut has a negative code there, and its raw text as its first cell.
    It lies from ``begins`` to ``ends``, and ``strays`` marks one whose quotes may not be quotes.
    """

    text: Bytes
    starts: Array
    stops: Array
    firsts: Array
    widths: Array
    filled: Array
    lines: Array
    begins: Array
    ends: Array
    strays: Bools
    stride: int = 1
    grid: bool = False
    first_line: int = 0
    offset: int = 0  # Where the text starts in the decoded stream.
    # For a log whose columns change: the row from which each header holds, and its names.
    headers: Sequence[tuple[int, Sequence[str]]] = ()

    @classmethod
    def of_grid(cls, text: Bytes, cells: Array) -> "Rows":
        """Return plain rows of one width, from their starts and stops by column."""
        (starts, stops), (_, width, count) = cells, cells.shape
        lines, widths = np.arange(count, dtype=np.int32), np.full(count, width, np.int32)
        filled = widths
        if (starts[-1] == stops[-1]).any():
            filled = ((starts != stops) * np.arange(1, width + 1, dtype=np.int32)[:, None]).max(0)
        per_row = lines, widths, filled, lines, starts[0], stops[-1], np.zeros(count, np.bool_)
        return cls(text, starts.ravel(), stops.ravel(), *per_row, stride=count, grid=True)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def extremes(self) -> tuple[int, int]:
        """The least and the greatest width."""
        widths = self.widths[:1] if self.grid else self.widths
        return int(widths.min(initial=1 << 30)), int(widths.max(initial=0))

    def keep(self, chosen: Bools | Ints | slice) -> "Rows":
        """Return some of the rows."""
        per_row = ("firsts", "widths", "filled", "lines", "begins", "ends", "strays")
        kept = {name: getattr(self, name)[chosen] for name in per_row}
        return replace(self, grid=False, **kept)

    def spans(self, index: int) -> Spans:
        """Return a column. A short row gives an empty cell."""
        if self.grid and index < self.widths[0]:
            cells = slice(index * self.stride, (index + 1) * self.stride)
            return Spans(self.text, self.starts[cells], self.stops[cells])
        picked = span_kernels.pick(
            self.starts, self.stops, self.firsts, self.widths, index, self.stride
        )
        return Spans(self.text, *picked)

    def whole_lines(self) -> Spans:
        """Return each row as it is written, without the spaces around it."""
        return Spans(self.text, *span_kernels.trim(self.text, self.begins, self.ends))

    def column(self, index: int | Sequence[int]) -> Texts:
        """Copy a column, or several interleaved row by row."""
        wanted = np.array(index, np.int32, ndmin=1)
        present = wanted < self.widths[:, None]
        cells = ((self.firsts[:, None] + wanted * self.stride) * present).ravel()
        starts, stops = (ends[cells] * present.ravel() for ends in (self.starts, self.stops))
        return Spans(self.text, starts, stops).texts()

    def row(self, index: int, most: int | None = None) -> list[str]:
        """Return one row's first cells as strings."""
        first = int(self.firsts[index])
        count = min(int(self.widths[index]), most or len(self.starts))
        cells = slice(first, first + count * self.stride, self.stride)
        text = memoryview(self.text.data)
        spans = zip(self.starts[cells].tolist(), self.stops[cells].tolist(), strict=True)
        return [str(text[start:stop], "utf-8", "replace") for start, stop in spans]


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
