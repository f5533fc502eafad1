"""Prime groups over dyadic intervals, which bound each interval's weight from above."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sparsense._typing import Floats, Words
from sparsense.schemes.algebraic import Residues
from sparsense.schemes.design import Layout, key_bits, require
from sparsense.schemes.sizing import smallest_grouping
from sparsense.sketches.quantiles.ordered import SMALLER


def _grouping(bits: int, levels: int, eps: Fraction) -> Residues:
    """Return primes of which two intervals share at most the fraction ``eps / levels``."""
    return smallest_grouping(1 << bits, lambda overlap: math.ceil(levels * overlap / eps) or 1)


@dataclass(frozen=True, kw_only=True)
class QuantileLayout(Layout):
    """The exact weights of one level of a binary tree, then a prime grouping for each level below.

    Grouping i has ``depths[i]`` consecutive primes from ``firsts[i]`` on.
    """

    kind = "quantile"
    smaller = SMALLER

    eps: float
    firsts: tuple[int, ...]
    depths: tuple[int, ...]

    @classmethod
    def sized(cls, n: int, eps: Fraction) -> "QuantileLayout":
        """Return a layout whose exact level is as deep as is cheaper than grouping it."""
        bits, top = key_bits(n), 1
        while top < bits and 1 << top <= _grouping(top + 1, bits - top, eps).rows:
            top += 1
        groupings = [_grouping(level, bits - top, eps) for level in range(top + 1, bits + 1)]
        return cls(
            n=n,
            seed=0,
            eps=float(eps),
            firsts=tuple(grouping.first for grouping in groupings),
            depths=tuple(grouping.depth for grouping in groupings),
        )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.eps <= 1, "its eps is impossible")
        require(
            len(self.firsts) == len(self.depths) < key_bits(self.n), "its levels are impossible"
        )
        require(max(self.firsts + self.depths, default=0) <= 1 << 64, "its primes are impossible")
        for grouping in self.groupings:
            grouping.check()

    @cached_property
    def groupings(self) -> list[Residues]:
        """The levels below the exact one, from the top down."""
        pairs = zip(self.firsts, self.depths, strict=True)
        return [Residues(first=first, depth=depth) for first, depth in pairs]

    @property
    def _sizes(self) -> list[int]:
        top = 1 << (key_bits(self.n) - len(self.groupings))
        return [top, *(grouping.size for grouping in self.groupings)]

    @property
    def size(self) -> int:
        return sum(self._sizes)

    def split(self, counters: Floats) -> list[Floats]:
        """Return a view of each level's counters, from the top down."""
        return np.split(counters, np.cumsum(self._sizes[:-1], dtype=np.int64))

    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        """Work up from the keys. Neighbours merge on the way, which spares the upper levels."""
        if not len(words):
            return
        top, *parts = self.split(counters)
        order = np.argsort(words, kind="stable")
        words, weights = words[order], weights[order]
        for grouping, part in zip(self.groupings[::-1], parts[::-1], strict=True):
            starts = np.flatnonzero(np.append(True, words[1:] != words[:-1]))
            words, weights = words[starts], np.add.reduceat(weights, starts)
            grouping.add(part, words, weights)
            words = words >> np.uint64(1)
        np.add.at(top, words, weights)

    def at_most(self, parts: list[Floats], level: int, intervals: Words) -> Floats:
        """Return the least bucket of each interval on a grouped level. Those past n have none."""
        bounds = np.empty(len(intervals))
        for run, targets in self.groupings[level - 1].runs(intervals):
            bounds[run] = parts[level][targets >> 1].min(axis=1)
        inside = intervals <= np.uint64((self.n - 1) >> (len(self.groupings) - level))
        return np.where(inside, bounds, 0.0)
