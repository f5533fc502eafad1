"""The decoder for every signal at once, over partitions in which any two keys rarely meet."""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats
from sparsense.schemes._partitions import Partitions, readings
from sparsense.schemes.algebraic import Polynomials
from sparsense.schemes.design import Precision
from sparsense.schemes.papers._estimates import Candidates, above_noise
from sparsense.schemes.papers._stack import StackDesign, quiet_level


@dataclass(frozen=True, kw_only=True)
class ForAllDesign(StackDesign):
    """One table with bit tests, in most of whose partitions a key avoids any ``crowd`` others.

    So a key that outweighs the tail is spelled by most of its buckets, and its median is within the
    tail of the truth.
    """

    crowd: int

    def _find(self, parts: list[Floats], precision: Precision) -> Candidates:
        table = self.tables[0]
        totals = table.totals(parts[0])
        _, words = table.read(parts[0], self.n, precision.tolerance / 2, table.depth // 2 + 1)
        words = np.unique(words)
        found = Candidates(words, table.medians(readings(totals), words)).largest(2 * self.k)
        return above_noise(found, table, totals, self.crowd, quiet_level(precision))


@dataclass(frozen=True, kw_only=True)
class DeVoreDesign(ForAllDesign):
    """The first ``blocks`` blocks of DeVore's matrix over a prime field."""

    prime: int
    blocks: int

    def _make_tables(self) -> list[Partitions]:
        return [Polynomials(prime=self.prime, depth=self.blocks, n=self.n, bits=self.bits)]
