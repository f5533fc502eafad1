"""XXH64 (Collet, 2014), as a step that kernels inline.

The reference package hashes one Python object a call, which is far too slow for a column.
"""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from sparsense._simd cimport load_word


cdef extern from *:
    """
    #define XXH_P1 0x9E3779B185EBCA87ULL
    #define XXH_P2 0xC2B2AE3D27D4EB4FULL
    #define XXH_P3 0x165667B19E3779F9ULL
    #define XXH_P4 0x85EBCA77C2B2AE63ULL
    #define XXH_P5 0x27D4EB2F165667C5ULL
    """
    const uint64_t XXH_P1, XXH_P2, XXH_P3, XXH_P4, XXH_P5


cdef inline uint64_t _rotate(uint64_t word, int bits) noexcept nogil:
    return (word << bits) | (word >> (64 - bits))


cdef inline uint64_t _absorb(uint64_t lane, uint64_t word) noexcept nogil:
    return _rotate(lane + word * XXH_P2, 31) * XXH_P1


cdef inline uint64_t _merge(uint64_t state, uint64_t lane) noexcept nogil:
    return (state ^ _absorb(0, lane)) * XXH_P1 + XXH_P4


cdef inline uint64_t _stripes(const uint8_t* data, size_t count, uint64_t seed) noexcept nogil:
    """Hash ``count`` stripes of 32 bytes, in four lanes."""
    cdef uint64_t a = seed + XXH_P1 + XXH_P2, b = seed + XXH_P2, c = seed, d = seed - XXH_P1
    cdef const uint8_t* end = data + 32 * count
    while data < end:
        a = _absorb(a, load_word(data))
        b = _absorb(b, load_word(data + 8))
        c = _absorb(c, load_word(data + 16))
        d = _absorb(d, load_word(data + 24))
        data += 32
    cdef uint64_t state = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
    return _merge(_merge(_merge(_merge(state, a), b), c), d)


cdef inline uint64_t xxh64(const uint8_t* data, size_t length, uint64_t seed) noexcept nogil:
    """Hash ``length`` bytes, and read no others."""
    cdef uint64_t state = _stripes(data, length >> 5, seed) if length >= 32 else seed + XXH_P5
    cdef size_t place = length >> 5 << 5
    cdef uint32_t half
    state += length
    while place + 8 <= length:
        state = _rotate(state ^ _absorb(0, load_word(data + place)), 27) * XXH_P1 + XXH_P4
        place += 8
    if length & 4:
        memcpy(&half, data + place, 4)
        state = _rotate(state ^ (half * XXH_P1), 23) * XXH_P2 + XXH_P3
        place += 4
    while place < length:
        state = _rotate(state ^ (data[place] * XXH_P5), 11) * XXH_P1
        place += 1
    state = (state ^ (state >> 33)) * XXH_P2
    state = (state ^ (state >> 29)) * XXH_P3
    return state ^ (state >> 32)
