/* Every processor-specific instruction of the project, each with a portable twin of equal bits.
 *
 * AVX2 is chosen at run time by a plain branch: `target_clones` needs ifunc, which musl, macOS and
 * Windows lack. SPARSENSE_PORTABLE=1 in the environment, at import, forces the portable twins.
 */
#ifndef SPARSENSE_SIMD_H
#define SPARSENSE_SIMD_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "sparsense needs a little-endian processor"
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>
#define SP_AVX2 __attribute__((target("avx2")))
#endif

static inline int sp_use_avx2(void) {
#ifdef SP_AVX2
    const char *portable = getenv("SPARSENSE_PORTABLE");
    return !(portable && *portable && *portable != '0') && __builtin_cpu_supports("avx2");
#else
    return 0;
#endif
}

/* Words */

static inline uint64_t sp_load(const void *at) {
    uint64_t word;
    memcpy(&word, at, 8);
    return word;
}

static inline void sp_store(void *at, uint64_t word) { memcpy(at, &word, 8); }

#ifdef __GNUC__
#define sp_trailing_zeros(word) __builtin_ctzll(word)
#define sp_prefetch(at) __builtin_prefetch(at)
#else
static inline int sp_trailing_zeros(uint64_t word) {
    int count = 0;
    for (; !(word & 1); word >>= 1) count++;
    return count;
}
#define sp_prefetch(at) ((void)(at))
#endif

static inline uint64_t sp_high_product(uint64_t a, uint64_t b) {
#ifdef __SIZEOF_INT128__
    return (uint64_t)(((unsigned __int128)a * b) >> 64);
#else
    uint64_t middle = (a >> 32) * (uint32_t)b + (((uint64_t)(uint32_t)a * (uint32_t)b) >> 32);
    uint64_t other = (uint32_t)a * (b >> 32) + (uint32_t)middle;
    return (a >> 32) * (b >> 32) + (middle >> 32) + (other >> 32);
#endif
}

/* Text: bit i of `bits` says whether data[i] is one of three bytes, or is at most `low`.
 * It reads 64 bytes for each of `words` words. */

static inline void sp_mark_portable(const uint8_t *data, size_t words, const uint8_t *three,
                                    uint8_t low, uint64_t *bits) {
    const uint8_t a = three[0], b = three[1], c = three[2];
    for (size_t word = 0; word < words; word++, data += 64) {
        uint8_t hits[64];
        for (int i = 0; i < 64; i++)
            hits[i] = (data[i] == a) | (data[i] == b) | (data[i] == c) | (data[i] <= low);
        bits[word] = 0;
        for (int i = 0; i < 64; i += 8) /* The product gathers eight 0/1 bytes in its top byte. */
            bits[word] |= (sp_load(hits + i) * 0x0102040810204080u) >> 56 << i;
    }
}

#ifdef SP_AVX2
SP_AVX2 static inline void sp_mark_avx2(const uint8_t *data, size_t words, const uint8_t *three,
                                        uint8_t low, uint64_t *bits) {
    const __m256i a = _mm256_set1_epi8(three[0]), b = _mm256_set1_epi8(three[1]);
    const __m256i c = _mm256_set1_epi8(three[2]), most = _mm256_set1_epi8(low);
    for (size_t half = 0; half < 2 * words; half++, data += 32) {
        __m256i bytes = _mm256_loadu_si256((const __m256i *)data);
        __m256i hits = _mm256_cmpeq_epi8(_mm256_min_epu8(bytes, most), bytes)
            | _mm256_cmpeq_epi8(bytes, a) | _mm256_cmpeq_epi8(bytes, b)
            | _mm256_cmpeq_epi8(bytes, c);
        uint32_t found = (uint32_t)_mm256_movemask_epi8(hits);
        memcpy((char *)bits + 4 * half, &found, 4);
    }
}
#else
#define sp_mark_avx2 sp_mark_portable
#endif

#endif
