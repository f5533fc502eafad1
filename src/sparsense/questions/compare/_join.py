"""Matches two tables' rows by their hashes, a few partitions at a time.

A row's record is 88 bits of its key's hash, its number, and 64 bits of hash of the whole row. Among
10^9 keys a side, two share those 88 bits in one comparison of 10^8, and a changed row is missed
once in about 10^18 changes.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sparsense._hashing import random_words
from sparsense._threads import in_order, thread_count
from sparsense._typing import Words
from sparsense.fingerprints.values import Cells, ValueRule, quick_hashes
from sparsense.questions.compare._records import Groups
from sparsense.questions.compare._spill import GROUP_BYTES, Spill, ranges
from sparsense.questions.compare.outcome import ADDED, CHANGED, REMOVED

_BUSY_BYTES = 12 << 20  # Of records, in all threads' partitions together.
_ROW_MASK = np.uint64((1 << 40) - 1)
_SEEDS = random_words(0, "compare", 2)[:, None]
_EXAMPLES = 3

Pair = tuple[Spill, Spill]


def row_records(columns: list[Cells], rules: Sequence[ValueRule], keys: int) -> Words:
    """Return the records of rows whose first ``keys`` columns are the key, with no numbers yet."""
    lanes = np.empty((3, len(columns[0].starts)), np.uint64)
    lanes[:2] = _SEEDS
    quick_hashes(columns[:keys], rules[:keys], lanes[:2])
    lanes[2] = lanes[1]
    lanes[1] &= ~_ROW_MASK
    quick_hashes(columns[keys:], rules[keys:], lanes[2])
    return np.stack(list(lanes), axis=1)


class Matching:
    """The rows of each side that differ, as (row, place) records in ``marks``.

    A place orders the answer and pairs the two rows of a change. It is four times the row's number
    in the new table, or in the old if it was removed, plus the kind of change.
    """

    def __init__(self, rows: Sequence[int], limit: int | None) -> None:
        self.marks = tuple(Spill(2, count.bit_length()) for count in rows)
        self.counts = np.zeros(3, np.int64)
        self.repeated = np.zeros(2, np.int64)
        self.examples = [np.zeros(0, np.uint64)] * 2  # The first rows of a few repeated keys.
        self._limit = limit
        self._first = np.zeros(0, np.uint64)
        self.last_shown = np.uint64(2**64 - 1)

    def run(self, keyed: Pair) -> None:
        """Pair the rows by key. Those of repeated keys cancel by hash, and the rest pair again."""
        crowded = self._pair(keyed, final=False)
        left = Spill(3), Spill(3)
        for groups, parts in self._grouped(crowded):
            _sift(groups, crowded, parts, True, lambda side, rows: left[side].add(_swapped(rows)))
        del crowded
        self._pair(left, final=True)
        for marks in self.marks:
            marks.finish()

    def _grouped(self, sides: Pair) -> Iterator[tuple[Groups, tuple[int, int]]]:
        largest = max(int((sides[0].sizes + sides[1].sizes).max()), GROUP_BYTES)
        threads = min(thread_count(), max(_BUSY_BYTES // largest, 1))
        return in_order(partial(_group, sides), ranges(*sides), threads)

    def _pair(self, sides: Pair, *, final: bool) -> Pair:
        """Mark the keys with at most one row a side. The others' rows are marked if ``final``."""
        crowded = Spill(3), Spill(3)

        def put_aside(side: int, records: Words) -> None:
            if final:
                self._mark(ADDED if side else REMOVED, *[records[:, 1] & _ROW_MASK] * 2)
            else:
                crowded[side].add(_swapped(records))

        for groups, parts in self._grouped(sides):
            counts, rows = groups.unsettled()
            for change, (old, new) in {REMOVED: (1, 0), ADDED: (0, 1), CHANGED: (1, 1)}.items():
                self._mark(change, *rows.compress((counts[0] == old) & (counts[1] == new), axis=1))
            if (repeated := counts > 1).any():
                _sift(groups, sides, parts, False, put_aside)
            for side in () if final else (0, 1):
                self.repeated[side] += repeated[side].sum()
                self.examples[side] = _least(
                    self.examples[side], rows[side][repeated[side]], _EXAMPLES
                )
        return crowded

    def _mark(self, change: int, old: Words, new: Words) -> None:
        places = (old if change == REMOVED else new) * np.uint64(4) + np.uint64(change)
        self.counts[change] += len(places)
        early = places <= self.last_shown
        if self._limit and early.any():
            self._first = _least(self._first, places[early], self._limit)
            if len(self._first) == self._limit:
                self.last_shown = self._first.max()
        # Changed rows are read again even if they are not shown, for the summary by column.
        kept = slice(None) if change == CHANGED else early
        for side, rows in enumerate((old, new)):
            if change != (ADDED, REMOVED)[side]:
                self.marks[side].add(np.stack([rows[kept], places[kept]], axis=1))


def _group(sides: Pair, parts: tuple[int, int]) -> tuple[Groups, tuple[int, int]]:
    groups = Groups()
    for side, spill in enumerate(sides):
        for records in spill.pieces(parts):
            groups.add(records, side)
    return groups, parts


def _sift(
    groups: Groups,
    sides: Pair,
    parts: tuple[int, int],
    cancel: bool,
    use: Callable[[int, Words], None],
) -> None:
    for side, spill in enumerate(sides):
        for records in spill.pieces(parts):
            use(side, records.compress(groups.pick(records, side, cancel), axis=0))


def _swapped(records: Words) -> Words:
    """Put the row's hash where the key's was, or back."""
    return np.ascontiguousarray(records[:, ::-1])


def _least(some: Words, more: Words, count: int) -> Words:
    both = np.append(some, more)
    return np.partition(both, count)[:count] if len(both) > count else both
