"""The default scheme's matrix applied to a batch of keys, forwards and backwards."""

import numpy as np

from sparsense._jit import frozen, kernel, long_step
from sparsense._typing import Array, Floats, Ints, Words
from sparsense.schemes.design import Load
from sparsense.schemes.peeling._code_words import ROWS, Table, add_word, dot_word, place_key
from sparsense.schemes.peeling._lanes import BYTE_LANES, add_signed

_LANE_LIMIT = 127
_SMALL_WEIGHT = 20
_GROUP = 512
# Keys a bucket from which each faster way repays its set-up.
_WORTH_STAGING = 4
_WORTH_GROUPING = 128


def add_keys(table: Table, counters: Floats, keys: Words, weights: Floats) -> None:
    """Add a batch to the counters, in the fastest way for its size and its weights."""
    if len(keys) >= _WORTH_STAGING * table.buckets:
        keys, weights = map(frozen, _add_small_weights(table, counters, keys, weights))
    add = _add_by_bucket if len(keys) >= _WORTH_GROUPING * table.buckets else _add_one_by_one
    add(table, counters, keys, weights)


def add_keys_with_load(table: Table, counters: Floats, keys: Words, weights: Floats) -> Load:
    """Add a batch, and return the most keys and the most absolute weight that any bucket got."""
    if len(keys) >= _WORTH_GROUPING * table.buckets:
        counts, masses = _add_by_bucket(table, counters, keys, weights)
    else:
        counts, masses = _loads(table, keys, weights)
        _add_one_by_one(table, counters, keys, weights)
    return Load(int(counts.max()), float(masses.max()))


@kernel
def _add_one_by_one(table: Table, counters: Floats, keys: Words, weights: Floats) -> None:
    for index in range(len(keys)):
        for row in range(ROWS):
            bucket, word = place_key(table, row, keys[index])
            add_word(table, counters, bucket, word, weights[index])


@long_step
def _flush_stage(table: Table, counters: Floats, stage: Array, bucket: int) -> None:
    target, source = np.uint64(bucket * table.width), np.uint64(bucket * BYTE_LANES)
    for lane in range(np.uint64(table.width)):
        counters[target + lane] += stage[source + lane]
    for lane in range(np.uint64(BYTE_LANES)):
        stage[source + lane] = 0


@kernel
def _add_small_weights(
    table: Table, counters: Floats, keys: Words, weights: Floats
) -> tuple[Words, Floats]:
    """Add the keys with small whole weights, and return the others.

    They are staged in one byte a counter, so a bucket is a single cache line and a single vector
    add. A bucket is flushed before any byte could overflow.
    """
    memory = np.zeros((ROWS * table.buckets + 1) * BYTE_LANES, np.int8)
    stage = memory[-np.int64(memory.ctypes.data) % BYTE_LANES :]
    loads = np.zeros(ROWS * table.buckets, np.int8)
    other_keys, other_weights = np.empty(len(keys), np.uint64), np.empty(len(keys), np.float64)
    others = 0
    for index in range(len(keys)):
        key, weight = keys[index], weights[index]
        if np.rint(weight) != weight or abs(weight) > _SMALL_WEIGHT:
            other_keys[np.uint64(others)], other_weights[np.uint64(others)] = key, weight
            others += 1
            continue
        small = np.int64(weight)
        for row in range(ROWS):
            bucket, word = place_key(table, row, key)
            # Add before the branch: LLVM unpacks a mask that crosses one, at five times the cost.
            add_signed(stage, bucket * BYTE_LANES, word, small)
            load = loads[np.uint64(bucket)] + abs(small)
            loads[np.uint64(bucket)] = load
            if load > _LANE_LIMIT - _SMALL_WEIGHT:
                _flush_stage(table, counters, stage, bucket)
                loads[np.uint64(bucket)] = 0
    for bucket in range(len(loads)):
        if loads[bucket]:
            _flush_stage(table, counters, stage, bucket)
    return other_keys[:others], other_weights[:others]


