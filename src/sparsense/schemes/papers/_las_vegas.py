"""Cormode and Muthukrishnan's for-all construction: draw hashes until they are proved good.

The paper tests every support, which takes about n^k steps. It is enough to test every pair: if two
keys share at most α of 2kα + 1 partitions, then in most partitions none of any k
keys is in the bucket of another.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from sparsense._limits import SKETCH_BYTES
from sparsense.errors import LimitError
from sparsense.schemes._partitions import Partitions
from sparsense.schemes.hashed import Hashed
from sparsense.schemes.papers._for_all import ForAllDesign

MOST_CHECKED = 4096  # The check's time grows as n².
_BUCKETS_PER_KEY = 16  # More buckets need fewer partitions to pass the check.
_BLOCK = 512  # Keys compared at a time, which bounds the memory.


@dataclass(frozen=True, kw_only=True)
class LasVegasDesign(ForAllDesign):
    """Signed hashes with bit tests. ``attempt`` counts the draws that failed the check."""

    kind = "cormode-muthukrishnan-las-vegas"
    scheme = "cormode-muthukrishnan"

    depth: int
    buckets: int
    attempt: int

    @classmethod
    def sized(cls, k: int, n: int, seed: int, crowd: int) -> "LasVegasDesign":
        """Return a first draw, with enough partitions to pass at least half of the time."""
        if n > MOST_CHECKED:
            raise LimitError(
                f"the Las Vegas check compares all {math.comb(n, 2):.2g} pairs of keys, and takes "
                f'n up to {MOST_CHECKED}. Use variant="explicit": it needs no check.'
            )
        buckets = _BUCKETS_PER_KEY * crowd
        # A pair meets in j given partitions with probability buckets^-j.
        depth = next(
            depth
            for overlap, depth in enumerate(itertools.count(1, 2 * crowd))
            if n * (n - 1) * math.comb(depth, overlap + 1) <= buckets ** (overlap + 1)
        )
        return cls(n=n, seed=seed, k=k, crowd=crowd, depth=depth, buckets=buckets, attempt=0)

    def _make_tables(self) -> list[Partitions]:
        return [
            Hashed(
                depth=self.depth,
                buckets=self.buckets,
                bits=self.bits,
                signed=True,
                seed=self.seed,
                purpose=f"attempt {self.attempt}",
            )
        ]

    def certified(self) -> "LasVegasDesign":
        """Return the first draw that passes. One too large to build is left for the sketch."""
        design = self
        while 8 * self.size <= SKETCH_BYTES and 2 * self.crowd * design.overlap() >= self.depth:
            design = dataclasses.replace(design, attempt=design.attempt + 1)
        return design

    def overlap(self) -> int:
        """Return the most buckets that any two keys share."""
        from scipy import sparse

        table = self.tables[0]
        key_buckets = (table.locate(np.arange(self.n, dtype=np.uint64)) >> 1).ravel()
        starts = np.arange(self.n + 1) * self.depth
        keys = sparse.csr_array(
            (np.ones(len(key_buckets), np.int32), key_buckets, starts), (self.n, table.rows)
        )
        buckets, most = keys.T.tocsr(), 0
        for start in range(0, self.n, _BLOCK):
            shared = (keys[start : start + _BLOCK] @ buckets).toarray()
            np.fill_diagonal(shared[:, start:], 0)
            most = max(most, int(shared.max()))
        return most
