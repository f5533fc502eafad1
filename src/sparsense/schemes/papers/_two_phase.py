"""The decoder of the randomised schemes (Cormode and Muthukrishnan, 2005; Iwen, 2014).

It names candidates by bit tests, and then estimates each by the median of its buckets in a second
table. Its guarantee is for each signal, with high probability over the seed.
"""

from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats
from sparsense.errors import LimitError
from sparsense.schemes._partitions import Partitions, signed_totals
from sparsense.schemes.design import Precision, require
from sparsense.schemes.hashed import Hashed
from sparsense.schemes.papers._estimates import (
    Candidates,
    above_noise,
    centred,
    confirmed,
    scan,
    standard_errors,
)
from sparsense.schemes.papers._stack import StackDesign, zero_level_of

# A decoder that estimates every key may read this many buckets: some tens of seconds.
MOST_READINGS = 1 << 30
# It keeps this many keys beyond the list, to see how many estimates lie close to those listed.
_RUNNERS_UP = 256


@dataclass(frozen=True, kw_only=True)
class TwoPhaseDesign(StackDesign):
    """An estimation table, and a table with bit tests, which may be the same one or missing.

    ``proven`` keeps the paper's values as they are, so that its proof applies.
    """

    proven: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        depth, finder = self.tables[0].depth, self._finder
        if finder.bits:
            work = min(self.n, finder.rows) * depth
            quick = finder.depth <= 256 and work <= MOST_READINGS + 256 * self.size
            require(quick, "it would take too long to decode")
        elif self.n * depth > MOST_READINGS:
            raise LimitError(
                f"estimating all {self.n:,} keys takes {self.n * depth:.2g} readings, and the "
                f"limit is {MOST_READINGS:.2g}. Give a smaller n, or use the default variant."
            )

    @property
    def _finder(self) -> Partitions:
        return self.tables[-2]

    def _find(self, parts: list[Floats], precision: Precision) -> Candidates:
        table, finder, zero_level = self.tables[0], self._finder, zero_level_of(precision)
        totals = table.totals(parts[0])
        start = totals if self.proven else centred(table, totals)
        if finder.bits:
            words = np.unique(finder.read(parts[-2], self.n, precision.tolerance / 2)[1])
            best = Candidates(words, table.medians(signed_totals(start), words))
            # Noise spells a key of its own bucket about once in each partition.
            tried, guesses = len(words), finder.depth
        else:
            best = scan(table, start, self.n, 2 * self.k + _RUNNERS_UP)
            tried = guesses = self.n
        found = best.largest(2 * self.k)
        if self.proven and not isinstance(table, Hashed):
            return above_noise(found, table, totals, 0, zero_level)
        found = confirmed(found, table, totals, guesses, zero_level, refit=not self.proven)
        return found._replace(stderr=standard_errors(found, table, totals, best, tried, zero_level))
