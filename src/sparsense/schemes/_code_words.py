"""The default scheme's columns: a key's code word and bucket in each row.

A code word has ``width`` bits, one for each counter of a bucket. It is an invertible mix of the
key, so the signs of a bucket that one key dominates spell out that key.
"""

from typing import NamedTuple

import numpy as np

from sparsense._hashing import GOLDEN, MIX_A, MIX_B
from sparsense._jit import step
from sparsense._typing import Floats
from sparsense.schemes._lanes import FLOAT_LANES, add_signed, sum_signed

ROWS = 3
_UNDO_GOLDEN, _UNDO_A, _UNDO_B = (
    np.uint64(pow(int(factor), -1, 1 << 64)) for factor in (GOLDEN, MIX_A, MIX_B)
)
_32 = np.uint64(32)


class Table(NamedTuple):
    """A design as kernels see it. Buckets are numbered through all the rows."""

    buckets: int
    width: int
    mask: np.uint64
    half: np.uint64
    last_key: np.uint64
    salts: tuple[np.uint64, ...]


@step
def code_word(table: Table, row: int, key: np.uint64) -> np.uint64:
    """Mix a key into its code word for one row."""
    word = (key * GOLDEN + table.salts[row]) & table.mask
    word = ((word ^ (word >> table.half)) * MIX_A) & table.mask
    word = ((word ^ (word >> table.half)) * MIX_B) & table.mask
    return word ^ (word >> table.half)


@step
def key_of(table: Table, row: int, word: np.uint64) -> np.uint64:
    """Undo `code_word`. Folding the high half onto the low half is its own inverse."""
    word = ((word ^ (word >> table.half)) * _UNDO_B) & table.mask
    word = ((word ^ (word >> table.half)) * _UNDO_A) & table.mask
    return (((word ^ (word >> table.half)) - table.salts[row]) * _UNDO_GOLDEN) & table.mask


@step
def bucket_of(table: Table, row: int, word: np.uint64) -> int:
    """Pick a word's bucket from all of its bits, so words that share one stay uncorrelated."""
    place = (((word * GOLDEN) >> _32) * np.uint64(table.buckets)) >> _32
    return row * table.buckets + np.int64(place)  # type: ignore[return-value]


@step
def add_word(table: Table, counters: Floats, bucket: int, word: np.uint64, weight: float) -> None:
    """Give each counter of a bucket ``+weight`` or ``-weight`` by its bit of the word."""
    for lane in range(0, table.width, FLOAT_LANES):
        add_signed(counters, bucket * table.width + lane, word >> np.uint64(lane), weight)


@step
def dot_word(table: Table, counters: Floats, bucket: int, word: np.uint64) -> float:
    """Return the inner product of a bucket with a word's signs."""
    total = 0.0
    for lane in range(0, table.width, FLOAT_LANES):
        total += sum_signed(counters, bucket * table.width + lane, word >> np.uint64(lane))
    return total
