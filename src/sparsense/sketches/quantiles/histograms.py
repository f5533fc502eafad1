"""A count for each bin of each group: the contents of a `PercentileSketch`.

One group's count in one bin is a *cell*. Only the cells that are used take memory, so values may
span any range. `CellCounter` takes updates, and `Histograms` is its content in sorted form.
"""

from typing import NamedTuple

import numpy as np

from sparsense._limits import show_bytes
from sparsense._typing import Array, Floats, Ints, Words
from sparsense.errors import InputError, LimitError
from sparsense.sketches.quantiles._tally import Tally
from sparsense.sketches.quantiles.bins import BIN_LIMIT, Bins
from sparsense.values.text_words import text_words
from sparsense.values.texts import NO_TEXTS, Texts, contiguous

MOST_GROUPS = 1_000_000
MOST_CELLS = 16_000_000
MOST_KEY_BYTES = 256 << 20
# Below this, sums of counts are exact even as floats.
MOST_VALUES = 1 << 53
_BIN_BITS = (2 * BIN_LIMIT - 1).bit_length()
_FEWER_GROUPS = "Group by a coarser key, or take fewer rows."


class BinnedRows(NamedTuple):
    """Updates that are ready to count.

    Row i adds ``counts[i]`` to bin ``bins[i]`` of the group ``keys[codes[i]]``. Without codes, each
    row has a key of its own. ``words`` are the keys' hashes. ``fractions`` is the net count of the
    values that are not whole, and ``mass`` is the absolute sum of the counts.
    """

    keys: Texts
    words: Words
    codes: Array | None
    bins: Ints
    counts: Ints
    fractions: int
    mass: int

    @classmethod
    def of(
        cls,
        bins: Bins,
        values: Floats,
        keys: Texts,
        codes: Array | None,
        counts: Ints | None = None,
    ) -> "BinnedRows":
        """Put values in their bins. This needs no lock, so any thread can do it."""
        if not np.isfinite(values).all():
            raise InputError("a value is NaN or infinite. Drop those rows or fill them in first.")
        numbers, fractional = bins.of(contiguous(values, np.float64))
        if counts is None:
            counts = np.broadcast_to(np.int64(1), len(values))
            fractions, mass = int(np.count_nonzero(fractional)), len(values)
        else:
            fractions, mass = int(counts[fractional].sum()), absolute_sum(counts)
        return cls(keys, text_words(keys), codes, numbers, counts, fractions, mass)

    def negated(self) -> "BinnedRows":
        """Return the updates that undo these."""
        return self._replace(counts=-self.counts, fractions=-self.fractions)


class Histograms(NamedTuple):
    """Every cell that is not 0, in one fixed order: groups by their words, and then bins ascending.

    Group g has the cells from ``starts[g]`` up to ``starts[g + 1]``, and at least one.
    ``fractions`` is how many of the values are not whole.
    """

    keys: Texts
    words: Words
    starts: Ints
    bins: Ints
    counts: Ints
    fractions: int

    def totals(self) -> Ints:
        """Return how many values each group has."""
        return np.diff(self._running_counts()[self.starts])

    def largest_first(self) -> Ints:
        """Return the groups by falling size. Ties go by word."""
        return np.argsort(-self.totals(), kind="stable")

    def bins_at(self, groups: Ints, shares: Floats) -> Ints:
        """Return, for each group and share, the bin of the least value with that share up to it.

        This is the nearest-rank percentile. No count may be negative.
        """
        running = self._running_counts()
        before = running[self.starts[groups]][:, None]
        totals = running[self.starts[groups + 1]][:, None] - before
        # 0.07 × 100 is a little over 7 in floating point, and must not round up to the 8th value.
        ranks = np.ceil(shares * totals * (1 - 2.0**-51)).astype(np.int64)
        ranks = np.where(shares == 1, totals, np.maximum(ranks, 1))
        return self.bins[np.searchsorted(running, before + ranks) - 1]

    def pooled(self) -> "Histograms":
        """Return the values of all groups as one group. There must be some."""
        bins, inverse = np.unique(self.bins, return_inverse=True)
        counts = np.bincount(inverse, self.counts).astype(np.int64)
        starts = np.array([0, len(bins)])
        return Histograms(NO_KEY, text_words(NO_KEY), starts, bins, counts, self.fractions)

    def as_rows(self) -> BinnedRows:
        """Return the updates that make these histograms."""
        codes = np.repeat(np.arange(len(self.words)), np.diff(self.starts))
        mass = absolute_sum(self.counts)
        return BinnedRows(
            self.keys, self.words, codes, self.bins, self.counts, self.fractions, mass
        )

    def _running_counts(self) -> Ints:
        return np.concatenate([[0], np.cumsum(self.counts)])


# The key of values that were given none.
NO_KEY = Texts(np.zeros(2, np.int64), np.zeros(0, np.uint8))


