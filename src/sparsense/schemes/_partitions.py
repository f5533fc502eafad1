"""What the papers' schemes are built from: a table of partitions of the keys into buckets.

Each partition puts a key in one bucket. A bucket holds the total of its keys, and may also have
*bit tests*: for each bit, the total of the keys that have it set. If one key outweighs the rest of
its bucket, those sums spell it. A key's value is estimated by the median of its buckets' totals.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sparsense._typing import Floats, Ints, Words
from sparsense.schemes._bit_tests import ABSENT, gather, scatter, spell
from sparsense.schemes.design import packed, require

# Keys are hashed in runs with about this many targets. Longer runs leave the processor's cache, and
# shorter ones pay more for Python's overhead.
_RUN_TARGETS = 1 << 16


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
        """Return a row of targets for each word, as `_bit_tests` defines them."""

    @property
    def size(self) -> int:
        """The number of counters."""
        return self.rows * (self.bits + 1)

    @property
    def effective_depth(self) -> int:
        """How many independent buckets a key's median is worth."""
        return self.depth

    def labels(self, words: Words) -> Words:
        """Return the words whose bits are tested."""
        return words

    def runs(self, words: Words) -> Iterator[tuple[slice, Ints]]:
        """Yield the targets of the words, a run at a time."""
        length = max(_RUN_TARGETS // self.depth, 1)
        for start in range(0, len(words), length):
            run = slice(start, start + length)
            yield run, self.locate(packed(words[run]))

    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        """Add weights to these partitions' counters."""
        for run, targets in self.runs(words):
            labels = packed(self.labels(words[run]))
            scatter(counters, self.bits, targets, labels, packed(weights[run]))

    def correlate(self, counters: Floats, words: Words) -> Floats:
        """Apply the adjoint of `add`."""
        sums = np.empty(len(words))
        for run, targets in self.runs(words):
            sums[run] = gather(
                packed(counters), self.bits, targets, packed(self.labels(words[run]))
            )
        return sums

    def totals(self, counters: Floats) -> Floats:
        """Return a view of each bucket's total."""
        return counters[:: self.bits + 1]

    def without(self, totals: Floats, words: Words, values: Floats) -> Floats:
        """Return the totals less what these entries put there."""
        residual = totals.copy()
        for run, targets in self.runs(words):
            scatter(residual, 0, targets, packed(words[run]), -values[run])
        return residual

    def medians(self, lookup: Floats, words: Words) -> Floats:
        """Return the median over each word's buckets, given their `signed_totals`."""
        values = np.empty(len(words))
        for run, targets in self.runs(words):
            values[run] = _row_medians(lookup[targets])
        return values

    def read(
        self, counters: Floats, n: int, zero_level: float, votes: int = 1
    ) -> tuple[Ints, Words]:
        """Return the buckets that spell one of their own keys, and those keys.

        A total of at most ``zero_level`` is an empty bucket, and a key needs ``votes`` buckets.
        """
        buckets = np.flatnonzero(np.abs(self.totals(counters)) > zero_level)
        spelled = spell(packed(counters), self.bits, buckets)
        words, which, counts = np.unique(spelled, return_inverse=True, return_counts=True)
        plausible = np.flatnonzero((counts >= votes) & (words <= np.uint64(n - 1)))
        spelled_by = np.full(self.rows + 1, -1)  # The last entry is for `ABSENT`.
        spelled_by[buckets] = which
        confirmed = np.zeros(self.rows + 1, np.bool_)
        for run, targets in self.runs(words[plausible]):
            own_buckets = targets >> 1
            agree = spelled_by[own_buckets] == plausible[run, None]
            has_votes = agree.sum(axis=1, keepdims=True) >= votes
            confirmed[own_buckets[agree & has_votes]] = True
        return buckets[confirmed[buckets]], spelled[confirmed[buckets]]


def signed_totals(totals: Floats) -> Floats:
    """Return a lookup table from a target to its bucket's total, negated if the target says so.

    `ABSENT` gives infinity, which sorts last.
    """
    lookup = np.empty(2 * len(totals) + 1)
    lookup[:-1:2], lookup[1::2], lookup[ABSENT] = totals, -totals, np.inf
    return lookup


def _row_medians(rows: Floats) -> Floats:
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
