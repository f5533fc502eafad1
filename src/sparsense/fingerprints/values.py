"""Hashes of cells, keys and rows that are equal whenever the values are, however they are spelled.

The rule looks at one cell alone, so that two sites agree without meeting.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Words
from sparsense.fingerprints._canonical import hash_cells, pack_keys
from sparsense.sketches.text_words import spell
from sparsense.sketches.texts import gather

TYPED, NULL = 1, 2
PADDING = 8
_SHORT_KEYS = np.uint64(8 << 56)


class ValueRule(NamedTuple):
    """How a column's cells become values: the flags --as-text, --decimal and --round."""

    as_text: bool = False
    mark: str = "."
    places: int | None = None


class Cells(NamedTuple):
    """A column as int32 spans of UTF-8, with `PADDING` bytes after the last.

    ``kinds`` marks with `TYPED` each cell that was stored as a number, and with `NULL` each null.
    """

    text: Bytes
    starts: Array
    stops: Array
    kinds: Bytes

    def take(self, rows: Array | slice) -> "Cells":
        """Choose rows, without copying their text."""
        return Cells(self.text, self.starts[rows], self.stops[rows], self.kinds[rows])

    def to_list(self) -> list[str]:
        """Return the cells as they were written."""
        return gather(self.text, self.starts, self.stops - self.starts).to_list()


def hash_rows(columns: Sequence[Cells], rules: Sequence[ValueRule], hashes: Words) -> Words:
    """Hash the columns in turn into ``hashes``, which has one or more lanes of a seed a row."""
    for cells, rule in zip(columns, rules, strict=True):
        hash_cells(cells, rule, np.atleast_2d(hashes))
    return hashes


def key_words(columns: Sequence[Cells], rules: Sequence[ValueRule]) -> Words:
    """Return each row's key as a word, packed as a sketch would pack it, or else hashed."""
    return pack_keys(list(columns), list(rules))


def spell_keys(words: Words) -> tuple[list[list[str]], Bools]:
    """Return the parts of each key that was packed, and which those are. Others are ``#hex``."""
    texts, named = spell(words)
    keys = texts[:, None].tolist()
    short = np.flatnonzero(words < _SHORT_KEYS)
    for place, word in zip(short.tolist(), words[short].tolist(), strict=True):
        parts = word.to_bytes(8, "little")[: word >> 56].replace(b"\xff", b"").split(b"\xfe")
        keys[place] = [part.decode(errors="replace") for part in parts]
    return keys, named
