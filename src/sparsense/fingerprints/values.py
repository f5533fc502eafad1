"""Hashes of keys and rows that are equal whenever the values are, however they are spelled.

The rule looks at one cell alone, so that two sites agree without exchanging anything.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bools, Words
from sparsense.fingerprints._canonical import chain_hashes, pack_keys
from sparsense.values import span_kernels
from sparsense.values.cells import Spans
from sparsense.values.text_words import spell
from sparsense.values.texts import Texts

# UTF-8 has neither of these bytes. The first stands for a null in a column compared as text.
NULL_TEXT = b"\xff"
_BETWEEN_PARTS = 0xFE
_SHORT_KEYS = np.uint64(8 << 56)  # Words below this hold a key's own bytes.


class ValueRule(NamedTuple):
    """How a column's cells become values: the flags --as-text, --decimal and --round.

    ``typed`` says that the numbers were stored as numbers, so a point is always a decimal mark.
    """

    as_text: bool = False
    mark: str = "."
    places: int | None = None
    typed: bool = False


def hash_rows(columns: Sequence[Spans], rules: Sequence[ValueRule]) -> Words:
    """Return each row's hash, as fingerprints store it."""
    hashes = np.zeros(len(columns[0].starts), np.uint64)
    for cells, rule in zip(columns, rules, strict=True):
        chain_hashes(*cells, rule, hashes)
    return hashes


def key_words(columns: Sequence[Spans], rules: Sequence[ValueRule]) -> Words:
    """Return each row's key as a word, packed as a sketch would pack it, or else hashed."""
    return pack_keys(list(columns), list(rules))


def to_strings(cells: Spans, *, nulls: bool = False) -> Array:
    """Return cells as an array of Python strings. With ``nulls``, `NULL_TEXT` gives None."""
    if not nulls:
        return np.array(_as_strings(cells.texts()), object)
    null = span_kernels.equal(*cells, NULL_TEXT)
    strings = to_strings(cells._replace(stops=np.where(null, cells.starts, cells.stops)))
    strings[null] = None
    return strings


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
        part[short] = _as_strings(Texts.from_lengths(own.sum(axis=1), text[own]))
    return keys, named


def _as_strings(texts: Texts) -> list[str]:
    """A typed table's strings come unchecked. Bytes that are not UTF-8 show as escapes."""
    try:
        return texts.to_list()
    except UnicodeDecodeError:
        data, spans = texts.data.tobytes(), pairwise(texts.offsets.tolist())
        return [data[start:stop].decode(errors="backslashreplace") for start, stop in spans]
