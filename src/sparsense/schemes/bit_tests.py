"""Buckets with bit tests: adding to them, the adjoint of that, and reading a key back.

A bucket is ``1 + bits`` counters: its total, then for each bit the sum over the keys that have it
set. A key's *places* say where it goes. Each is twice a bucket's number, plus one if the weight is
negated there, or `ABSENT`.
"""

import numpy as np

from sparsense._jit import kernel
from sparsense._typing import Floats, Ints, Words

ABSENT = -1
_ONE = np.uint64(1)


def key_bits(n: int) -> int:
    """Return the number of bits that spell any key below n."""
    return max((n - 1).bit_length(), 1)


@kernel
def scatter(counters: Floats, bits: int, places: Ints, words: Words, weights: Floats) -> None:
    """Add each weight at its places. A key's terms are spelled out once for all its buckets."""
    width = np.uint64(bits + 1)
    terms = np.empty(bits + 1)
    for key in range(len(words)):
        weight = terms[0] = weights[key]
        for bit in range(np.uint64(bits)):
            terms[bit + _ONE] = weight * np.int64((words[key] >> bit) & _ONE)
        for slot in range(places.shape[1]):
            place = places[key, slot]
            if place == ABSENT:
                break
            start, sign = np.uint64(place >> 1) * width, 1.0 - 2.0 * (place & 1)
            if bits == 0:
                counters[start] += sign * weight
            else:
                for lane in range(width):
                    counters[start + lane] += sign * terms[lane]


@kernel
def gather(counters: Floats, bits: int, places: Ints, words: Words) -> Floats:
    """Return the signed sum of the counters that each key feeds: the adjoint of `scatter`."""
    sums = np.empty(len(words))
    for key in range(len(words)):
        total = 0.0
        for slot in range(places.shape[1]):
            place = places[key, slot]
            if place == ABSENT:
                break
            start = (place >> 1) * (bits + 1)
            part = counters[start]
            for bit in range(bits):
                part += counters[start + 1 + bit] * np.int64((words[key] >> np.uint64(bit)) & _ONE)
            total += (1.0 - 2.0 * (place & 1)) * part
        sums[key] = total
    return sums


@kernel
def spell(counters: Floats, bits: int, buckets: Ints) -> Words:
    """Read each bucket's word: a bit is 1 where its half of the bucket is the heavier."""
    words = np.empty(len(buckets), np.uint64)
    for index in range(len(buckets)):
        start, word = np.uint64(buckets[index] * (bits + 1)), np.uint64(0)
        for bit in range(np.uint64(bits)):
            ones = counters[start + _ONE + bit]
            word |= np.uint64(abs(ones) > abs(counters[start] - ones)) << bit
        words[index] = word
    return words
