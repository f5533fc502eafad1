"""The default scheme's decoder: read a bucket, confirm the key elsewhere, subtract it, repeat.

This is peeling, as in Gilbert, Strauss, Tropp and Vershynin (2006). The signs of a bucket that one
key dominates spell that key's code word. Where noise has turned a few signs, the weakest are
flipped in every combination (Chase, 1972). A bucket's *energy* is the sum of its squared counters.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, rint, sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t

from sparsense._simd cimport (
    AVX2, AVX512, PORTABLE, add_signed, best_level, for_avx2, for_avx512, load_word, read_signs,
    store_word, sum_parts, sum_signed, trailing_zeros,
)
from sparsense.schemes.peeling._code_words cimport (
    ROWS, Code, Spot, bucket_of, code_of, key_of, place_key, product_of,
)

cdef enum:
    ROUNDS = 200  # A limit on the time spent. Decoding settles long before it.
    MOST_FLIPS = 10

# Energy below this, on the decoder's scale, is zero. It keeps reciprocals finite.
ZERO_ENERGY = 2.0**-200
cdef double LEAST_ENERGY = ZERO_ENERGY
# A bucket is read again once it has lost this share of its energy since the last reading. A smaller
# share finds a few more keys, and takes longer.
cdef double REREAD_SHARE = 0.15
# Mean magnitude over RMS is 0.80 for noise and 1 for a lone key. Below this, flips cannot help.
cdef double WORTH_FLIPPING = 0.81
cdef int LEVEL = best_level()

cdef struct Search:
    const Code* code
    double sigmas  # The evidence that confirms a key read from a bucket.
    # Keys that are known to be likely. They need not be read, and less evidence confirms them.
    const uint64_t* candidates
    Py_ssize_t candidate_count
    double candidate_sigmas
    int flips  # How many of a bucket's weakest bits may be wrong.
    double rounding_energy  # The energy that rounding alone could leave.
    double unit  # Values are multiples of this, unless it is 0.
    double* residual  # The counters, less all that was found.
    double* energy  # Each bucket's sum of squares.
    double* read_at  # Each bucket's energy at its last plain reading, then at its last with flips.
    # The keys found. Those of a first-row bucket are a list from `heads[bucket]` through `links`.
    Py_ssize_t count
    Py_ssize_t capacity
    uint64_t* keys
    double* values
    double* fitted_at  # The noise in each key's buckets when it was last fitted.
    int64_t* heads
    int64_t* links

cdef struct Evidence:
    double value
    double sigmas


cdef inline double* counters_of(const Search* search, Py_ssize_t bucket) noexcept nogil:
    return search.residual + bucket * search.code.width


cdef inline void update_energy(Search* search, Py_ssize_t bucket) noexcept nogil:
    cdef const double* counters = counters_of(search, bucket)
    cdef double[8] parts = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t bit
    for _ in range(search.code.width // 8):
        for bit in range(8):
            parts[bit] += counters[bit] * counters[bit]
        counters += 8
    search.energy[bucket] = sum_parts(parts)


cdef inline Evidence evidence_for(
    int level, const Search* search, uint64_t key, int skip
) noexcept nogil:
    """Return the value that fits a key's buckets, except row `skip`'s, and its size in sigmas.

    If the key is not in the data, its words are independent of those buckets. The sigmas are then
    those of a sum of random signs, whatever the data.
    """
    cdef double noise, dot, total = 0, inverse_energy = 0
    cdef int row, width = search.code.width
    cdef Spot spot
    for row in range(ROWS):
        if row != skip:
            spot = place_key(search.code, row, key)
            noise = search.energy[spot.bucket] + LEAST_ENERGY
            dot = sum_signed(level, counters_of(search, spot.bucket), width, spot.word)
            total += dot / noise
            inverse_energy += 1 / noise
    return Evidence(total / (inverse_energy * width), total / sqrt(inverse_energy))


cdef inline double refit(int level, Search* search, Py_ssize_t slot) noexcept nogil:
    """Move a found key's value to fit its buckets, and return the move in sigmas."""
    cdef Evidence move = evidence_for(level, search, search.keys[slot], ROWS)
    cdef double old = search.values[slot], value = old + move.value
    cdef Spot spot
    cdef int row
    if search.unit:
        value = rint(value / search.unit) * search.unit
    if value == old:
        return 0
    search.values[slot] = value
    for row in range(ROWS):
        spot = place_key(search.code, row, search.keys[slot])
        add_signed(
            level, counters_of(search, spot.bucket), search.code.width, spot.word, old - value
        )
        update_energy(search, spot.bucket)
    return fabs(move.sigmas)


