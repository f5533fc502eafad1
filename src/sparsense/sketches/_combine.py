"""Sums repeated keys before a scheme sees them. Real streams are mostly repeats."""

import numpy as np

from sparsense._hashing import GOLDEN
from sparsense._jit import kernel
from sparsense._typing import Floats, Words

_CACHE_BITS = 13


@kernel
def combine(words: Words, weights: Floats) -> tuple[Words, Floats]:
    """Return a shorter batch with the same total for every word.

    Each word has one slot in a small cache, and evicts whichever other word is there. Hits and
    misses alternate at random, so the loop has no branch: it always writes the slot out, and moves
    on only after a miss.
    """
    bits = _CACHE_BITS
    while bits > 1 and 1 << bits > len(words):
        bits -= 1
    cached, sums = np.zeros(1 << bits, np.uint64), np.zeros(1 << bits, np.float64)
    out_words, out_sums = np.empty(len(words) + 1, np.uint64), np.empty(len(words) + 1, np.float64)
    count = np.uint64(0)
    for row in range(len(words)):
        word = words[row]
        slot = (word * GOLDEN) >> np.uint64(64 - bits)
        old, total = cached[slot], sums[slot]
        out_words[count], out_sums[count] = old, total
        count += np.uint64((old != word) & (total != 0))
        kept = np.float64(total).view(np.uint64) & -np.uint64(old == word)
        cached[slot], sums[slot] = word, np.uint64(kept).view(np.float64) + weights[row]
    for slot in range(np.uint64(len(cached))):
        out_words[count], out_sums[count] = cached[slot], sums[slot]
        count += np.uint64(sums[slot] != 0)
    return out_words[:count], out_sums[:count]
