"""Arithmetic modulo the two primes of a fingerprint. Arguments and results are fully reduced."""

from libc.stdint cimport uint64_t

from sparsense._simd cimport high_product


cdef extern from *:
    const uint64_t PRIME "0xFFFFFFFFFFFFFFC5ULL"  # 2^64 - 59, for keys and values.
    const uint64_t SMALL_PRIME "0xFFFFFFFBULL"  # 2^32 - 5, for counts of rows.


cdef struct Wide:  # A sum of products, which is reduced only once.
    uint64_t low, high, carries


cdef inline uint64_t reduced(uint64_t word) noexcept nogil:
    return word - PRIME if word >= PRIME else word


cdef inline uint64_t minus(uint64_t a, uint64_t b) noexcept nogil:
    return a - b - 59 * <uint64_t>(a < b)


cdef inline uint64_t plus(uint64_t a, uint64_t b) noexcept nogil:
    return minus(a, PRIME - b)


cdef inline void add_product(Wide* total, uint64_t a, uint64_t b) noexcept nogil:
    cdef uint64_t low = a * b, high = high_product(a, b)
    total.low += low
    high += total.low < low
    total.high += high
    total.carries += total.high < high


cdef inline uint64_t reduce_wide(Wide total) noexcept nogil:
    """Modulo the prime, 2^64 is 59. So each higher word folds into the one below."""
    cdef uint64_t low = total.low + 59 * total.high
    cdef uint64_t over = high_product(total.high, 59) + (low < total.low) + 59 * total.carries
    cdef uint64_t folded = low + 59 * over
    return reduced(folded + 59 * <uint64_t>(folded < low))


cdef inline uint64_t times(uint64_t a, uint64_t b) noexcept nogil:
    return reduce_wide(Wide(a * b, high_product(a, b), 0))


cdef inline uint64_t power(uint64_t base, uint64_t exponent) noexcept nogil:
    cdef uint64_t result = 1
    while exponent:
        if exponent & 1:
            result = times(result, base)
        base = times(base, base)
        exponent >>= 1
    return result


cdef inline uint64_t inverse(uint64_t a) noexcept nogil:
    return power(a, PRIME - 2)  # By Fermat's little theorem.


cdef inline uint64_t small_minus(uint64_t a, uint64_t b) noexcept nogil:
    return a - b + SMALL_PRIME * <uint64_t>(a < b)


cdef inline uint64_t small_times(uint64_t a, uint64_t b) noexcept nogil:
    return a * b % SMALL_PRIME


cdef inline uint64_t small_inverse(uint64_t a) noexcept nogil:
    cdef uint64_t result = 1, exponent = SMALL_PRIME - 2
    while exponent:
        if exponent & 1:
            result = small_times(result, a)
        a = small_times(a, a)
        exponent >>= 1
    return result