cdef inline int weak_bits(const Search* search, Py_ssize_t bucket, uint64_t* bits) noexcept nogil:
    """List the bits that are worth flipping, weakest first, and return how many there are."""
    cdef const double* counters = counters_of(search, bucket)
    cdef double[8] parts = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double[MOST_FLIPS] sizes
    cdef Py_ssize_t lane, rank, width = search.code.width
    for lane in range(0, width, 8):
        for rank in range(8):
            parts[rank] += fabs(counters[lane + rank])
    if sum_parts(parts) / width <= WORTH_FLIPPING * sqrt(search.energy[bucket] / width):
        return 0
    for rank in range(search.flips):
        sizes[rank], bits[rank] = INFINITY, 0
    for lane in range(width):
        rank = search.flips - 1
        if fabs(counters[lane]) < sizes[rank]:
            while rank > 0 and fabs(counters[lane]) < sizes[rank - 1]:
                sizes[rank], bits[rank] = sizes[rank - 1], bits[rank - 1]
                rank -= 1
            sizes[rank], bits[rank] = fabs(counters[lane]), <uint64_t>1 << lane
    return search.flips


cdef inline bint confirm(
    int level, const Search* search, Py_ssize_t bucket, const uint64_t* words, Py_ssize_t count,
    uint64_t* key,
) noexcept nogil:
    """Try words as a positive key's and a negative key's in turn.

    Few map back to this bucket, so a loop that the compiler vectorises finds those first.
    """
    cdef Code code = search.code[0]
    cdef uint8_t[(1 << MOST_FLIPS) + 8] maps_back
    cdef Py_ssize_t index, eighth
    cdef uint64_t flags
    cdef int row = bucket // code.buckets
    cdef double sigmas
    for index in range(count):
        maps_back[index] = bucket_of(&code, row, product_of(&code, words[index])) == bucket
    store_word(maps_back + count, 0)
    for eighth in range((count + 7) >> 3):
        flags = load_word(maps_back + 8 * eighth)
        while flags:
            index = 8 * eighth + (trailing_zeros(flags) >> 3)
            flags &= flags - 1
            key[0] = key_of(&code, row, product_of(&code, words[index]))
            if key[0] <= code.last_key:
                sigmas = evidence_for(level, search, key[0], row).sigmas
                if (-sigmas if index & 1 else sigmas) > search.sigmas:
                    return True
    return False


cdef inline bint read(
    int level, const Search* search, Py_ssize_t bucket, bint flip, uint64_t* key
) noexcept nogil:
    """Look for the key that dominates a bucket. Each weak bit flipped doubles the words tried."""
    cdef uint64_t[2 << MOST_FLIPS] words
    cdef uint64_t[MOST_FLIPS] weakest
    cdef Py_ssize_t rank, index, count = 2
    words[0] = read_signs(level, counters_of(search, bucket), search.code.width)
    words[1] = ~words[0]
    if confirm(level, search, bucket, words, 2, key):
        return True
    if not flip:
        return False
    for rank in range(weak_bits(search, bucket, weakest)):
        for index in range(count):
            words[count + index] = words[index] ^ weakest[rank]
        if confirm(level, search, bucket, words + count, count, key):
            return True
        count *= 2
    return False


cdef inline Py_ssize_t record(Search* search, uint64_t key) noexcept nogil:
    """Return the slot of a key, which is the next free one if the key is new."""
    cdef Py_ssize_t home = place_key(search.code, 0, key).bucket, slot = search.heads[home]
    while slot >= 0 and search.keys[slot] != key:
        slot = search.links[slot]
    if slot < 0:
        slot = search.count
        search.count += 1
        search.keys[slot], search.values[slot], search.fitted_at[slot] = key, 0, INFINITY
        search.links[slot], search.heads[home] = search.heads[home], slot
    return slot


