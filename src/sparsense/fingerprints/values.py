"""Hashes of cells, keys and rows that are equal whenever the values are, however they are spelled.

The rule looks at one cell alone, so that two sites agree without meeting.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Words
from sparsense.fingerprints._canonical import hash_cells, pack_keys
from sparsense.values.text_words import spell
from sparsense.values.texts import Texts, gather

TYPED, NULL = 1, 2
PADDING = 16
_BETWEEN_PARTS = 0xFE
_SHORT_KEYS = np.uint64(8 << 56)


class ValueRule(NamedTuple):
    """How a column's cells become values: the flags --as-text, --decimal and --round."""

    as_text: bool = False
    mark: str = "."
    places: int | None = None


class Cells(NamedTuple):
    """A column as contiguous int32 spans of UTF-8, with `PADDING` bytes after the last.

    ``kinds`` marks with `TYPED` each cell that was stored as a number, and with `NULL` each null.
    """

    text: Bytes
    starts: Array
    stops: Array
    kinds: Bytes

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        """Encode Python strings."""
        padded = Texts.from_list([*texts, " " * PADDING])
        bounds = padded.offsets[:-1].astype(np.int32)
        return cls(padded.data, bounds[:-1], bounds[1:], np.zeros(len(texts), np.uint8))

    def take(self, rows: Array) -> "Cells":
        """Choose rows, without copying their text."""
        return Cells(self.text, self.starts[rows], self.stops[rows], self.kinds[rows])

    def to_list(self) -> list[str]:
        """Return the cells as they were written."""
        return _decoded(gather(self.text, self.starts, self.stops - self.starts))


def hash_rows(columns: Sequence[Cells], rules: Sequence[ValueRule]) -> Words:
    """Return each row's hash, as fingerprints store it."""
    hashes = np.zeros((1, len(columns[0].starts)), np.uint64)
    for cells, rule in zip(columns, rules, strict=True):
        hash_cells(cells, rule, hashes, False)
    return hashes.ravel()


def quick_hashes(columns: Sequence[Cells], rules: Sequence[ValueRule], lanes: Words) -> None:
    """Hash the columns in turn into one or more lanes, which start as random seeds.

    This is twice as quick as `hash_rows` on short cells. It may change, so never store it.
    """
    for cells, rule in zip(columns, rules, strict=True):
        hash_cells(cells, rule, np.atleast_2d(lanes), True)


def key_words(columns: Sequence[Cells], rules: Sequence[ValueRule]) -> Words:
    """Return each row's key as a word, packed as a sketch would pack it, or else hashed."""
    return pack_keys(list(columns), list(rules))


def spell_keys(words: Words, size: int) -> tuple[Array, Bools]:
    """Return keys of ``size`` parts, with a row a part, and which were packed and so came back.

    The others have ``#`` and their word in hex as their first part.
    """
    keys = np.full((size, len(words)), "", object)
    keys[0], named = spell(words)
    short = np.flatnonzero(words < _SHORT_KEYS)
    text = words[short].view(np.uint8).reshape(-1, 8)
    inside = np.arange(8) < text[:, 7:]
    part_of = np.cumsum(text == _BETWEEN_PARTS, axis=1)
    for number, part in enumerate(keys):
        own = inside & (part_of == number) & (text < _BETWEEN_PARTS)
        part[short] = _decoded(Texts.from_lengths(own.sum(axis=1), text[own]))
    return keys, named


def _decoded(texts: Texts) -> list[str]:
    """A typed table's strings come unchecked. Bytes that are not UTF-8 show as escapes."""
    try:
        return texts.to_list()
    except UnicodeDecodeError:
        data, spans = texts.data.tobytes(), pairwise(texts.offsets.tolist())
        return [data[start:stop].decode(errors="backslashreplace") for start, stop in spans]
