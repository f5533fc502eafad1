"""A block of text cut into rows and cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsense._jit import frozen, kernel, step
from sparsense._typing import Array, Bools, Bytes, Ints
from sparsense.sketches.texts import Texts

# Spare bytes after the text of rows, so that cells can be copied 16 bytes at a time.
PADDING = 16
_LINE_END = re.compile(rb"\r\n?|\n")


@dataclass(frozen=True)
class Rows:
    """Row r has ``widths[r]`` cells from ``firsts[r]`` on; cell c is ``text[starts[c]:stops[c]]``.

    ``filled`` counts a row's cells up to its last one that is not empty, so it is 0 for a blank
    row. A row that cannot be cut has a negative code there, and its raw text as its first cell.
    Cells are numbered in int32, and ``text`` ends with `PADDING`.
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

    def column(self, index: int | Sequence[int]) -> Texts:
        """Return a column, or several interleaved row by row. A short row gives empty text."""
        wanted = np.array(index, np.int64, ndmin=1)
        offsets = np.empty(len(self) * len(wanted) + 1, np.int64)
        return Texts(offsets, _gather(*self._parts, wanted, offsets))

    def equal_to(self, cells: Sequence[str]) -> Bools:
        """Say which rows consist of these cells."""
        wanted = texts_of(*cells)
        return _equal(*self._parts, frozen(wanted.data), wanted.offsets)

    @property
    def _parts(self) -> tuple[Bytes, Array, Array, Array, Array]:
        text, starts, stops = frozen(self.text), frozen(self.starts), frozen(self.stops)
        return text, starts, stops, frozen(self.firsts), frozen(self.widths)

    def row(self, index: int, most: int | None = None) -> list[str]:
        """Return one row's first cells as strings."""
        first = int(self.firsts[index])
        cells = slice(first, first + min(int(self.widths[index]), most or len(self.starts)))
        text = memoryview(self.text.data)
        spans = zip(self.starts[cells].tolist(), self.stops[cells].tolist(), strict=True)
        return [str(text[start:stop], "utf-8", "replace") for start, stop in spans]


@step
def copy_word(source: Bytes, start: int, target: Bytes, at: int) -> np.uint64:
    """Copy eight bytes, and return them as a word. This compiles to one load and one store."""
    word = np.uint64(0)
    for place in range(8):
        word |= np.uint64(source[np.uint64(start + place)]) << np.uint64(8 * place)
    for place in range(8):
        target[np.uint64(at + place)] = word >> np.uint64(8 * place)
    return word


@kernel
def _gather(
    text: Bytes,
    starts: Array,
    stops: Array,
    firsts: Array,
    widths: Array,
    wanted: Ints,
    offsets: Ints,
) -> Bytes:
    """Copy whole words, and let the next cell overwrite the excess: lengths then cost no branch."""
    size = count = offsets[0] = 0
    for row in range(len(firsts)):
        for index in wanted:
            if index < widths[row]:
                cell = np.uint64(firsts[row] + index)
                size += stops[cell] - starts[cell]
            count += 1
            offsets[np.uint64(count)] = size
    out, count = np.empty(size + PADDING, np.uint8), 0
    for row in range(len(firsts)):
        for index in wanted:
            at, end = offsets[np.uint64(count)], offsets[np.uint64(count + 1)]
            start = starts[np.uint64(firsts[row] + index)] if end > at else 0
            count += 1
            while at < end:
                copy_word(text, start, out, at)
                copy_word(text, start + 8, out, at + 8)
                start, at = start + 16, at + 16
    return out[:size]


@kernel
def _equal(
    text: Bytes,
    starts: Array,
    stops: Array,
    firsts: Array,
    widths: Array,
    cells: Bytes,
    offsets: Ints,
) -> Bools:
    equal = np.empty(len(firsts), np.bool_)
    for row in range(len(firsts)):
        # From the end, where a header differs soonest from ids that begin with its own name.
        index, same = widths[row] - 1, widths[row] == len(offsets) - 1
        while same and index >= 0:
            start, stop = starts[firsts[row] + index], stops[firsts[row] + index]
            same = stop - start == offsets[index + 1] - offsets[index]
            while same and stop > start:
                stop -= 1
                same = text[stop] == cells[offsets[index] + stop - start]
            index -= 1
        equal[row] = same
    return equal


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
