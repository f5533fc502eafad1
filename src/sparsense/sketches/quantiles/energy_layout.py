"""Signed sums over dyadic intervals, from which each interval's energy can be estimated."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sparsense._hashing import GOLDEN, mix, random_words
from sparsense._typing import Floats, Words
from sparsense.schemes.design import Layout, key_bits, packed, require
from sparsense.schemes.hashed import Hashed
from sparsense.sketches.quantiles._energy_levels import add_levels
from sparsense.sketches.quantiles.ordered import SMALLER

# An estimate is the median of this many tables. More resist collisions better, and cost size and
# time.
_DEPTH = 5


@dataclass(frozen=True, kw_only=True)
class EnergyLayout(Layout):
    """For each level of a binary tree, ``depth`` tables of ``2^row_bits`` rows by ``columns``.

    An interval picks the row: by its number on the top level, and by a hash below. A key picks the
    column and a sign, so a row's sum of squares estimates the energy of its intervals.
    """

    kind = "energy"
    smaller = SMALLER

    eps: float
    depth: int
    row_bits: int
    columns: int

    @classmethod
    def sized(cls, n: int, eps: Fraction, seed: int) -> "EnergyLayout":
        """Return a layout with rows in proportion to log n / eps, and columns to 1 / eps².

        Where one counter for each key is no larger, it returns that instead.
        """
        bits = key_bits(n)
        rows = max(math.ceil(bits / (3 * eps)), 32)
        hashed = cls(
            n=n,
            seed=seed,
            eps=float(eps),
            depth=_DEPTH,
            row_bits=min((rows - 1).bit_length(), bits),
            columns=max(math.ceil(4 / eps**2), 32),
        )
        exact = cls(n=n, seed=seed, eps=float(eps), depth=1, row_bits=bits, columns=1)
        return exact if exact.size <= hashed.size else hashed

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.eps <= 1, "its eps is impossible")
        require(1 <= self.depth <= 64 and 1 <= self.columns < 1 << 64, "its tables are impossible")
        require(1 <= self.row_bits <= key_bits(self.n), "its rows are impossible")

    @property
    def levels(self) -> int:
        """The number of levels. The last has one key an interval."""
        return key_bits(self.n) - self.row_bits + 1

    @property
    def size(self) -> int:
        return self.levels * self.depth * self.columns << self.row_bits

    @cached_property
    def _columns(self) -> Hashed:
        return Hashed(
            depth=self.depth, buckets=self.columns, signed=True, seed=self.seed, purpose="columns"
        )

    @cached_property
    def _salts(self) -> Words:
        return random_words(self.seed, "rows", self.levels * self.depth).reshape(-1, self.depth)

    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        cells = counters.reshape(self.levels, self.depth, -1, self.columns)
        firsts = 2 * self.columns * np.arange(self.depth)[:, None]
        for run, targets in self._columns.runs(words):
            columns, batch = packed(targets.T - firsts), map(packed, (words[run], weights[run]))
            add_levels(cells, self._salts, self.row_bits, columns, *batch)

    def row_energies(self, counters: Floats, scale: float) -> Floats:
        """Return each row's sum of squares, in units of ``scale``², by level, table and row."""
        rows = counters.reshape(self.levels, self.depth, -1, self.columns)
        return np.stack([np.square(level / scale).sum(axis=2) for level in rows])

    def energies(self, row_energies: Floats, level: int, intervals: Words) -> Floats:
        """Estimate the energy of some intervals of one level. Those past n have none."""
        tables, rows = row_energies[level], intervals[:, None]
        if level:
            rows = mix(rows * GOLDEN + self._salts[level]) >> np.uint64(64 - self.row_bits)
            # The other intervals in a row add about as much as they do to any row.
            tables = tables - np.median(tables, axis=1, keepdims=True)
        estimates = np.median(tables[np.arange(self.depth), rows], axis=1)
        inside = intervals <= np.uint64((self.n - 1) >> (self.levels - 1 - level))
        return np.where(inside, np.maximum(estimates, 0), 0.0)