def absolute_sum(counts: Ints) -> int:
    """Return the sum of the counts' magnitudes. It is exact up to `MOST_VALUES`."""
    return int(np.abs(counts.astype(np.float64)).sum())


def _joined(groups: Ints, bins: Ints) -> Words:
    """Return one number for each cell, which sorts by group and then by bin."""
    cells = groups << _BIN_BITS
    cells += bins
    cells += BIN_LIMIT
    return cells.view(np.uint64)


def _split(cells: Words) -> tuple[Ints, Ints]:
    """Undo `_joined`."""
    numbers = cells.view(np.int64)
    return numbers >> _BIN_BITS, (numbers & (2 * BIN_LIMIT - 1)) - BIN_LIMIT


class CellCounter:
    """Two hash tables: from a group's word to its number, and from a cell to its count.

    It is not safe to share between threads. An error leaves every count as it was.
    """

    def __init__(self) -> None:
        self._groups, self._cells = Tally(), Tally()
        self._keys: list[Texts] = []
        self._words: list[Words] = []
        self._key_bytes = self._fractions = self._mass = 0

    def add(self, rows: BinnedRows) -> None:
        """Count some rows."""
        if self._mass + rows.mass >= MOST_VALUES:
            raise LimitError("the counts' absolute sum would pass 2^53")
        groups = self._number_groups(rows.keys, rows.words)
        cells = _joined(groups if rows.codes is None else groups.take(rows.codes), rows.bins)
        self._check_room(cells)
        self._fractions += rows.fractions
        self._mass += rows.mass
        self._cells.add(cells, rows.counts)

    def as_rows(self) -> BinnedRows:
        """Return the updates that make these counts, in no fixed order."""
        cells, counts = self._cells.items()
        groups, bins = _split(cells)
        # A group whose counts have all cancelled is left out.
        used = np.bincount(groups, minlength=self._groups.count) > 0
        keys = NO_TEXTS.join(*self._keys).take(np.flatnonzero(used))
        words = self._all_words()[used]
        codes = (np.cumsum(used) - 1)[groups]
        mass = absolute_sum(counts)
        return BinnedRows(keys, words, codes, bins, counts, self._fractions, mass)

    def histograms(self) -> Histograms:
        """Return the counts in sorted form."""
        words = self._all_words()
        by_word = np.argsort(words)
        groups, bins = _split(self._cells.items()[0])
        # Sorting plain numbers is several times as fast as argsort, so the counts are looked up
        # anew.
        ranks, bins = _split(np.sort(_joined(np.argsort(by_word)[groups], bins)))
        counts = self._cells.find(_joined(by_word[ranks], bins))
        starts = np.flatnonzero(np.diff(ranks, prepend=-1, append=len(words)))
        used = by_word[ranks[starts[:-1]]]
        keys = NO_TEXTS.join(*self._keys).take(used)
        return Histograms(keys, words[used], starts, bins, counts, self._fractions)

    def _all_words(self) -> Words:
        """Return each group's word, in the order of their numbers."""
        return np.concatenate([np.zeros(0, np.uint64), *self._words])

    def _number_groups(self, keys: Texts, words: Words) -> Ints:
        """Return each key's group number, and give one to those that are new."""
        numbers = self._groups.find(words)
        if numbers.min(initial=0) >= 0:
            return numbers
        unknown = np.flatnonzero(numbers < 0)
        new_words, firsts = np.unique(words[unknown], return_index=True)
        count = self._groups.count
        if count + len(new_words) > MOST_GROUPS:
            raise LimitError(
                f"percentiles take at most {MOST_GROUPS:,} groups, and there are more. "
                f"{_FEWER_GROUPS}"
            )
        new_keys = keys.take(unknown[firsts])
        if self._key_bytes + len(new_keys.data) > MOST_KEY_BYTES:
            raise LimitError(f"the groups' keys pass {show_bytes(MOST_KEY_BYTES)}. {_FEWER_GROUPS}")
        self._key_bytes += len(new_keys.data)
        self._keys.append(new_keys)
        self._words.append(new_words)
        self._groups.add(new_words, np.arange(count, count + len(new_words)))
        numbers[unknown] = self._groups.find(words[unknown])
        return numbers

    def _check_room(self, cells: Words) -> None:
        if self._cells.count + len(cells) <= MOST_CELLS:
            return
        # A count of -1 looks like an unknown cell. That errs only towards refusing.
        new = Tally()
        unknown = cells[self._cells.find(cells) == -1]
        for start in range(0, len(unknown), MOST_GROUPS):
            part = unknown[start : start + MOST_GROUPS]
            new.add(part, np.broadcast_to(np.int64(1), len(part)))
            if self._cells.count + new.count > MOST_CELLS:
                raise LimitError(
                    f"the groups' histograms would have over {MOST_CELLS:,} bins in use. "
                    "Allow a larger error with the accuracy, or group by a coarser key."
                )
