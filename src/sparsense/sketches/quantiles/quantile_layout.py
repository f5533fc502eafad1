"""The counters of a `QuantileSketch`, which bound the weight of ranges of keys from above.

The keys are the leaves of a binary tree, whose nodes are the dyadic intervals: the keys that share
their first bits. One level near the root has a counter for each interval. The levels below have too
many intervals for that, so each uses a *prime grouping*: for each of several primes, an interval's
weight goes to the bucket of its number modulo that prime. If no weight is negative, the least of an
interval's buckets is an upper bound on its weight (Muthukrishnan, 2006, Theorem 5).
"""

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
    """Return a grouping of 2^bits intervals, one of ``levels`` that split the error ``eps``.

    Any two intervals share a bucket for at most the fraction ``eps / levels`` of its primes.
    """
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
        """Return the layout for keys below n, and an error of ``eps / 2`` in a share."""
        # Move the exact level down while the counters that this adds, 2^top, are no more than those
        # of the grouping that it replaces.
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
        """How many counters each level has, from the top down."""
        top = 1 << (key_bits(self.n) - len(self.groupings))
        return [top, *(grouping.size for grouping in self.groupings)]

    @property
    def size(self) -> int:
        return sum(self._sizes)

    def split(self, counters: Floats) -> list[Floats]:
        """Return a view of each level's counters, from the top down."""
        return np.split(counters, np.cumsum(self._sizes[:-1], dtype=np.int64))

    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        """Add weights on every level, from the leaves up.

        Keys in the same interval are summed first, so each level has fewer updates than the last.
        """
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
        """Return an upper bound on each interval's weight: its least bucket, or 0 beyond key n.

        ``parts`` comes from `split`, and ``level`` is 1 for the first level below the exact one.
        """
        bounds = np.empty(len(intervals))
        for run, targets in self.groupings[level - 1].runs(intervals):
            buckets = targets >> 1  # The lowest bit is a sign, which is not used here.
            bounds[run] = parts[level][buckets].min(axis=1)
        inside = intervals <= np.uint64((self.n - 1) >> (len(self.groupings) - level))
        return np.where(inside, bounds, 0.0)
