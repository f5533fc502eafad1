"""The bounded table that remembers the text of the heaviest hashed keys.

It is a weighted Misra-Gries summary: when more than ``capacity`` keys compete, all pay the same
toll, and those left with nothing go. Each toll takes more than ``capacity`` times itself out of the
total, so in any order of merges a key with 1/capacity of the absolute weight is kept.
"""

from dataclasses import dataclass

import numpy as np

from sparsense._jit import frozen, kernel
from sparsense._typing import Bools, Floats, Ints, Words
from sparsense.sketches.text_words import HASHED
from sparsense.sketches.texts import NO_TEXTS, Texts


@dataclass(frozen=True)
class Names:
    """Hashed words in ascending order, each with its text and a lower bound on its weight."""

    words: Words
    weights: Floats
    texts: Texts

    @classmethod
    def of(
        cls,
        words: Words,
        weights: Floats,
        texts: Texts,
        capacity: int,
        combined: tuple[Words, Floats] | None = None,
    ) -> "Names":
        """Summarise a batch. ``combined`` is a shorter one with the same absolute weights."""
        some_words, sums = combined or (words, weights)
        kept, totals = _heaviest(frozen(some_words), frozen(sums), capacity)
        if not len(kept):
            return NO_NAMES
        return cls(kept, totals, texts.take(first_rows(frozen(words), frozen(kept))))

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
    totals = totals[totals > 0]
    if len(totals) <= capacity:
        return 0.0
    return float(np.partition(totals, -capacity - 1)[-capacity - 1])


def _heaviest(words: Words, weights: Floats, capacity: int) -> tuple[Words, Floats]:
    """Return the hashed words that outweigh the toll, in order, with what each has left.

    Summing into shared cells needs no probing and no branch, so a first toll is set that way and
    only what survives it is summed by word. It is fair: more than ``capacity`` cells each pay it.
    """
    cells = np.zeros(1 << min(32 * capacity, len(words)).bit_length())
    _fill_cells(words, weights, cells)
    toll = _toll(cells, capacity)
    rows = np.flatnonzero(_above(words, cells, toll))
    survivors, groups = np.unique(words[rows], return_inverse=True)
    totals = np.bincount(groups, np.abs(weights[rows]), len(survivors)).astype(np.float64)
    toll = max(toll, _toll(totals, capacity))
    return survivors[totals > toll], totals[totals > toll] - toll


@kernel
def _fill_cells(words: Words, weights: Floats, cells: Floats) -> None:
    mask = np.uint64(len(cells) - 1)
    for row in range(len(words)):
        cells[words[row] & mask] += abs(weights[row]) * (words[row] >= HASHED)


@kernel
def _above(words: Words, cells: Floats, toll: float) -> Bools:
    mask = np.uint64(len(cells) - 1)
    above = np.empty(len(words), np.bool_)
    for row in range(len(words)):
        above[row] = (cells[words[row] & mask] > toll) & (words[row] >= HASHED)
    return above


@kernel
def first_rows(words: Words, wanted: Words) -> Ints:
    """Return the first row of each wanted hash, or -1. They are in ascending order.

    Hashes are spread evenly, so their top bits index a table of how many are still sought and where
    those begin. Nearly every row is passed over at the first look.
    """
    bits = 1
    while 1 << bits < 64 * len(wanted) and 1 << bits < max(2 * len(wanted), 1 << 17):
        bits += 1
    shift, one = np.uint64(64 - bits), np.uint64(1)
    sought, begins = np.zeros(1 << bits, np.int32), np.empty(1 << bits, np.int32)
    rows, left = np.empty(len(wanted), np.int64), len(wanted)
    for place in range(len(wanted) - 1, -1, -1):
        cell = wanted[place] << one >> shift
        sought[cell] += 1
        begins[cell], rows[place] = place, -1
    for row in range(len(words)):
        word = words[row]
        cell = word << one >> shift
        if sought[cell]:
            place = begins[cell]
            while place + 1 < len(wanted) and wanted[place] < word:
                place += 1
            if wanted[place] == word and rows[place] < 0:
                rows[place] = row
                sought[cell] -= 1
                left -= 1
                if not left:
                    break
    return rows
