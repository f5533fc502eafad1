"""A block of text cut into rows and cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Ints
from sparsense.sketches._texts import Texts, gather

_LINE_END = re.compile(rb"\r\n?|\n")


@dataclass(frozen=True)
class Rows:
    """Row r has ``widths[r]`` cells from ``firsts[r]`` on; cell c is ``text[starts[c]:stops[c]]``.

    ``filled`` counts a row's cells up to its last one that is not empty, so it is 0 for a blank
    row. A row that cannot be cut has a negative code there, and its raw text as its first cell.
    """

    text: Bytes
    starts: Array
    stops: Array
    firsts: Array
    widths: Array
    filled: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.lines)

    def keep(self, chosen: Bools | Ints | slice) -> "Rows":
        """Return some of the rows."""
        per_row = (part[chosen] for part in (self.firsts, self.widths, self.filled, self.lines))
        return Rows(self.text, self.starts, self.stops, *per_row)

    def column(self, index: int | Ints) -> Texts:
        """Return a column, or several interleaved row by row. A short row gives empty text."""
        index = np.reshape(index, -1)
        present = index < self.widths[:, None]
        cells = np.where(present, self.firsts[:, None] + index, 0).ravel()
        starts = self.starts[cells].astype(np.int64)
        return gather(self.text, starts, (self.stops[cells] - starts) * present.ravel())

    def equal_to(self, cells: Sequence[str]) -> Ints:
        """Return the rows that start with these cells."""
        found = np.flatnonzero(self.widths >= len(cells))
        for index, cell in enumerate(map(str.encode, cells)):
            places = self.firsts[found] + index
            starts = self.starts[places]
            same = np.flatnonzero(self.stops[places] - starts == len(cell))
            for offset, char in enumerate(cell[:100]):
                same = same[self.text[starts[same] + offset] == char]
            found = found[same]
        return found

    def row(self, index: int, most: int | None = None) -> list[str]:
        """Return one row's first cells as strings."""
        first = int(self.firsts[index])
        cells = slice(first, first + min(int(self.widths[index]), most or len(self.starts)))
        text = memoryview(self.text.data)
        spans = zip(self.starts[cells].tolist(), self.stops[cells].tolist(), strict=True)
        return [str(text[start:stop], "utf-8", "replace") for start, stop in spans]


def texts_of(*strings: str) -> Texts:
    """Make a column of strings. ``pyarrow.array`` would import pandas, which is slow."""
    encoded = [string.encode("utf-8", "surrogatepass") for string in strings]
    lengths = np.array(list(map(len, encoded)), np.int64)
    return Texts.from_lengths(lengths, np.frombuffer(b"".join(encoded), np.uint8))


def text_at(texts: Texts, row: int) -> str:
    """Return one string, even if it is not valid UTF-8."""
    return (
        texts.data[texts.offsets[row] : texts.offsets[row + 1]].tobytes().decode(errors="replace")
    )


def matches(texts: Texts, pattern: str, *, raw: bool = False) -> Bools:
    """Say which strings match an RE2 pattern in full; as bytes if ``raw``."""
    import pyarrow as pa
    import pyarrow.compute as pc

    array = texts.to_arrow().view(pa.large_binary()) if raw else texts.to_arrow()
    found = pc.match_substring_regex(array, f"^(?:{pattern})$")
    return np.from_dlpack(found.cast(pa.uint8())).astype(np.bool_)


def quoted(text: str) -> str:
    """Show a user's value in a message."""
    return repr(text[:60]) + "..." * (len(text) > 60)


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
