# The constants and the scrambler of `_hashing.py`, for kernels.

from libc.stdint cimport uint64_t


cdef extern from *:
    const uint64_t GOLDEN "0x9E3779B97F4A7C15ull"
    const uint64_t MIX_A "0xBF58476D1CE4E5B9ull"
    const uint64_t MIX_B "0x94D049BB133111EBull"


cdef inline uint64_t mixed(uint64_t word) noexcept nogil:
    word = (word ^ (word >> 30)) * MIX_A
    word = (word ^ (word >> 27)) * MIX_B
    return word ^ (word >> 31)
