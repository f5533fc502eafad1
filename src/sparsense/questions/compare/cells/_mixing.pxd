"""The two hashes from which a cell's hash is made: of some text, and of a pair of words."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

from sparsense._mixing cimport GOLDEN, MIX_A, MIX_B, mixed
from sparsense._simd cimport high_product, load_word
from sparsense.fingerprints.value_rule cimport first_bytes


cdef extern from *:
    const uint64_t SALT "0xF7A0761D6478BDC1ULL"


cdef inline uint64_t fold(uint64_t a, uint64_t b) noexcept nogil:
    return a * b ^ high_product(a, b)


cdef inline uint64_t text_hash(const uint8_t* text, int64_t size, uint64_t state) noexcept nogil:
    """Fold 128-bit products, as wyhash does. Up to 16 bytes take no branch, and 16 more are read.

    A word equal to SALT would wipe the state, but no UTF-8 has SALT's bytes.
    """
    cdef uint64_t length = size
    while size > 16:
        state = fold(load_word(text) ^ SALT, load_word(text + 8) ^ state)
        state, text, size = state + GOLDEN, text + 16, size - 16
    state = fold(first_bytes(text, size) ^ SALT, first_bytes(text + 8, size - 8) ^ state)
    return fold(state ^ MIX_A, MIX_B + 2 * length)


cdef inline uint64_t pair_hash(uint64_t word, uint64_t small, uint64_t seed) noexcept nogil:
    """Hash any word together with a small number. Equal small numbers never give a collision."""
    return mixed(word + (small + 1) * (seed | 1))
