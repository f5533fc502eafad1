"""The bounded table that remembers the text of the heaviest hashed keys.

It is a weighted summary of Misra and Gries (1982): when more than ``capacity`` keys compete, all
give up the same amount, and those left with nothing go. That stays true through any order of merges
(Agarwal and others, 2012), so a key with more than 1/capacity of the absolute weight is always kept.
"""

from dataclasses import dataclass

import numpy as np

from sparsense._hashing import GOLDEN
from sparsense._jit import frozen, kernel
from sparsense._typing import Floats, Ints, Words
from sparsense.sketches._text_words import HASHED
from sparsense.sketches._texts import NO_TEXTS, Texts


@dataclass(frozen=True)
class Names:
    """Hashed words in ascending order, each with its text and a lower bound on its weight."""

    words: Words
    weights: Floats
    texts: Texts

    @classmethod
    def of(cls, words: Words, weights: Floats, texts: Texts, capacity: int) -> "Names":
        """Summarise a batch."""
        words, weights = frozen(words), frozen(weights)
        rows, toll = _contenders(words, weights, capacity)
        rows, totals = _totals(words, weights, rows)
        toll = max(toll, _toll(totals, capacity))
        kept = np.flatnonzero(totals > toll)
        kept = kept[np.argsort(words[rows[kept]])]
        return cls(words[rows[kept]], totals[kept] - toll, texts.take(rows[kept]))

    def __len__(self) -> int:
        return len(self.words)

    def merge(self, other: "Names", capacity: int) -> "Names":
        """Summarise the two streams together."""
        if not len(self) or not len(other):
            return self if len(self) else other
        words, weights = np.append(self.words, other.words), np.append(self.weights, other.weights)
        return Names.of(words, weights, self.texts.join(other.texts), capacity)

    def scale(self, factor: float) -> "Names":
        """Summarise the stream with every weight multiplied."""
        return Names(self.words, self.weights * abs(factor), self.texts)

    def find(self, words: Words) -> tuple[Ints, Texts]:
        """Return the positions of the words that have a name here, and those names."""
        if not len(self):
            return np.zeros(0, np.int64), NO_TEXTS
        places = np.minimum(np.searchsorted(self.words, words), len(self) - 1)
        known = np.flatnonzero(self.words[places] == words)
        return known, self.texts.take(places[known])


NO_NAMES = Names(np.zeros(0, np.uint64), np.zeros(0), NO_TEXTS)


def name_capacity(k: int) -> int:
    """Return how many names a sketch for k keys holds."""
    return max(1000, 10 * k)


def _toll(totals: Floats, capacity: int) -> float:
    """Return the least amount that leaves at most ``capacity`` of the totals positive."""
    if np.count_nonzero(totals) <= capacity:
        return 0.0
    return float(np.partition(totals, -capacity - 1)[-capacity - 1])


def _contenders(words: Words, weights: Floats, capacity: int) -> tuple[Ints, float]:
    """Return the rows of hashed keys that may outweigh a first toll, and that toll.

    Summing into shared cells needs no probing and no branch, so it is far cheaper than summing by
    key. The toll is fair: more than ``capacity`` cells each give up at least that much.
    """
    cells = np.zeros(1 << (16 * min(capacity, len(words))).bit_length())
    _fill_cells(words, weights, cells)
    toll = _toll(cells[cells > 0], capacity)
    return _rows_above(words, cells, toll), toll


@kernel
def _fill_cells(words: Words, weights: Floats, cells: Floats) -> None:
    mask = np.uint64(len(cells) - 1)
    for row in range(len(words)):
        cells[words[row] & mask] += abs(weights[row]) * (words[row] >= HASHED)


@kernel
def _rows_above(words: Words, cells: Floats, toll: float) -> Ints:
    mask = np.uint64(len(cells) - 1)
    rows = np.empty(len(words), np.int64)
    count = 0
    for row in range(len(words)):
        rows[np.uint64(count)] = row
        count += (cells[words[row] & mask] > toll) & (words[row] >= HASHED)
    return rows[:count]


@kernel
def _totals(words: Words, weights: Floats, rows: Ints) -> tuple[Ints, Floats]:
    """Group the chosen rows by word, into each group's first row and its absolute weight."""
    bits = 1
    while 1 << bits < 2 * len(rows):
        bits += 1
    groups = np.zeros(1 << bits, np.int32)  # Open addressing; 0 is a free slot.
    firsts, seen = np.empty(len(rows) + 1, np.int64), np.empty(len(rows) + 1, np.uint64)
    totals = np.empty(len(rows) + 1, np.float64)
    count = 1
    for row in rows:
        word = words[row]
        slot = np.int64((word * GOLDEN) >> np.uint64(64 - bits))
        while groups[slot] and seen[groups[slot]] != word:
            slot = (slot + 1) & (len(groups) - 1)
        if not groups[slot]:
            groups[slot], firsts[count], seen[count], totals[count] = count, row, word, 0.0
            count += 1
        totals[groups[slot]] += abs(weights[row])
    return firsts[1:count], totals[1:count]
