"""Buckets with bit tests: adding to them, the adjoint of that, and reading a key back.

A bucket is `1 + bits` counters: its total, then for each bit the sum over the keys that have it
set. A key's *targets* say which buckets get its weight. Each is twice a bucket's number, plus one
if the weight is negated there. A row of targets is padded at its end with `ABSENT`, and any target
past the counters is taken for padding too.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from sparsense._simd cimport (
    AVX2, AVX512, PORTABLE, add_where, best_level, for_avx2, for_avx512, prefetch,
)

ABSENT = -1
cdef int LEVEL = best_level()
cdef double[2] SIGNS = [1, -1]

cdef enum:
    # Past this many counters they do not fit the cache, so each bucket is fetched `AHEAD` targets
    # before it is needed. For fewer, fetching would only cost time.
    CACHED_COUNTERS = 1 << 16
    AHEAD = 8

cdef struct Job:
    double* counters
    uint64_t rows
    int bits
    const int64_t* targets
    Py_ssize_t slots
    const uint64_t* words
    const double* weights
    Py_ssize_t count


cdef uint64_t rows_of(const double[::1] counters, int bits) except? 0:
    if not 0 <= bits <= 64:
        raise ValueError("a word has at most 64 bits")
    return counters.shape[0] // (bits + 1)


cdef inline void scatter_totals(Job job) noexcept nogil:
    cdef const uint64_t* targets = <const uint64_t*>job.targets
    cdef Py_ssize_t key, slot
    cdef double weight
    for key in range(job.count):
        weight = job.weights[key]
        for slot in range(job.slots):
            if targets[slot] >> 1 >= job.rows:
                break
            job.counters[targets[slot] >> 1] += SIGNS[targets[slot] & 1] * weight
        targets += job.slots


cdef inline void scatter_bits(int level, Job job) noexcept nogil:
    cdef const uint64_t* targets = <const uint64_t*>job.targets
    cdef Py_ssize_t key, slot, line, width = job.bits + 1
    cdef bint cached = job.rows * width <= CACHED_COUNTERS
    cdef Py_ssize_t fetched = 0 if cached else job.count * job.slots - AHEAD
    cdef double weight
    cdef double* bucket
    for key in range(job.count):
        for slot in range(key * job.slots, (key + 1) * job.slots):
            if targets[slot] >> 1 >= job.rows:
                break
            if slot < fetched and targets[slot + AHEAD] >> 1 < job.rows:
                bucket = job.counters + (targets[slot + AHEAD] >> 1) * width
                for line in range((width + 7) >> 3):
                    prefetch(bucket + 8 * line)
                prefetch(bucket + job.bits)
            bucket = job.counters + (targets[slot] >> 1) * width
            weight = SIGNS[targets[slot] & 1] * job.weights[key]
            bucket[0] += weight
            add_where(level, bucket + 1, job.bits, job.words[key], weight)


cdef for_avx2 scatter_bits_avx2(Job job) noexcept nogil:
    scatter_bits(AVX2, job)


cdef for_avx512 scatter_bits_avx512(Job job) noexcept nogil:
    scatter_bits(AVX512, job)


def scatter(
    double[::1] counters, int bits, const int64_t[:, ::1] targets, const uint64_t[::1] words,
    const double[::1] weights,
):
    """Add each weight at its targets."""
    if not targets.shape[0] == words.shape[0] == weights.shape[0]:
        raise ValueError("each key needs one weight and one row of targets")
    cdef Job job = Job(
        &counters[0], rows_of(counters, bits), bits, &targets[0, 0], targets.shape[1], &words[0],
        &weights[0], words.shape[0],
    )
    with nogil:
        if bits == 0:
            scatter_totals(job)
        elif LEVEL == AVX512:
            scatter_bits_avx512(job)
        elif LEVEL == AVX2:
            scatter_bits_avx2(job)
        else:
            scatter_bits(PORTABLE, job)


def gather(
    const double[::1] counters, int bits, const int64_t[:, ::1] targets, const uint64_t[::1] words
):
    """Return the signed sum of the counters that each key feeds: the adjoint of `scatter`."""
    if targets.shape[0] != words.shape[0]:
        raise ValueError("each key needs one row of targets")
    sums = np.empty(words.shape[0])
    cdef double[::1] out = sums
    cdef uint64_t target, rows = rows_of(counters, bits)
    cdef Py_ssize_t key, slot
    cdef int[65] lanes  # The counters of a bucket that this key feeds.
    cdef int bit, lane, fed
    cdef double total, part
    cdef const double* bucket
    with nogil:
        for key in range(words.shape[0]):
            total, fed = 0, 0
            for bit in range(bits):
                lanes[fed] = 1 + bit
                fed += words[key] >> bit & 1
            for slot in range(targets.shape[1]):
                target = targets[key, slot]
                if target >> 1 >= rows:
                    break
                bucket = &counters[(target >> 1) * (bits + 1)]
                part = bucket[0]
                for lane in range(fed):
                    part += bucket[lanes[lane]]
                total += SIGNS[target & 1] * part
            out[key] = total
    return sums


def spell(const double[::1] counters, int bits, const int64_t[::1] buckets):
    """Read each bucket's word: a bit is 1 where its half of the bucket is the heavier."""
    words = np.empty(buckets.shape[0], np.uint64)
    cdef uint64_t[::1] out = words
    cdef uint64_t word, rows = rows_of(counters, bits)
    cdef Py_ssize_t index, bit
    cdef const double* bucket
    with nogil:
        for index in range(buckets.shape[0]):
            if <uint64_t>buckets[index] >= rows:
                raise ValueError("a bucket is past the counters")
            bucket, word = &counters[buckets[index] * (bits + 1)], 0
            for bit in range(bits):
                word |= <uint64_t>(fabs(bucket[1 + bit]) > fabs(bucket[0] - bucket[1 + bit])) << bit
            out[index] = word
    return words
