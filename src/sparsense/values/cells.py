"""A column of text that still lies where it was read, and helpers for cells of text.

`Spans` points into a block of a file without copying it. `Texts` is the same strings copied end to
end, as Arrow and the sketches take them.
"""

from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Ints
from sparsense.values import span_kernels
from sparsense.values.texts import Texts

# Kernels load whole words and vectors, so this many bytes must be readable after every cell.
PADDING = 64


class Spans(NamedTuple):
    """A column whose cell i is ``text[starts[i]:stops[i]]``, with `PADDING` bytes after it."""

    text: Bytes
    starts: Array
    stops: Array

    @classmethod
    def of(cls, texts: Texts) -> "Spans":
        """Copy some strings."""
        first, last = texts.offsets[0], texts.offsets[-1]
        text = np.concatenate([texts.data[first:last], np.zeros(PADDING, np.uint8)])
        offsets = (texts.offsets - first).astype(np.int32)
        return cls(text, offsets[:-1], offsets[1:])

    @property
    def empty(self) -> Bools:
        """Which cells are empty."""
        return np.asarray(self.starts == self.stops)

    def take(self, rows: Ints) -> "Spans":
        """Return some of the cells."""
        return Spans(self.text, self.starts.take(rows), self.stops.take(rows))

    def spans(self) -> "Spans":
        """Return the column itself, as the other types of column return their spelling."""
        return self

    def texts(self) -> Texts:
        """Copy the cells end to end."""
        return Texts(*span_kernels.gather(*self)[:2])

    def at(self, row: int) -> str:
        """Return one cell, even if it is not valid UTF-8."""
        return self.text[self.starts[row] : self.stops[row]].tobytes().decode(errors="replace")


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
    return repr(text) if len(text) <= 60 else f"{text[:60]!r}..."