@long_step
def _flush_group(
    table: Table, counters: Floats, bucket: int, words: Words, weights: Floats, sums: Floats
) -> float:
    """Add a group of one bucket's words and return their absolute weight. ``sums`` stays zero.

    Weights are first summed by the value of each byte of the word: 8 additions a word, not 64.
    Folding that table in half, 8 times over, then gives the signed sum for each bit of each byte.
    """
    mass = 0.0
    for index in range(len(words)):
        word, weight = words[index], weights[index]
        mass += abs(weight)
        for byte in range(8):
            value = np.int64(word >> np.uint64(8 * byte)) & 255
            sums[8 * value + byte] += weight
    for bit in range(7, -1, -1):
        half = np.uint64(8 << bit)
        for place in range(half):
            low, high = sums[place], sums[half + place]
            sums[place], sums[half + place] = low + high, high - low
        for level in range(bit - 1, -1, -1):
            part = np.uint64(8 << level)
            for place in range(half, half + part):
                sums[place] += sums[place + part]
        for byte in range(table.width // 8):
            counters[bucket * table.width + 8 * byte + bit] += sums[half + np.uint64(byte)]
    for cell in range(len(sums)):
        sums[cell] = 0.0
    return mass


@kernel
def _add_by_bucket(
    table: Table, counters: Floats, keys: Words, weights: Floats
) -> tuple[Ints, Floats]:
    """Gather each bucket's words into groups, and add a group at once. Returns as `_loads`."""
    stride = _GROUP + 8  # Not a power of two, or all the groups would share a few cache sets.
    words = np.empty(table.buckets * stride, np.uint64)
    terms = np.empty(table.buckets * stride, np.float64)
    counts = np.zeros(ROWS * table.buckets, np.int64)
    masses = np.zeros(ROWS * table.buckets, np.float64)
    sums = np.zeros(256 * 8, np.float64)
    for row in range(ROWS):
        first = row * table.buckets
        for index in range(len(keys)):
            bucket, word = place_key(table, row, keys[index])
            base, count = (bucket - first) * stride, counts[np.uint64(bucket)]
            counts[np.uint64(bucket)] = count + 1
            spot = np.uint64(base + count % _GROUP)
            words[spot], terms[spot] = word, weights[index]
            if count % _GROUP == _GROUP - 1:
                part = slice(base, base + _GROUP)
                masses[bucket] += _flush_group(
                    table, counters, bucket, words[part], terms[part], sums
                )
        for bucket in range(first, first + table.buckets):
            base = (bucket - first) * stride
            part = slice(base, base + counts[bucket] % _GROUP)
            masses[bucket] += _flush_group(table, counters, bucket, words[part], terms[part], sums)
    return counts, masses


@kernel
def _loads(table: Table, keys: Words, weights: Floats) -> tuple[Ints, Floats]:
    """Return how many keys, and how much absolute weight, a batch sends to each bucket."""
    counts = np.zeros(ROWS * table.buckets, np.int64)
    masses = np.zeros(ROWS * table.buckets, np.float64)
    for index in range(len(keys)):
        for row in range(ROWS):
            bucket = place_key(table, row, keys[index])[0]
            counts[bucket] += 1
            masses[bucket] += abs(weights[index])
    return counts, masses


@kernel
def correlate_keys(table: Table, counters: Floats, keys: Words, trust: Floats) -> Floats:
    """Return the mean, weighted by each bucket's trust, of a key's correlation with its buckets."""
    means = np.empty(len(keys), np.float64)
    for index in range(len(keys)):
        total = total_trust = 0.0
        for row in range(ROWS):
            bucket, word = place_key(table, row, keys[index])
            total += trust[bucket] * dot_word(table, counters, bucket, word)
            total_trust += trust[bucket]
        means[index] = total / (total_trust * table.width)
    return means
