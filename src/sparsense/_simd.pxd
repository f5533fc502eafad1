from libc.stdint cimport uint8_t, uint64_t


cdef extern from "sparsense/_simd.h" nogil:
    bint use_avx2 "sp_use_avx2" ()
    uint64_t load_word "sp_load" (const void* at)
    void store_word "sp_store" (void* at, uint64_t word)
    int trailing_zeros "sp_trailing_zeros" (uint64_t word)
    void prefetch "sp_prefetch" (const void* at)
    uint64_t high_product "sp_high_product" (uint64_t a, uint64_t b)
    void mark_portable "sp_mark_portable" (
        const uint8_t*, size_t, const uint8_t*, uint8_t, uint64_t*
    )
    void mark_avx2 "sp_mark_avx2" (const uint8_t*, size_t, const uint8_t*, uint8_t, uint64_t*)
