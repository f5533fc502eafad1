# The default scheme's columns: a key's code word and bucket in each of three rows.
#
# A code word has `width` bits, one for each counter of a bucket. It is an invertible mix of the
# key, so the signs of a bucket that one key dominates spell out that key.

from libc.stdint cimport uint32_t, uint64_t

from sparsense._mixing cimport GOLDEN, MIX_A


cdef extern from *:
    # The inverses of GOLDEN and MIX_A modulo 2^64.
    const uint64_t UNDO_GOLDEN "0xF1DE83E19937733Dull"
    const uint64_t UNDO_MIX "0x96DE1B173F119089ull"

cdef enum:
    ROWS = 3

cdef struct Code:
    uint32_t buckets  # In each row.
    int width
    uint64_t mask
    uint64_t last_key
    uint64_t salt
    uint64_t[ROWS] factors
    uint64_t[ROWS] inverses

cdef struct Spot:
    Py_ssize_t bucket  # Numbered through all the rows.
    uint64_t word


cdef inline Code code_of(tuple hashes, Py_ssize_t counters) except *:
    """Unpack a design's hashes, and refuse counters that they would overrun."""
    cdef Code code
    code.buckets, code.width, code.last_key, code.salt, factors, inverses = hashes
    for row in range(ROWS):
        code.factors[row], code.inverses[row] = factors[row], inverses[row]
    cdef Py_ssize_t size = <Py_ssize_t>code.buckets * ROWS * code.width
    if code.width not in (32, 48, 64) or size != counters or size == 0:
        raise ValueError("the counters do not fit the design")
    code.mask = ~<uint64_t>0 >> (64 - code.width)
    return code


cdef inline uint64_t fold(const Code* code, uint64_t value) noexcept nogil:
    """Cut to `width` bits and xor the high half onto the low half, which is its own inverse."""
    value &= code.mask
    return value ^ (value >> (code.width >> 1))


cdef inline Py_ssize_t bucket_of(const Code* code, int row, uint64_t product) noexcept nogil:
    """Pick a bucket by the top bits of a product with a random odd factor."""
    cdef uint64_t top = (product & code.mask) >> (code.width - 32)
    return <Py_ssize_t>code.buckets * row + <Py_ssize_t>(top * code.buckets >> 32)


cdef inline Spot place_key(const Code* code, int row, uint64_t key) noexcept nogil:
    """Return a key's bucket and code word in one row.

    The word is mixed once more after the bucket is picked, so words that share one are unrelated.
    """
    cdef uint64_t product = fold(code, key * GOLDEN + code.salt) * code.factors[row]
    return Spot(bucket_of(code, row, product), fold(code, fold(code, product) * MIX_A))


cdef inline uint64_t product_of(const Code* code, uint64_t word) noexcept nogil:
    """Undo the last mix of `place_key`, back to the product that picked the bucket."""
    return fold(code, fold(code, word) * UNDO_MIX)


cdef inline uint64_t key_of(const Code* code, int row, uint64_t product) noexcept nogil:
    """Undo the rest of `place_key`."""
    return (fold(code, product * code.inverses[row]) - code.salt) * UNDO_GOLDEN & code.mask
