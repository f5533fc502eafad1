"""The dictionary of slices, and one scan over all of them.

The slices over one set of columns form a *grouping*, as in SQL's GROUPING SETS. Only the deepest
groupings are summed from the cells. Each other one is rolled up from a deeper one.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sparsense._typing import Array, Floats, Ints
from sparsense.questions.explain.search import _scan
from sparsense.questions.explain.search.cells import Slice

# The chance that pure noise yields a slice is bounded by about this, if the noise model is right.
# It is far below the 5% that the manual states, which leaves room for a model that is not.
_FALSE_ALARM_RATE = 0.015
# Each further column must raise a slice's gain by this much and by this share. Larger values
# favour short names, and miss a true condition that excludes only a few rows.
_COLUMN_CHARGE = 2.0
_COLUMN_DISCOUNT = 0.015

Columns = tuple[int, ...]


@dataclass(frozen=True)
class _Grouping:
    """The slices over one set of columns."""

    source: Columns | None  # The grouping that this one is summed from. None is the cells.
    groups: Array  # For each row of the source, its slice here.
    examples: Array  # For each slice, one of its cells.


@dataclass(frozen=True)
class SliceScan:
    """The best slice of a scan, if any, and how much each grouping's slices vary."""

    best: Slice | None
    score: float
    spreads: dict[Columns, float]

    def inflation(self, where: Slice) -> float:
        """Return by what factor slices like this one vary more than their cells' noise implies.

        That happens when noise is shared by cells, as when one client's burst of requests spreads
        over many paths. It shows in every grouping that divides the slice's own further.
        """
        return max(self.spreads_within(where).values())

    def spreads_within(self, where: Slice) -> dict[Columns, float]:
        """Return the spreads of a slice's grouping, and of those that divide it further."""
        columns = {column for column, _ in where}
        return {finer: spread for finer, spread in self.spreads.items() if columns.issubset(finer)}


class Lattice:
    """All slices of up to ``depth`` columns that hold a cell."""

    def __init__(self, codes: Array, depth: int) -> None:
        self.codes = codes
        self.depth = min(depth, len(codes))
        self._sizes = [int(column.max()) + 1 for column in codes]
        self._groupings: dict[Columns, _Grouping] = {}
        for width in range(self.depth, 0, -1):
            for columns in combinations(range(len(codes)), width):
                self._groupings[columns] = self._group(columns)
        self._sources = {grouping.source for grouping in self._groupings.values()}

    def _group(self, columns: Columns) -> _Grouping:
        """Number the slices over some columns, from the smallest deeper grouping that has them."""
        others = [column for column in range(len(self.codes)) if column not in columns]
        deeper = [tuple(sorted((*columns, column))) for column in others]
        source = min(filter(self._groupings.__contains__, deeper), key=self.count, default=None)
        cells = None if source is None else self._groupings[source].examples
        keys, size = np.zeros(1, np.int64), 1
        for column in columns:
            if size * self._sizes[column] >= 2**62:
                keys, size = _renumber(keys, size)
            values = self.codes[column] if cells is None else self.codes[column][cells]
            keys, size = keys * self._sizes[column] + values, size * self._sizes[column]
        groups, count = _renumber(keys, size)
        examples = np.empty(count, np.int32)
        examples[groups] = np.arange(len(groups), dtype=np.int32) if cells is None else cells
        return _Grouping(source, groups.astype(np.int32), examples)

    def count(self, columns: Columns) -> int:
        """Return the number of slices over some columns."""
        return len(self._groupings[columns].examples)

    def groups(self, columns: Columns) -> Array:
        """Return the number of each cell's slice over some columns."""
        grouping = self._groupings[columns]
        if grouping.source is None:
            return grouping.groups
        numbers: Array = grouping.groups[self.groups(grouping.source)]
        return numbers

    def threshold(self, where: Slice) -> float:
        """Return the gain that a slice needs, since it is the best of so many."""
        return self._threshold(tuple(column for column, _ in where))

    def _threshold(self, columns: Columns) -> float:
        """Share the false alarms equally among depths, then groupings, then slices (Bonferroni)."""
        rivals = self.depth * math.comb(len(self.codes), len(columns)) * self.count(columns)
        bound = 2 * math.log(rivals / _FALSE_ALARM_RATE)
        return bound - math.log(bound * math.pi / 2)  # The tail of chi-squared, by Mills' ratio.

    def score(self, where: Slice, gain: float) -> float:
        """Return what a slice's gain is worth once its name is paid for."""
        return self._score(tuple(column for column, _ in where), gain)

    def _score(self, columns: Columns, gain: float) -> float:
        further = len(columns) - 1
        kept = gain * (1 - _COLUMN_DISCOUNT) ** further
        return kept - self._threshold(columns) - _COLUMN_CHARGE * further

    def scan(
        self, table: Floats, cells: Ints, whole: Floats, within: Slice = (), direction: float = 0
    ) -> SliceScan:
        """Sum the table's rows for some cells by slice, and compare each slice with the whole.

        With ``within``, only slices that add conditions to that one are candidates. With a
        ``direction``, only those that depart from the trend with that sign are.
        """
        required = {column for column, _ in within}
        best, best_score = None, -math.inf
        sums: dict[Columns, Floats] = {}
        spreads = {}
        for columns, grouping in self._groupings.items():
            if not required < set(columns):
                continue
            count = len(grouping.examples)
            if grouping.source is None:
                sums[columns] = _scan.add_rows(table, grouping.groups, count, cells)
            else:
                sums[columns] = _scan.add_rows(sums[grouping.source], grouping.groups, count, None)
            row, gain, *moments = _scan.best_row(sums[columns], whole, direction)
            if columns not in self._sources:
                del sums[columns]
            spreads[columns] = _spread(*moments)
            if row >= 0 and (score := self._score(columns, gain)) > best_score + 1e-9 * gain:
                cell = grouping.examples[row]
                best = tuple((column, int(self.codes[column, cell])) for column in columns)
                best_score = score
        return SliceScan(best, best_score, spreads)


def _renumber(keys: Ints, size: int) -> tuple[Ints, int]:
    """Number the distinct keys, which lie below ``size``, in order. Also return how many occur."""
    if size > 16 * len(keys):
        distinct, numbers = np.unique(keys, return_inverse=True)
        return numbers, len(distinct)
    present = np.zeros(size, bool)
    present[keys] = True
    distinct = np.flatnonzero(present)
    numbers = np.empty(size, np.int64)
    numbers[distinct] = np.arange(len(distinct))
    return numbers[keys], len(distinct)


def _spread(squares: float, variance: float, variance_squares: float) -> float:
    """Return the slices' variance over the expected one, less what chance adds, and at least 1."""
    if variance <= 0:
        return 1.0
    freedom = variance**2 / variance_squares - 1
    if freedom < 0.5:
        return 1.0
    ratio = squares / (variance - variance_squares / variance)
    return max(1.0, ratio - 2 / math.sqrt(freedom))
