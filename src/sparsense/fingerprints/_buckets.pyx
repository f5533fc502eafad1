"""Adds entries to buckets of power sums, and reads them back. docs/fingerprint-file.md defines it.

A bucket is 8 sums of value·x^j, and then 4 sums of count·y^j, where x and y come from the key.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t

from sparsense._mixing cimport GOLDEN, mixed
from sparsense._simd cimport trailing_zeros
from sparsense.fingerprints._field cimport (
    PRIME, SMALL_PRIME, inverse, minus, plus, reduced, small_inverse, small_minus, small_times,
    times
)
from sparsense.fingerprints._roots cimport CAPACITY, Polynomial, find_roots, recurrence

import numpy as np


cdef enum:
    WIDTH = 3 * CAPACITY
    TALLY_PRIME = 251


cdef inline uint64_t key_random(uint64_t word, uint64_t number) noexcept nogil:
    """Output `number` of SplitMix64, started at a key's word."""
    return mixed(word + number * GOLDEN)


cdef inline uint64_t bucket_of(uint64_t word, int half, uint64_t buckets) noexcept nogil:
    return half * buckets + ((key_random(word, 1) >> 32 * half & 0xFFFFFFFFULL) * buckets >> 32)


cdef inline uint64_t small_point(uint64_t word) noexcept nogil:
    return key_random(word, 2) % SMALL_PRIME


def add_entries(
    uint64_t[:, ::1] sums,
    uint64_t[::1] checks,
    const uint64_t[::1] words,
    const uint64_t[::1] values,
    const int64_t[:] counts,
):
    """Add to each key a value, and a count of rows that is between -2^31 and 2^31."""
    if sums.shape[1] != WIDTH or sums.shape[0] < 2 or checks.shape[0] != 2:
        raise ValueError("these are not a fingerprint's sums")
    if not words.shape[0] == values.shape[0] == counts.shape[0]:
        raise ValueError("each key needs one value and one count")
    cdef uint64_t buckets = sums.shape[0] // 2, word, x, y, term, weight, size
    cdef uint64_t* first
    cdef uint64_t* second
    cdef Py_ssize_t row, j
    with nogil:
        for row in range(words.shape[0]):
            word, term = words[row], reduced(values[row])
            first = &sums[bucket_of(word, 0, buckets), 0]
            second = &sums[bucket_of(word, 1, buckets), 0]
            x, y, weight = word % (PRIME - 1) + 1, small_point(word), key_random(word, 3)
            checks[0] = plus(checks[0], times(term, reduced(weight)))
            checks[1] += <uint64_t>counts[row] * (weight | 1)
            for j in range(2 * CAPACITY):
                first[j], second[j] = plus(first[j], term), plus(second[j], term)
                term = times(term, x)
            size = <uint64_t>counts[row]
            # The count is negated here and subtracted below, since the small field has no `plus`.
            term = SMALL_PRIME - size if counts[row] > 0 else 0 - size
            for j in range(2 * CAPACITY, WIDTH):
                first[j], second[j] = small_minus(first[j], term), small_minus(second[j], term)
                term = small_times(term, y)


def add_tallies(uint8_t[:, ::1] tallies, const uint64_t[::1] words, const uint64_t[::1] values):
    """Add each value to its key's cell. Level i has one key in 2^(i + 1), and the last the rest."""
    if words.shape[0] != values.shape[0] or not 0 < tallies.shape[0] <= 32 or not tallies.shape[1]:
        raise ValueError("each key needs one value and one cell")
    cdef uint64_t last = 1ULL << (tallies.shape[0] - 1), width = tallies.shape[1], bits
    cdef uint8_t* cell
    cdef Py_ssize_t row
    with nogil:
        for row in range(words.shape[0]):
            bits = key_random(words[row], 4)
            cell = &tallies[trailing_zeros(bits | last), (bits >> 32) * width >> 32]
            cell[0] = (cell[0] + values[row] % TALLY_PRIME) % TALLY_PRIME


