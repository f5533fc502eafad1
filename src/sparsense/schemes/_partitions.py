"""What the papers' schemes are built from: a stack of partitions of the keys into buckets."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sparsense._typing import Floats, Ints, Words
from sparsense.schemes._bit_tests import ABSENT, gather, scatter, spell
from sparsense.schemes.design import packed, require

# Keys are placed in runs of about this many places, which stay in the processor's cache.
_RUN_PLACES = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Partitions(ABC):
    """``depth`` partitions, whose buckets are numbered in turn and test ``bits`` bits each.

    Making one allocates nothing, so it can state the size of a design that would never fit.
    """

    # True if a key's bucket is as random as any other, so that the others show what noise it has.
    exchangeable: ClassVar[bool] = False

    depth: int
    bits: int = 0

    def check(self) -> None:
        """Refuse a stored geometry whose hashes would outweigh its counters."""
        require(1 <= self.depth <= self.rows, "it has no buckets")
        require(self.depth <= 4096 + 16 * self.rows // self.depth, "it has too many partitions")

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of buckets in all."""

    @abstractmethod
    def locate(self, words: Words) -> Ints:
        """Return a row of places for each word, with any `ABSENT` ones last."""

    @property
    def size(self) -> int:
        """The number of counters."""
        return self.rows * (self.bits + 1)

    @property
    def sure_readings(self) -> int:
        """How many independent readings a key's median is worth."""
        return self.depth

    def labels(self, words: Words) -> Words:
        """Return the words whose bits are tested."""
        return words

    def runs(self, words: Words) -> Iterator[tuple[slice, Ints]]:
        """Yield the places of the words, a run at a time."""
        length = max(_RUN_PLACES // self.depth, 1)
        for start in range(0, len(words), length):
            run = slice(start, start + length)
            yield run, self.locate(packed(words[run]))

    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        """Add weights to these partitions' counters."""
        for run, places in self.runs(words):
            labels = packed(self.labels(words[run]))
            scatter(counters, self.bits, places, labels, packed(weights[run]))

    def correlate(self, counters: Floats, words: Words) -> Floats:
        """Apply the adjoint of `add`."""
        sums = np.empty(len(words))
        for run, places in self.runs(words):
            sums[run] = gather(packed(counters), self.bits, places, packed(self.labels(words[run])))
        return sums

    def totals(self, counters: Floats) -> Floats:
        """Return a view of each bucket's total."""
        return counters[:: self.bits + 1]

    def without(self, totals: Floats, words: Words, values: Floats) -> Floats:
        """Return the totals less what these entries put there."""
        residual = totals.copy()
        for run, places in self.runs(words):
            scatter(residual, 0, places, packed(words[run]), -values[run])
        return residual

    def medians(self, lookup: Floats, words: Words) -> Floats:
        """Return the median of each word's readings, given the `readings` of the totals."""
        values = np.empty(len(words))
        for run, places in self.runs(words):
            values[run] = _middle(lookup[places])
        return values

    def read(self, counters: Floats, n: int, quiet: float, votes: int = 1) -> tuple[Ints, Words]:
        """Return the buckets that spell one of their own keys, and those keys.

        A total of at most ``quiet`` is an empty bucket, and a key needs ``votes`` buckets.
        """
        buckets = np.flatnonzero(np.abs(self.totals(counters)) > quiet)
        spelled = spell(packed(counters), self.bits, buckets)
        words, which, counts = np.unique(spelled, return_inverse=True, return_counts=True)
        plausible = np.flatnonzero((counts >= votes) & (words <= np.uint64(n - 1)))
        speaker = np.full(self.rows + 1, -1)  # The last entry answers for an absent place.
        speaker[buckets] = which
        own = np.zeros(self.rows + 1, np.bool_)
        for run, places in self.runs(words[plausible]):
            homes = places >> 1
            agree = speaker[homes] == plausible[run, None]
            own[homes[agree & (agree.sum(axis=1, keepdims=True) >= votes)]] = True
        return buckets[own[buckets]], spelled[own[buckets]]


def readings(totals: Floats) -> Floats:
    """Return what a key reads at each place: its bucket's total, negated or not, or infinity."""
    lookup = np.empty(2 * len(totals) + 1)
    lookup[:-1:2], lookup[1::2], lookup[ABSENT] = totals, -totals, np.inf
    return lookup


def _middle(rows: Floats) -> Floats:
    """Sort each row, and return the median of its finite values, or 0 if it has none.

    Of two middle values this takes the one nearer zero, which keeps whole numbers whole.
    """
    rows.sort(axis=1)
    slots = rows.shape[1]
    if np.isfinite(rows[:, -1]).all():
        low, high = rows[:, (slots - 1) // 2], rows[:, slots // 2]
    else:
        counts, keys = np.isfinite(rows).sum(axis=1), np.arange(len(rows))
        low, high = (np.where(counts, rows[keys, (counts - less) // 2], 0.0) for less in (1, 0))
    return np.where(np.abs(low) <= np.abs(high), low, high) + 0.0
