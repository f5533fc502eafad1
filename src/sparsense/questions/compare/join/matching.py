"""Matches two tables' rows by their hashes: a hash join, a few partitions at a time.

A row's record has four words: 88 bits of its key's hash, its number, the sum of its cells' hashes,
and a second sum in which each column's hash has a weight of its own. Among 10^9 keys a side, two
share those 88 bits in one comparison of 10^8, and a changed row is missed once in 10^18 changes.

If one cell of a row changed, the second sum moved by that column's weight times what the first
did. This names the column, as a syndrome locates a single error, so the row need not be read again
unless it is shown.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sparsense._hashing import random_words
from sparsense._threads import in_order, thread_count
from sparsense._typing import Ints, Words
from sparsense.questions.compare.join._records import Groups, make_records
from sparsense.questions.compare.join.spill import GROUP_BYTES, Spill, ranges
from sparsense.questions.compare.outcome import ADDED, CHANGED, REMOVED

__all__ = ["CHANGED_SEVERAL", "RECORD_WORDS", "RowMatching", "column_weights", "make_records"]

RECORD_WORDS = 4
CHANGED_SEVERAL = 3  # A changed row in which more than one cell differs.
# The records of all threads' partitions together. It limits threads where one key has many rows.
_MAX_BUSY_BYTES = 16 << 20
_ROW_MASK = (1 << 40) - 1
_EXAMPLES = 3

Pair = tuple[Spill, Spill]


def column_weights(count: int) -> Words:
    """Return the weight of each column outside the key. They are odd, so no bit is lost."""
    return random_words(0, "compare weights", count) | np.uint64(1)


class _Unequal(NamedTuple):
    """The keys of a range of partitions, but for those that have one equal row on each side."""

    groups: Groups
    parts: tuple[int, int]
    counts: Ints  # Of each key's rows, by side.
    rows: Ints  # Each key's first row, by side.
    columns: Ints  # The one column that changed, or the number of columns if several did.


class RowMatching:
    """Counts the rows that differ, and lists those to read again as (row, rank) in ``marks``.

    A rank orders the answer and pairs the two rows of a change. It is four times the row's number
    in the new table, or in the old if it was removed, plus the kind of change. Rows whose rank is
    above ``last_shown`` are beyond the limit. ``by_column`` counts the rows in which that column
    alone changed, and last those in which several did.
    """

    def __init__(self, rows: Sequence[int], columns: int, limit: int | None) -> None:
        self.marks = tuple(Spill(2, count.bit_length()) for count in rows)
        self.counts = np.zeros(3, np.int64)
        self.by_column = np.zeros(columns + 1, np.int64)
        self.repeated = np.zeros(2, np.int64)
        self.examples = [np.zeros(0, np.int64)] * 2  # The first rows of a few repeated keys.
        self.last_shown = 2**63 - 1
        self._weights = column_weights(columns)
        self._limit = limit
        self._first_ranks = np.zeros(0, np.int64)

    def run(self, records: Pair) -> None:
        """Pair the rows by key. The equal rows of repeated keys cancel, and the rest pair again."""
        repeated = self._pair(records, final=False)
        left = Spill(RECORD_WORDS), Spill(RECORD_WORDS)
        for found in self._grouped(repeated):
            _sift(found, repeated, lambda side, rows: left[side].add(_swapped(rows)), cancel=True)
        del repeated
        self._pair(left, final=True)
        for marks in self.marks:
            marks.finish()

    def lists_whole_rows(self, side: int) -> bool:
        """Say whether a row that only this side has is within the limit."""
        change = ADDED if side else REMOVED
        return bool((self._first_ranks % 4 == change).any() if self._limit else self.counts[change])

    def count_wanted(self) -> int:
        """Return a bound on how many marked rows a side has to read again."""
        shown = len(self._first_ranks) if self._limit else self.counts.sum()
        return int(shown + self.by_column[-1])

    def _grouped(self, sides: Pair) -> Iterator[_Unequal]:
        largest = max(int((sides[0].sizes + sides[1].sizes).max()), GROUP_BYTES)
        threads = min(thread_count(), max(_MAX_BUSY_BYTES // largest, 1))
        return in_order(partial(_group, sides, self._weights), ranges(*sides), threads)

    def _pair(self, sides: Pair, *, final: bool) -> Pair:
        """Mark the keys with at most one row a side, and return the records of the others.

        If ``final``, those are marked as removed and added instead.
        """
        repeated = Spill(RECORD_WORDS), Spill(RECORD_WORDS)

        def put_aside(side: int, records: Words) -> None:
            if final:
                self._mark_unpaired(side, records[:, 1].view(np.int64) & _ROW_MASK)
            else:
                repeated[side].add(_swapped(records))

        for found in self._grouped(sides):
            old, new = found.counts
            self._mark_unpaired(0, found.rows[0][(old == 1) & (new == 0)])
            self._mark_unpaired(1, found.rows[1][(old == 0) & (new == 1)])
            paired = (old == 1) & (new == 1)
            self._mark_changed(found.rows.compress(paired, axis=1), found.columns[paired])
            if found.counts.max(initial=0) > 1:
                _sift(found, sides, put_aside, cancel=False)
                if not final:
                    self._count_repeats(found)
        return repeated

    def _count_repeats(self, found: _Unequal) -> None:
        for side in (0, 1):
            rows = found.rows[side][found.counts[side] > 1]
            self.repeated[side] += len(rows)
            self.examples[side] = _least(self.examples[side], rows, _EXAMPLES)

    def _mark_unpaired(self, side: int, rows: Ints) -> None:
        change = ADDED if side else REMOVED
        ranks = 4 * rows + change
        self.counts[change] += len(rows)
        self._apply_limit(ranks)
        shown = np.flatnonzero(ranks <= self.last_shown)
        self.marks[side].add(np.stack([rows[shown], ranks[shown]], axis=1))

    def _mark_changed(self, rows: Ints, columns: Ints) -> None:
        several = columns == len(self._weights)
        ranks = 4 * rows[1] + np.where(several, CHANGED_SEVERAL, CHANGED)
        self.counts[CHANGED] += len(ranks)
        self.by_column += np.bincount(columns, minlength=len(self.by_column))
        self._apply_limit(ranks)
        # Only a second look tells which of several cells changed, for the summary by column.
        wanted = np.flatnonzero(several | (ranks <= self.last_shown))
        for marks, own in zip(self.marks, rows, strict=True):
            marks.add(np.stack([own[wanted], ranks[wanted]], axis=1))

    def _apply_limit(self, ranks: Ints) -> None:
        """Keep the lowest ranks so far, and lower ``last_shown`` once there are enough of them."""
        if self._limit and len(early := ranks[ranks <= self.last_shown]):
            self._first_ranks = _least(self._first_ranks, early, self._limit)
            if len(self._first_ranks) == self._limit:
                self.last_shown = int(self._first_ranks.max())


def _group(sides: Pair, weights: Words, parts: tuple[int, int]) -> _Unequal:
    groups = Groups()
    for side, spill in enumerate(sides):
        for records in spill.pieces(parts):
            groups.add(records, side)
    found = groups.unequal(weights)
    return _Unequal(groups, parts, found[:2], found[2:4], found[4])


def _sift(found: _Unequal, sides: Pair, use: Callable[[int, Words], None], *, cancel: bool) -> None:
    """Hand each side's records that `Groups.pick` chooses to ``use``."""
    for side, spill in enumerate(sides):
        for records in spill.pieces(found.parts):
            use(side, records.compress(found.groups.pick(records, side, cancel), axis=0))


def _swapped(records: Words) -> Words:
    """Swap the key's hash and the row's, so that records group by whole rows, or by keys again."""
    return records.take([2, 1, 0, 3], axis=1)


def _least(some: Ints, more: Ints, count: int) -> Ints:
    both = np.append(some, more)
    return np.partition(both, count)[:count] if len(both) > count else both