cdef void solve_values(
    const uint64_t* sums, const uint64_t* points, int found, uint64_t* values
) noexcept nogil:
    """Solve the Vandermonde system. Each sums[j + 1] - x·sums[j] leaves out the key at point x."""
    cdef uint64_t rest[CAPACITY]
    cdef uint64_t scales[CAPACITY]
    cdef uint64_t product = 1  # Of the denominators so far.
    cdef int i, other, j
    for i in range(found):
        scales[i] = 1
        for j in range(CAPACITY):
            rest[j] = sums[j]
        for other in range(found):
            if other != i:
                scales[i] = times(scales[i], minus(points[i], points[other]))
                for j in range(CAPACITY - 1):
                    rest[j] = minus(rest[j + 1], times(points[other], rest[j]))
        values[i] = times(rest[0], product)
        product = times(product, scales[i])
    product = inverse(product)  # One division serves all the keys.
    for i in range(found - 1, -1, -1):
        values[i] = times(values[i], product)
        product = times(product, scales[i])


cdef bint solve_counts(
    const uint64_t* sums, const uint64_t* words, int found, int64_t* counts
) noexcept nogil:
    """Solve for the counts likewise, in the small field. False if two keys share their point."""
    cdef uint64_t rest[CAPACITY]
    cdef uint64_t points[CAPACITY]
    cdef uint64_t scale, count
    cdef int i, other, j
    for i in range(found):
        points[i] = small_point(words[i])
    for i in range(found):
        scale = 1
        for j in range(CAPACITY):
            rest[j] = sums[j]
        for other in range(found):
            if other != i:
                scale = small_times(scale, small_minus(points[i], points[other]))
                for j in range(CAPACITY - 1):
                    rest[j] = small_minus(rest[j + 1], small_times(points[other], rest[j]))
        if scale == 0:
            return False
        # Nearly all counts are 0, 1 or -1, which need no division.
        if rest[0] == 0 or rest[0] == scale or rest[0] == SMALL_PRIME - scale:
            counts[i] = 0 if rest[0] == 0 else 1 if rest[0] == scale else -1
        else:
            count = small_times(rest[0], small_inverse(scale))
            counts[i] = <int64_t>count - <int64_t>(SMALL_PRIME if count > SMALL_PRIME // 2 else 0)
    return True


cdef int solve_bucket(
    const uint64_t* sums, uint64_t bucket, uint64_t buckets,
    uint64_t* words, uint64_t* values, int64_t* counts,
) noexcept nogil:
    """Return how many keys the bucket holds, or 0 if it holds too many."""
    cdef Polynomial f = recurrence(sums)
    cdef uint64_t points[CAPACITY]
    cdef int i
    if not 0 < f.degree <= CAPACITY or f.terms[0] == 0 or not find_roots(f, 0, points):
        return 0
    for i in range(f.degree):
        words[i] = points[i] - 1
        # One overfull bucket in 24 has four roots, but they are keys that belong elsewhere.
        if bucket_of(words[i], bucket >= buckets, buckets) != bucket:
            return 0
    solve_values(sums, points, f.degree, values)
    return f.degree if solve_counts(sums + 2 * CAPACITY, words, f.degree, counts) else 0


def solve_buckets(const uint64_t[:, ::1] sums, const int64_t[::1] chosen):
    """Return the words, values and counts of the keys in those chosen buckets that have few."""
    if sums.shape[1] != WIDTH or np.any(np.asarray(chosen).view(np.uint64) >= sums.shape[0]):
        raise ValueError("no such bucket")
    arrays = [np.empty(CAPACITY * chosen.shape[0] + 1, kind) for kind in ("u8", "u8", "i8")]
    cdef uint64_t[::1] words = arrays[0], values = arrays[1]
    cdef int64_t[::1] counts = arrays[2]
    cdef Py_ssize_t place, found = 0
    with nogil:
        for place in range(chosen.shape[0]):
            found += solve_bucket(
                &sums[chosen[place], 0], chosen[place], sums.shape[0] // 2,
                &words[found], &values[found], &counts[found],
            )
    return tuple([array[:found] for array in arrays])


def find_buckets(const uint64_t[::1] words, int half, uint64_t buckets):
    """Return each key's bucket in one half of the sums."""
    if half not in (0, 1):
        raise ValueError("there are two halves")
    places = np.empty(words.shape[0], np.int64)
    cdef int64_t[::1] found = places
    cdef Py_ssize_t row
    for row in range(words.shape[0]):
        found[row] = bucket_of(words[row], half, buckets)
    return places
