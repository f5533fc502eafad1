"""Sums repeated keys before a scheme sees them. Real streams are mostly repeats."""

import numpy as np

from sparsense._hashing import GOLDEN
from sparsense._jit import kernel
from sparsense._typing import Floats, Words

_CACHE_BITS = 13
_ONE = np.uint64(1)


@kernel
def combine(words: Words, weights: Floats, partials: Floats | None = None) -> tuple[Words, Floats]:
    """Return a batch, no longer than this one, with the same total for every word.

    Each word has one slot in a small cache, and evicts whichever other word is there. Hits and
    misses alternate at random, so the loop has no branch: it always writes the slot out, and moves
    on only after a miss. Rounding is proportional to the absolute sum of all partial sums, which is
    added to ``partials[0]``.
    """
    bits = _CACHE_BITS
    while bits > 1 and 1 << bits > len(words):
        bits -= 1
    cache = np.zeros(2 << bits, np.uint64)  # Each word is followed by its sum, in one cache line.
    sums = cache.view(np.float64)
    out_words, out_bits = np.empty(len(words) + 1, np.uint64), np.empty(len(words) + 1, np.uint64)
    kept = np.arange(2.0)  # A lookup, because LLVM turns any other choice of 0 or 1 into a branch.
    count = np.uint64(0)
    for row in range(len(words)):
        word = words[row]
        slot = (word * GOLDEN) >> np.uint64(64 - bits) << _ONE
        old, old_bits = cache[slot], cache[slot + _ONE]
        hit = kept[np.uint64(old == word)]
        total = hit * sums[slot + _ONE] + weights[row]
        cache[slot], sums[slot + _ONE] = word, total
        out_words[count], out_bits[count] = old, old_bits
        count += np.uint64((old != word) & (old_bits != 0))
        if partials is not None:  # Decided at compile time.
            partials[0] += hit * abs(total)
    for place in range(0, len(cache), 2):
        out_words[count], out_bits[count] = cache[place], cache[place + 1]
        count += np.uint64(cache[place + 1] != 0)
    return out_words[:count], out_bits[:count].view(np.float64)