cdef inline void read_changed(int level, Search* search, bint flip) noexcept nogil:
    """Read each bucket that has lost energy since it was last read, and subtract what it names."""
    cdef Py_ssize_t bucket, buckets = ROWS * <Py_ssize_t>search.code.buckets
    cdef double* last = search.read_at + buckets if flip else search.read_at
    cdef uint64_t key = 0
    for bucket in range(buckets):
        while search.rounding_energy < search.energy[bucket] < (1 - REREAD_SHARE) * last[bucket]:
            last[bucket] = search.energy[bucket]
            if read(level, search, bucket, flip, &key) and search.count < search.capacity:
                refit(level, search, record(search, key))


cdef inline void try_candidates(int level, Search* search) noexcept nogil:
    """Subtract each candidate that its three buckets confirm."""
    cdef Py_ssize_t index
    cdef uint64_t key
    for index in range(search.candidate_count):
        key = search.candidates[index]
        if fabs(evidence_for(level, search, key, ROWS).sigmas) > search.candidate_sigmas:
            if search.count < search.capacity:
                refit(level, search, record(search, key))


cdef inline bint refit_changed(int level, Search* search) noexcept nogil:
    """Refit the keys whose buckets have become less noisy. Say whether any value moved much."""
    cdef Py_ssize_t slot, bucket
    cdef bint unsettled = False
    cdef double inverse_energy
    cdef int row
    for slot in range(search.count):
        inverse_energy = 0
        for row in range(ROWS):
            bucket = place_key(search.code, row, search.keys[slot]).bucket
            inverse_energy += 1 / (search.energy[bucket] + LEAST_ENERGY)
        if 1 / inverse_energy < (1 - REREAD_SHARE / 4) * search.fitted_at[slot]:
            search.fitted_at[slot] = 1 / inverse_energy
            unsettled |= refit(level, search, slot) > 0.5
    return unsettled


cdef inline void peel_all(int level, Search* search) noexcept nogil:
    """Flipping bits is slow, so it waits until plain reading finds nothing more."""
    cdef Py_ssize_t bucket, before
    cdef bint settled, flip = False
    for bucket in range(ROWS * <Py_ssize_t>search.code.buckets):
        update_energy(search, bucket)
    for _ in range(ROUNDS):
        before = search.count
        try_candidates(level, search)
        read_changed(level, search, flip)
        settled = not refit_changed(level, search) and search.count == before
        if settled and flip:
            break
        if flip:  # Go on flipping while it finds keys.
            flip = search.count > before
        else:
            flip = settled


cdef for_avx2 peel_all_avx2(Search* search) noexcept nogil:
    peel_all(AVX2, search)


cdef for_avx512 peel_all_avx512(Search* search) noexcept nogil:
    peel_all(AVX512, search)


def peel(
    tuple hashes, double[::1] residual, double sigmas, int flips, double rounding_energy,
    double unit, const uint64_t[::1] candidates, double candidate_sigmas,
):
    """Subtract every confirmed key. Return them, their values and each bucket's energy.

    The arguments are described in `Search`.
    """
    cdef Code code = code_of(hashes, residual.shape[0])
    if not 1 <= flips <= MOST_FLIPS:
        raise ValueError("too many flips, or none")
    cdef Py_ssize_t buckets = ROWS * <Py_ssize_t>code.buckets, capacity = 4 * buckets
    keys, values, energy = np.empty(capacity, np.uint64), np.empty(capacity), np.empty(buckets)
    cdef uint64_t[::1] key_view = keys
    cdef double[::1] value_view = values, energy_view = energy
    cdef double[::1] read_at = np.full(2 * buckets, np.inf), fitted_at = np.empty(capacity)
    cdef int64_t[::1] heads = np.full(code.buckets, -1, np.int64)
    cdef int64_t[::1] links = np.empty(capacity, np.int64)
    cdef Search search = Search(
        &code, sigmas, &candidates[0], candidates.shape[0], candidate_sigmas,
        flips, rounding_energy, unit, &residual[0], &energy_view[0], &read_at[0],
        0, capacity, &key_view[0], &value_view[0], &fitted_at[0], &heads[0], &links[0],
    )
    with nogil:
        if LEVEL == AVX512:
            peel_all_avx512(&search)
        elif LEVEL == AVX2:
            peel_all_avx2(&search)
        else:
            peel_all(PORTABLE, &search)
    return keys[:search.count], values[:search.count], energy
