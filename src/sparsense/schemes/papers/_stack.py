"""A design made of tables of partitions, and how far its answers can be trusted."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsense._typing import Floats, Words
from sparsense.schemes._partitions import Partitions, signed_totals
from sparsense.schemes.design import Decoded, Design, Precision, key_bits, require
from sparsense.schemes.hashed import Check, Hashed
from sparsense.schemes.papers._estimates import Candidates, residual, rms

_LARGEST_FIELD = 1 << 200


def zero_level_of(precision: Precision) -> float:
    """Return the magnitude that a counter's own error could reach. Less than that counts as 0."""
    return precision.tolerance / 2 + precision.noise


@dataclass(frozen=True, kw_only=True)
class StackDesign(Design):
    """A scheme's tables one after another, then the `Check`. The first table estimates values."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in self.geometry().items():
            in_range = not isinstance(value, int) or 0 <= value < _LARGEST_FIELD
            require(in_range, f"its {name} is impossible")
        self._check_fields()
        for table in self.tables:
            table.check()

    def _check_fields(self) -> None:
        """Refuse fields from which no tables can be made."""

    @abstractmethod
    def _make_tables(self) -> list[Partitions]:
        """Return the scheme's own tables, in the order of their counters."""

    @abstractmethod
    def _find(self, parts: list[Floats], precision: Precision) -> Candidates:
        """Run the scheme's decoder on each table's counters."""

    @property
    def bits(self) -> int:
        """How many bit tests name a key."""
        return key_bits(self.n)

    @cached_property
    def _check(self) -> Check:
        return Check(seed=self.seed)

    @cached_property
    def tables(self) -> list[Partitions]:
        """Every table, in the order of their counters."""
        return [*self._make_tables(), self._check]

    @cached_property
    def size(self) -> int:
        return sum(table.size for table in self.tables)

    def split(self, counters: Floats) -> list[Floats]:
        """Return a view of each table's counters."""
        return np.split(counters, np.cumsum([table.size for table in self.tables[:-1]]))

    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        for table, part in zip(self.tables, self.split(counters), strict=True):
            table.add(part, words, weights)

    def correlate(self, counters: Floats, words: Words) -> Floats:
        sums = np.zeros(len(words))
        for table, part in zip(self.tables, self.split(counters), strict=True):
            sums += table.correlate(part, words)
        return sums

    def decode(self, counters: Floats, precision: Precision) -> Decoded:
        parts = self.split(counters)
        found = self._find(parts, precision)
        missed = rms(
            self._check.signed_sums(parts[-1]) - self._check.measure(found.words, found.values)
        )
        # Each signed sum is at least as large as any one key that was left out, half of the time.
        floor = 2 * missed + 6 * precision.noise
        if isinstance(table := self.tables[0], Hashed):
            # A key that was left out adds to what its bucket would hold anyway, which is seldom
            # outside the range of the other buckets. So it is at most that range, in most
            # partitions.
            rest = residual(found, table, table.totals(parts[0]))
            spreads = np.ptp(rest.reshape(table.depth, -1), axis=1)
            floor = min(floor, np.sort(spreads)[3 * table.depth // 4] + 2 * precision.noise)
        stderr = np.full(len(found.words), np.nan) if found.stderr is None else found.stderr
        complete = missed <= 3 * precision.tolerance
        return Decoded(found.words, found.values, stderr, float(floor), complete)

    def estimator(self, counters: Floats, precision: Precision) -> Callable[[Words], Floats]:
        found, table = self.decode(counters, precision), self.tables[0]
        totals = table.totals(self.split(counters)[0])
        lookup = signed_totals(residual(Candidates(found.words, found.values), table, totals))
        order = np.argsort(found.words)
        listed, values = found.words[order], found.values[order]

        def estimate(words: Words) -> Floats:
            estimates = np.clip(table.medians(lookup, words), -found.floor, found.floor) + 0.0
            if len(listed):
                rows = np.minimum(np.searchsorted(listed, words), len(listed) - 1)
                estimates = np.where(listed[rows] == words, values[rows], estimates)
            return estimates

        return estimate

    def norm(self, counters: Floats, precision: Precision) -> float:
        """Take the norm of what was found, and let the check estimate the energy beyond it."""
        parts = self.split(counters)
        found = self._find(parts, precision)
        listed = rms(found.values) * math.sqrt(len(found.values))
        whole = rms(self._check.signed_sums(parts[-1]))
        explained = rms(self._check.measure(found.words, found.values))
        scale = max(listed, whole, explained)
        if scale == 0:
            return 0.0
        energy = (listed / scale) ** 2 + ((whole / scale) ** 2 - (explained / scale) ** 2)
        return scale * math.sqrt(energy) if energy > 0 else whole
