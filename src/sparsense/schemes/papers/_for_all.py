"""The decoder of the schemes whose guarantee holds for all signals at once.

Their partitions are built so that any two keys share few buckets. A majority vote then names the
large keys, and medians estimate them.
"""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats
from sparsense.schemes._partitions import Partitions, signed_totals
from sparsense.schemes.algebraic import Polynomials
from sparsense.schemes.design import Precision
from sparsense.schemes.papers._estimates import Candidates, above_noise
from sparsense.schemes.papers._stack import StackDesign, zero_level_of


@dataclass(frozen=True, kw_only=True)
class ForAllDesign(StackDesign):
    """One table with bit tests.

    Take any key and any ``crowd`` others: in most partitions, none of those is in its bucket. So a
    key that outweighs the tail is spelled by most of its buckets, and its median is within the tail
    of the truth.
    """

    crowd: int

    def _find(self, parts: list[Floats], precision: Precision) -> Candidates:
        table = self.tables[0]
        totals = table.totals(parts[0])
        _, words = table.read(parts[0], self.n, precision.tolerance / 2, table.depth // 2 + 1)
        words = np.unique(words)
        found = Candidates(words, table.medians(signed_totals(totals), words)).largest(2 * self.k)
        return above_noise(found, table, totals, self.crowd, zero_level_of(precision))


@dataclass(frozen=True, kw_only=True)
class DeVoreDesign(ForAllDesign):
    """The first ``blocks`` blocks of DeVore's matrix over a prime field."""

    prime: int
    blocks: int

    def _make_tables(self) -> list[Partitions]:
        return [Polynomials(prime=self.prime, depth=self.blocks, n=self.n, bits=self.bits)]
