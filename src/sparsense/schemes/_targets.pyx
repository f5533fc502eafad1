"""The hash functions of the papers' schemes, from keys to their targets.

A *target* is a bucket that gets a key's weight: twice the bucket's number, plus one if the weight
is negated there. Buckets are numbered through all ``depth`` rows, of which each is one hash. Every
function takes keys as 64-bit words, and returns an array with one line of targets for each key.
docs/scheme-layouts.md specifies each function.

``high_product(a, b)`` is the high 64 bits of a product. For a random ``a`` it is a random number
below ``b``, without a division.
"""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t

from sparsense._mixing cimport GOLDEN, mixed
from sparsense._simd cimport for_avx2, high_product, use_avx2


cdef extern from *:
    const uint64_t MERSENNE "0x1FFFFFFFFFFFFFFFull"  # 2^61 - 1
    const uint64_t LAST_WORD "UINT64_MAX"

cdef enum:
    ABSENT = -1  # Pads the line of a key that has fewer targets than others.

cdef bint HAS_AVX2 = use_avx2()


cdef inline uint64_t remainder(uint64_t word, uint64_t modulus, uint64_t reciprocal) noexcept nogil:
    """Return `word % modulus` by Barrett reduction, given `LAST_WORD // modulus`.

    The estimated quotient may be one short, which leaves one modulus too much. If it is not, the
    unsigned subtraction wraps around, so the smaller of the two is right in either case.
    """
    cdef uint64_t rest = word - high_product(word, reciprocal) * modulus
    return min(rest, rest - modulus)


cdef inline uint32_t short_remainder(
    uint32_t word, uint32_t modulus, uint32_t reciprocal
) noexcept nogil:
    """Do the same in 32 bits, given the reciprocal's high half. Loops over this are vectorised."""
    cdef uint32_t rest = word - <uint32_t>(<uint64_t>word * reciprocal >> 32) * modulus
    return min(rest, rest - modulus)


cdef inline uint64_t field_product(uint64_t first, uint64_t second) noexcept nogil:
    """Multiply two words below 2^61, and fold once: 2^61 is 1 modulo 2^61 - 1."""
    return high_product(first, second << 3) + (first * second & MERSENNE)


cdef inline uint64_t reduced(uint64_t value) noexcept nogil:
    """Return the value modulo 2^61 - 1."""
    value = (value & MERSENNE) + (value >> 61)
    return min(value, value - MERSENNE)


def cubic_targets(
    const uint64_t[::1] words, const uint64_t[:, :, ::1] cubics, uint64_t buckets, bint signs
):
    """Hash keys by a random cubic modulo 2^61 - 1 for each row, which is 4-wise independent.

    A key has more bits than that field, so its top four bits pick one of 16 cubics, and the other
    60 are the point at which that is evaluated.
    """
    if cubics.shape[0] != 16 or cubics.shape[2] != 4:
        raise ValueError("each row needs 16 cubics")
    cdef Py_ssize_t key, row, depth = cubics.shape[1]
    targets = np.empty((words.shape[0], depth), np.int64)
    cdef int64_t[:, ::1] out = targets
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
    return targets


def poisson_targets(
    const uint64_t[::1] words, uint64_t salt, const uint64_t[::1] poisson, Py_ssize_t bands,
    uint64_t buckets,
):
    """Put each key in a Poisson(1) number of random buckets of each band.

    That number is how many of the cumulative bounds in `poisson` a random word reaches. A bucket
    that is drawn twice counts once. A line has room for twice the expected number, and 32 more.
    """
    cdef Py_ssize_t key, band, choice, slot, first, count, slots = 2 * bands + 32
    targets = np.full((words.shape[0], slots), ABSENT, np.int64)
    cdef int64_t[:, ::1] out = targets
    cdef uint64_t state, draw
    cdef int64_t target
    cdef int64_t* row
    cdef bint is_new
    with nogil:
        for key in range(words.shape[0]):
            state, row, count = mixed(words[key] ^ salt), &out[key, 0], 0
            for band in range(bands):
                state += GOLDEN
                draw, first = mixed(state), count
                for choice in range(poisson.shape[0]):
                    if draw < poisson[choice] or count == slots:
                        break
                    state += GOLDEN
                    target = 2 * (band * buckets + high_product(mixed(state), buckets))
                    is_new = True
                    for slot in range(first, count):
                        is_new &= row[slot] != target
                    row[count] = target if is_new else ABSENT
                    count += is_new
    return targets


