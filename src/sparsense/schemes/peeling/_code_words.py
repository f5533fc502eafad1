"""The default scheme's columns: a key's code word and bucket in each row.

A code word has ``width`` bits, one for each counter of a bucket. It is an invertible mix of the
key, so the signs of a bucket that one key dominates spell out that key.
"""

from typing import NamedTuple

import numpy as np

from sparsense._hashing import GOLDEN, MIX_A, random_words
from sparsense._jit import step
from sparsense._typing import Floats
from sparsense.schemes.peeling._lanes import FLOAT_LANES, add_signed, sum_signed

ROWS = 3
_UNDO_GOLDEN, _UNDO_MIX = (np.uint64(pow(int(factor), -1, 1 << 64)) for factor in (GOLDEN, MIX_A))
_32 = np.uint64(32)


class Table(NamedTuple):
    """A design as kernels see it. Buckets are numbered through all the rows."""

    buckets: int
    width: int
    mask: np.uint64
    half: np.uint64
    spare: np.uint64
    last_key: np.uint64
    salt: np.uint64
    factors: tuple[np.uint64, ...]
    inverses: tuple[np.uint64, ...]


def make_table(buckets: int, width: int, n: int, seed: int) -> Table:
    """Draw the hashes: one salt, and an odd factor for each row."""
    salt, *words = random_words(seed, "peeling", 1 + ROWS)
    factors = tuple(word | np.uint64(1) for word in words)
    return Table(
        buckets=buckets,
        width=width,
        mask=np.uint64((1 << width) - 1),
        half=np.uint64(width // 2),
        spare=np.uint64(width - 32),
        last_key=np.uint64(n - 1),
        salt=salt,
        factors=factors,
        inverses=tuple(np.uint64(pow(int(factor), -1, 1 << 64)) for factor in factors),
    )


@step
def _fold(table: Table, value: np.uint64) -> np.uint64:
    """Cut to ``width`` bits and xor the high half onto the low half, which is its own inverse."""
    value &= table.mask
    return value ^ (value >> table.half)


@step
def _bucket(table: Table, row: int, product: np.uint64) -> int:
    """Pick a bucket by the top bits of a product with a random odd factor."""
    place = (((product & table.mask) >> table.spare) * np.uint64(table.buckets)) >> _32
    return row * table.buckets + np.int64(place)  # type: ignore[return-value]


@step
def place_key(table: Table, row: int, key: np.uint64) -> tuple[int, np.uint64]:
    """Return a key's bucket and code word in one row.

    The word is mixed once more after the bucket is picked, so words that share one are unrelated.
    """
    product = _fold(table, key * GOLDEN + table.salt) * table.factors[row]
    return _bucket(table, row, product), _fold(table, _fold(table, product) * MIX_A)


@step
def place_word(table: Table, row: int, word: np.uint64) -> tuple[int, np.uint64]:
    """Undo `place_key`: return the bucket and the key that a code word belongs to."""
    product = _fold(table, _fold(table, word) * _UNDO_MIX)
    key = (_fold(table, product * table.inverses[row]) - table.salt) * _UNDO_GOLDEN
    return _bucket(table, row, product), key & table.mask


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
