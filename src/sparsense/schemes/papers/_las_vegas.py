"""Cormode and Muthukrishnan's for-all construction: draw hashes until they are proved good.

"For all" means that one draw works for every signal. The method is Las Vegas: its result is always
right, and only the number of draws is random. Each hash is a *partition* of the keys into buckets.

The paper tests every set of k keys, which takes about n^k steps. It is enough to test every pair.
Suppose that any two keys share a bucket in at most α (the *overlap*) of 2cα + 1 partitions. Then c
other keys (the *crowd*) meet a key in at most cα partitions, so it is apart from them in most.
"""

import dataclasses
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


def _least_depth(n: int, buckets: int, crowd: int) -> int:
    """Return the fewest partitions with which a draw passes the check at least half of the time."""
    overlap = 0
    while True:
        depth, too_many = 2 * crowd * overlap + 1, overlap + 1
        # A pair meets in j given partitions with probability buckets^-j. Summed over all pairs and
        # all choices of `too_many` partitions, that must be at most 1/2.
        if 2 * math.comb(n, 2) * math.comb(depth, too_many) <= buckets**too_many:
            return depth
        overlap += 1


@dataclass(frozen=True, kw_only=True)
class LasVegasDesign(ForAllDesign):
    """``depth`` signed hashes into ``buckets`` buckets each, with bit tests to read keys back.

    ``attempt`` counts the draws that failed the check, and seeds this one.
    """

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
        depth = _least_depth(n, buckets, crowd)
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
        """Return the first draw that passes the check."""
        if 8 * self.size > SKETCH_BYTES:  # The sketch will refuse this size, so skip the check.
            return self
        design = self
        while 2 * self.crowd * design.overlap() >= self.depth:
            design = dataclasses.replace(design, attempt=design.attempt + 1)
        return design

    def overlap(self) -> int:
        """Return the most buckets that any two keys share."""
        from scipy import sparse

        table = self.tables[0]
        key_buckets = (table.locate(np.arange(self.n, dtype=np.uint64)) >> 1).ravel()
        starts = np.arange(self.n + 1) * self.depth
        # A 0/1 matrix of keys by buckets. Its product with its transpose counts shared buckets.
        keys = sparse.csr_array(
            (np.ones(len(key_buckets), np.int32), key_buckets, starts), (self.n, table.rows)
        )
        buckets, most = keys.T.tocsr(), 0
        for start in range(0, self.n, _BLOCK):
            shared = (keys[start : start + _BLOCK] @ buckets).toarray()
            np.fill_diagonal(shared[:, start:], 0)
            most = max(most, int(shared.max()))
        return most