cdef inline void short_residues(
    uint32_t word, const uint32_t* moduli, Py_ssize_t depth, int64_t* targets
) noexcept nogil:
    """Write the targets of a key below 2^32. `moduli` is the table that `residue_targets` makes."""
    cdef Py_ssize_t row
    cdef uint32_t rest
    for row in range(depth):
        rest = short_remainder(word, moduli[row], moduli[depth + row])
        targets[row] = 2 * (moduli[2 * depth + row] + rest)


cdef for_avx2 short_residues_avx2(
    uint32_t word, const uint32_t* moduli, Py_ssize_t depth, int64_t* targets
) noexcept nogil:
    short_residues(word, moduli, depth, targets)


def residue_targets(const uint64_t[::1] words, const uint64_t[::1] primes):
    """Hash keys by their remainder modulo each prime. The primes add up to less than 2^31."""
    cdef Py_ssize_t key, row, depth = primes.shape[0]
    targets = np.empty((words.shape[0], depth), np.int64)
    cdef int64_t[:, ::1] out = targets
    cdef uint64_t[::1] reciprocals = np.empty(depth, np.uint64)
    # The primes, their short reciprocals, and their first buckets.
    cdef uint32_t[:, ::1] moduli = np.empty((3, depth), np.uint32)
    cdef uint64_t word, first = 0
    for row in range(depth):
        if not 0 < primes[row] < (<uint64_t>1 << 31) - first:
            raise ValueError("the primes have too many buckets")
        reciprocals[row] = LAST_WORD // primes[row]
        moduli[0, row], moduli[1, row], moduli[2, row] = primes[row], reciprocals[row] >> 32, first
        first += primes[row]
    with nogil:
        for key in range(words.shape[0]):
            word = words[key]
            if word >> 32:
                for row in range(depth):
                    first = moduli[2, row]
                    out[key, row] = 2 * (first + remainder(word, primes[row], reciprocals[row]))
            elif HAS_AVX2:
                short_residues_avx2(word, &moduli[0, 0], depth, &out[key, 0])
            else:
                short_residues(word, &moduli[0, 0], depth, &out[key, 0])
    return targets


cdef inline void evaluate(
    const uint32_t* digits, const uint32_t* powers, Py_ssize_t length, Py_ssize_t depth,
    int64_t* values,
) noexcept nogil:
    """Evaluate the polynomial with these coefficients at each row's point, without reducing."""
    cdef Py_ssize_t digit, row
    for row in range(depth):
        values[row] = digits[0]
    for digit in range(1, length):
        for row in range(depth):
            values[row] += <uint64_t>digits[digit] * powers[digit * depth + row]


cdef for_avx2 evaluate_avx2(
    const uint32_t* digits, const uint32_t* powers, Py_ssize_t length, Py_ssize_t depth,
    int64_t* values,
) noexcept nogil:
    evaluate(digits, powers, length, depth, values)


def polynomial_targets(const uint64_t[::1] words, uint64_t prime, const uint32_t[:, ::1] powers):
    """Hash keys as DeVore (2007) does: a key's digits in base `prime` are a polynomial.

    Its bucket in a row is its value at that row's point, modulo the prime. `powers[i, row]` is the
    point to the power i.
    """
    cdef Py_ssize_t key, row, digit, length = powers.shape[0], depth = powers.shape[1]
    if not (2 <= prime < 1 << 28 and 1 <= length <= 64):
        raise ValueError("no key has such digits")
    targets = np.empty((words.shape[0], depth), np.int64)
    cdef int64_t[:, ::1] out = targets
    cdef uint32_t[64] digits
    cdef uint64_t rest, reciprocal = LAST_WORD // prime
    cdef int64_t* values
    with nogil:
        for key in range(words.shape[0]):
            rest, values = words[key], &out[key, 0]
            for digit in range(length):
                digits[digit], rest = rest % prime, rest // prime
            if HAS_AVX2:
                evaluate_avx2(digits, &powers[0, 0], length, depth, values)
            else:
                evaluate(digits, &powers[0, 0], length, depth, values)
            for row in range(depth):
                values[row] = 2 * (row * prime + remainder(values[row], prime, reciprocal))
    return targets
