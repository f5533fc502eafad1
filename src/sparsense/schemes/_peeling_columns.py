"""The default scheme's matrix applied to a batch of keys, forwards and backwards."""

import numpy as np

from sparsense._jit import kernel, step
from sparsense._typing import Array, Floats, Words
from sparsense.schemes._code_words import ROWS, Table, add_word, bucket_of, code_word, dot_word
from sparsense.schemes._lanes import BYTE_LANES, add_signed

_LANE_LIMIT = 127
_SMALL_WEIGHT = 40


@step
def _flush(table: Table, counters: Floats, stage: Array, bucket: int) -> None:
    target, source = np.uint64(bucket * table.width), np.uint64(bucket * BYTE_LANES)
    for lane in range(np.uint64(table.width)):
        counters[target + lane] += stage[source + lane]
    for lane in range(np.uint64(BYTE_LANES)):
        stage[source + lane] = 0


@kernel
def add_keys(table: Table, counters: Floats, keys: Words, weights: Floats) -> None:
    """Add a batch to the counters.

    In a large batch, small whole weights are staged in one byte a counter, so a bucket is a single
    cache line and a single vector add. A bucket is flushed before any byte could overflow.
    """
    staged = ROWS * table.buckets if len(keys) >= 4 * table.buckets else 0
    memory = np.zeros((staged + 1) * BYTE_LANES, np.int8)
    stage = memory[-np.int64(memory.ctypes.data) % BYTE_LANES :]
    loads = np.zeros(staged, np.int16)
    for index in range(len(keys)):
        key, weight = keys[index], weights[index]
        if staged and abs(weight) <= _SMALL_WEIGHT and np.int64(weight) == weight:
            small = np.int64(weight)
            for row in range(ROWS):
                word = code_word(table, row, key)
                bucket = bucket_of(table, row, word)
                load = loads[np.uint64(bucket)] + abs(small)
                if load > _LANE_LIMIT:
                    _flush(table, counters, stage, bucket)
                    load = abs(small)
                loads[np.uint64(bucket)] = load
                add_signed(stage, bucket * BYTE_LANES, word, small)
        else:
            for row in range(ROWS):
                word = code_word(table, row, key)
                add_word(table, counters, bucket_of(table, row, word), word, weight)
    for bucket in range(staged):
        if loads[bucket]:
            _flush(table, counters, stage, bucket)


@kernel
def heaviest_load(table: Table, keys: Words, weights: Floats) -> tuple[int, float]:
    """Return the most keys, and the most absolute weight, that a batch sends to one bucket."""
    counts = np.zeros(ROWS * table.buckets, np.int64)
    masses = np.zeros(ROWS * table.buckets, np.float64)
    for index in range(len(keys)):
        for row in range(ROWS):
            bucket = np.uint64(bucket_of(table, row, code_word(table, row, keys[index])))
            counts[bucket] += 1
            masses[bucket] += abs(weights[index])
    count, mass = 0, 0.0
    for place in range(len(counts)):
        count, mass = max(count, counts[place]), max(mass, masses[place])
    return count, mass


@kernel
def correlate_keys(table: Table, counters: Floats, keys: Words, trust: Floats) -> Floats:
    """Return the mean, weighted by each bucket's trust, of a key's correlation with its buckets."""
    means = np.empty(len(keys), np.float64)
    for index in range(len(keys)):
        total = total_trust = 0.0
        for row in range(ROWS):
            word = code_word(table, row, keys[index])
            bucket = bucket_of(table, row, word)
            total += trust[bucket] * dot_word(table, counters, bucket, word)
            total_trust += trust[bucket]
        means[index] = total / (total_trust * table.width)
    return means
