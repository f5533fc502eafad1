"""Each rule for partitions: from keys to their places, as `_bit_tests.pyx` defines them."""

import numpy as np

from libc.stdint cimport int64_t, uint64_t

from sparsense._mixing cimport GOLDEN, mixed
from sparsense._simd cimport high_product


cdef extern from *:
    const uint64_t MERSENNE "0x1FFFFFFFFFFFFFFFull"  # 2^61 - 1
    const uint64_t LAST_WORD "UINT64_MAX"

cdef enum:
    ABSENT = -1


cdef inline uint64_t remainder(uint64_t word, uint64_t modulus, uint64_t reciprocal) noexcept nogil:
    """Return `word % modulus`, given `LAST_WORD // modulus`. The quotient may be one short."""
    cdef uint64_t rest = word - high_product(word, reciprocal) * modulus
    return min(rest, rest - modulus)


cdef inline uint64_t field_product(uint64_t first, uint64_t second) noexcept nogil:
    """Multiply two words below 2^61, and fold once: 2^61 is 1 modulo 2^61 - 1."""
    return high_product(first, second << 3) + (first * second & MERSENNE)


cdef inline uint64_t reduced(uint64_t value) noexcept nogil:
    value = (value & MERSENNE) + (value >> 61)
    return min(value, value - MERSENNE)


def cubic_places(
    const uint64_t[::1] words, const uint64_t[:, :, ::1] cubics, uint64_t buckets, bint signs
):
    """Place keys by a cubic for each row, picked among 16 by the key's top four bits."""
    if cubics.shape[0] != 16 or cubics.shape[2] != 4:
        raise ValueError("each row needs 16 cubics")
    cdef Py_ssize_t key, row, depth = cubics.shape[1]
    places = np.empty((words.shape[0], depth), np.int64)
    cdef int64_t[:, ::1] out = places
    cdef uint64_t point, square, cube, value, sign_bit = signs
    cdef const uint64_t* factors
    with nogil:
        for key in range(words.shape[0]):
            factors, point = &cubics[words[key] >> 60, 0, 0], words[key] << 4 >> 4
            square = reduced(field_product(point, point))
            cube = reduced(field_product(square, point))
            for row in range(depth):
                value = field_product(factors[0], cube) + field_product(factors[1], square)
                value = reduced(value + field_product(factors[2], point) + factors[3])
                out[key, row] = (
                    2 * (row * buckets + high_product(value << 3, buckets)) + (value & sign_bit)
                )
                factors += 4
    return places


def dart_places(
    const uint64_t[::1] words, uint64_t salt, const uint64_t[::1] poisson, Py_ssize_t bands,
    uint64_t buckets,
):
    """Throw at each band one dart for every bound in `poisson` that a draw reaches."""
    cdef Py_ssize_t key, band, dart, slot, first, count, slots = 2 * bands + 32
    places = np.full((words.shape[0], slots), ABSENT, np.int64)
    cdef int64_t[:, ::1] out = places
    cdef uint64_t state, draw
    cdef int64_t place
    cdef int64_t* row
    cdef bint fresh
    with nogil:
        for key in range(words.shape[0]):
            state, row, count = mixed(words[key] ^ salt), &out[key, 0], 0
            for band in range(bands):
                state += GOLDEN
                draw, first = mixed(state), count
                for dart in range(poisson.shape[0]):
                    if draw < poisson[dart] or count == slots:
                        break
                    state += GOLDEN
                    place, fresh = 2 * (band * buckets + high_product(mixed(state), buckets)), True
                    for slot in range(first, count):
                        fresh &= row[slot] != place
                    row[count] = place if fresh else ABSENT
                    count += fresh
    return places


def residue_places(const uint64_t[::1] words, const uint64_t[:, ::1] moduli):
    """Place keys by a row of `moduli` for each prime: itself, its reciprocal, its first bucket."""
    if moduli.shape[1] != 3:
        raise ValueError("each prime needs three words")
    cdef Py_ssize_t key, row, depth = moduli.shape[0]
    places = np.empty((words.shape[0], depth), np.int64)
    cdef int64_t[:, ::1] out = places
    cdef const uint64_t* prime
    cdef uint64_t word
    with nogil:
        for key in range(words.shape[0]):
            word, prime = words[key], &moduli[0, 0]
            for row in range(depth):
                out[key, row] = 2 * (prime[2] + remainder(word, prime[0], prime[1]))
                prime += 3
    return places


def polynomial_places(const uint64_t[::1] words, uint64_t prime, const uint64_t[:, ::1] powers):
    """Evaluate each key's digits at every block's point, given the points' powers."""
    cdef Py_ssize_t key, row, digit, depth = powers.shape[0], length = powers.shape[1]
    if prime < 2 or length > 64:
        raise ValueError("no key has such digits")
    places = np.empty((words.shape[0], depth), np.int64)
    cdef int64_t[:, ::1] out = places
    cdef uint64_t[64] digits
    cdef uint64_t rest, value, reciprocal = LAST_WORD // prime
    with nogil:
        for key in range(words.shape[0]):
            rest = words[key]
            for digit in range(length):
                digits[digit], rest = rest % prime, rest // prime
            for row in range(depth):
                value = 0
                for digit in range(length):
                    value += digits[digit] * powers[row, digit]
                out[key, row] = 2 * (row * prime + remainder(value, prime, reciprocal))
    return places
