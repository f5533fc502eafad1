"""The default scheme's matrix applied to a batch of keys, forwards and backwards."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from sparsense._simd cimport (
    AVX2, AVX512, PORTABLE, add_bytes, add_signed, best_level, for_avx2, for_avx512, prefetch,
    sum_signed,
)
from sparsense.schemes.peeling._code_words cimport ROWS, Code, Spot, code_of, place_key

cdef enum:
    # Keys are hashed a block at a time, in a loop of their own that the compiler vectorises.
    BLOCK = 256
    SMALL_WEIGHT = 32
    GROUP = 512
    STRIDE = GROUP + 4  # Not a power of two, or all the groups would share a few cache sets.
    # Keys a bucket from which each faster way repays its set-up.
    WORTH_STAGING = 2
    WORTH_GROUPING = 128

cdef struct Term:
    uint64_t word
    double weight

cdef struct Block:
    int count
    const double* weights
    Py_ssize_t[BLOCK] buckets
    uint64_t[BLOCK] words

cdef struct Job:
    Code code
    double* counters
    const uint64_t* keys
    const double* weights
    Py_ssize_t count
    # What each bucket got: its terms, and their absolute sum. Optional, but for grouping.
    int64_t* terms
    double* masses
    # The working memory of each faster way, or NULL where it is not taken.
    uint64_t* stage
    uint64_t* other_keys
    double* other_weights
    Term* groups

cdef int LEVEL = best_level()


cdef inline Py_ssize_t blocks_of(const Job* job) noexcept nogil:
    return (job.count + BLOCK - 1) // BLOCK


cdef inline void place_block(const Job* job, int row, Py_ssize_t start, Block* block) noexcept nogil:
    cdef Code code = job.code  # A copy, which the stores below cannot alias.
    cdef const uint64_t* keys = job.keys + start
    cdef Spot spot
    cdef Py_ssize_t index
    block.count, block.weights = min(job.count - start, <Py_ssize_t>BLOCK), job.weights + start
    for index in range(block.count):
        spot = place_key(&code, row, keys[index])
        block.buckets[index], block.words[index] = spot.bucket, spot.word


cdef inline void add_one_by_one(int level, Job* job) noexcept nogil:
    cdef Block block
    cdef int row, width = job.code.width
    cdef Py_ssize_t index, number, bucket
    cdef double weight
    for row in range(ROWS):
        for number in range(blocks_of(job)):
            place_block(job, row, number * BLOCK, &block)
            for index in range(block.count):
                bucket, weight = block.buckets[index], block.weights[index]
                add_signed(level, job.counters + bucket * width, width, block.words[index], weight)
                if job.terms:
                    job.terms[bucket] += 1
                    job.masses[bucket] += fabs(weight)


cdef inline void flush_stage(const Job* job, Py_ssize_t bucket, int load) noexcept nogil:
    """A byte holds the weight of the words that have its bit set; the rest of `load` counts down."""
    cdef uint64_t[8] staged
    cdef double* run = job.counters + bucket * job.code.width
    cdef Py_ssize_t byte, bit
    memcpy(staged, job.stage + 8 * bucket, 64)
    memset(job.stage + 8 * bucket, 0, 64)
    for byte in range(job.code.width // 8):
        for bit in range(8):
            run[8 * byte + bit] += 2 * <int>(staged[bit] >> 8 * byte & 255) - load


cdef inline int small_sizes(const double* weights, int count, int* sizes) noexcept nogil:
    """Note the size of each small whole weight, and 0 for any other. Return how many are small."""
    cdef Py_ssize_t index
    cdef int size, small = 0
    cdef double magnitude
    for index in range(count):
        magnitude = fabs(weights[index])
        size = <int>(magnitude if magnitude <= SMALL_WEIGHT else 0.0)
        sizes[index] = size if size == magnitude else 0
        small += sizes[index] != 0
    return small


cdef inline void add_small_weights(int level, Job* job) noexcept nogil:
    """Add the keys with small whole weights, and leave the others in the job.

    They are staged in one byte a counter, so a bucket is a single cache line and a single vector
    add. A negative weight is its size on the opposite word. A bucket's load is the sum of its
    sizes, and it is flushed before that could overflow a byte.
    """
    cdef Py_ssize_t buckets = ROWS * <Py_ssize_t>job.code.buckets, number, start, bucket, others = 0
    cdef uint64_t* stage = job.stage
    cdef uint8_t* loads = <uint8_t*>(stage + 8 * buckets)
    cdef const double* weights
    cdef Block block
    cdef int[BLOCK] sizes
    cdef Py_ssize_t index, count
    cdef int row, small, load
    for number in range(blocks_of(job)):
        start = number * BLOCK
        weights, count = job.weights + start, min(job.count - start, <Py_ssize_t>BLOCK)
        small = small_sizes(weights, count, sizes)
        if 4 * small < count:  # Too few to pay for hashing the block twice.
            memcpy(job.other_keys + others, job.keys + start, 8 * count)
            memcpy(job.other_weights + others, weights, 8 * count)
            others += count
            continue
        for index in range(count if small < count else 0):
            job.other_keys[others], job.other_weights[others] = job.keys[start + index], weights[index]
            others += sizes[index] == 0
        for row in range(ROWS):
            place_block(job, row, start, &block)
            for index in range(count):
                block.words[index] ^= -<uint64_t>(weights[index] < 0)
            for index in range(count):
                bucket = block.buckets[index]
                load = loads[bucket] + sizes[index]
                if load > 255:
                    flush_stage(job, bucket, loads[bucket])
                    load = sizes[index]
                loads[bucket] = load
                add_bytes(level, stage + 8 * bucket, block.words[index], sizes[index])
    for bucket in range(buckets):
        if loads[bucket]:
            flush_stage(job, bucket, loads[bucket])
    job.keys, job.weights, job.count = job.other_keys, job.other_weights, others


cdef inline void flush_group(
    const Job* job, Py_ssize_t bucket, const Term* group, int count
) noexcept nogil:
    """Add a group of one bucket's words.

    Weights are first summed by the value of each byte of the word: 8 additions a word, not 64.
    Folding that table in half, 8 times over, then gives the signed sum for each bit of each byte.
    """
    cdef double[256 * 8] sums
    cdef double* run = job.counters + bucket * job.code.width
    cdef double low, high, mass = 0
    cdef Py_ssize_t index, byte, bit, half, part
    cdef Term term
    memset(sums, 0, sizeof(sums))
    for index in range(count):
        term = group[index]
        mass += fabs(term.weight)
        for byte in range(8):
            sums[8 * (term.word >> 8 * byte & 255) + byte] += term.weight
    for bit in range(7, -1, -1):
        half = part = 8 << bit
        for index in range(half):
            low, high = sums[index], sums[half + index]
            sums[index], sums[half + index] = low + high, high - low
        while part > 8:
            part >>= 1
            for index in range(half, half + part):
                sums[index] += sums[index + part]
        for byte in range(job.code.width // 8):
            run[8 * byte + bit] += sums[half + byte]
    job.masses[bucket] += mass


cdef inline void add_by_bucket(Job* job) noexcept nogil:
    """Gather each bucket's words into groups, and add a group at once."""
    cdef Py_ssize_t number, bucket, first
    cdef Block block
    cdef Term* group
    cdef Py_ssize_t index, slot
    cdef int row
    for row in range(ROWS):
        first = row * <Py_ssize_t>job.code.buckets
        for number in range(blocks_of(job)):
            place_block(job, row, number * BLOCK, &block)
            for index in range(block.count):
                bucket = block.buckets[index]
                group, slot = job.groups + (bucket - first) * STRIDE, job.terms[bucket] & (GROUP - 1)
                job.terms[bucket] += 1
                group[slot] = Term(block.words[index], block.weights[index])
                if slot == GROUP - 1:
                    flush_group(job, bucket, group, GROUP)
        for bucket in range(first, first + job.code.buckets):
            group = job.groups + (bucket - first) * STRIDE
            flush_group(job, bucket, group, job.terms[bucket] & (GROUP - 1))


cdef inline void add_all(int level, Job* job) noexcept nogil:
    if job.stage:
        add_small_weights(level, job)
    if job.groups and job.count >= WORTH_GROUPING * <int64_t>job.code.buckets:
        add_by_bucket(job)
    else:
        add_one_by_one(level, job)


cdef for_avx2 add_all_avx2(Job* job) noexcept nogil:
    add_all(AVX2, job)


cdef for_avx512 add_all_avx512(Job* job) noexcept nogil:
    add_all(AVX512, job)


cdef void* checked(void* memory) except NULL:
    if not memory:
        raise MemoryError
    return memory


def add_keys(
    tuple hashes, double[::1] counters, const uint64_t[::1] keys, const double[::1] weights,
    bint loads,
):
    """Add a batch to the counters, in the fastest way for its size and its weights.

    With `loads`, return the most keys and the most absolute weight that any bucket got.
    """
    cdef Job job
    memset(&job, 0, sizeof(job))
    job.code, job.count = code_of(hashes, counters.shape[0]), keys.shape[0]
    if weights.shape[0] != job.count:
        raise ValueError("each key needs one weight")
    job.counters, job.keys, job.weights = &counters[0], &keys[0], &weights[0]
    cdef Py_ssize_t bucket, row_buckets = job.code.buckets, buckets = ROWS * row_buckets
    cdef void* lines = NULL
    cdef int64_t terms = 0
    cdef double mass = 0
    try:
        if not loads and job.count >= WORTH_STAGING * row_buckets:
            lines = checked(calloc(buckets + 1, 64 + 1))
            job.stage = <uint64_t*>(<char*>lines + (-<uintptr_t>lines & 63))
            job.other_keys = <uint64_t*>checked(malloc(8 * job.count))
            job.other_weights = <double*>checked(malloc(8 * job.count))
        if job.count >= WORTH_GROUPING * row_buckets:
            job.groups = <Term*>checked(malloc(row_buckets * STRIDE * sizeof(Term)))
        if loads or job.groups:
            job.terms = <int64_t*>checked(calloc(buckets, 8))
            job.masses = <double*>checked(calloc(buckets, 8))
        with nogil:
            if LEVEL == AVX512:
                add_all_avx512(&job)
            elif LEVEL == AVX2:
                add_all_avx2(&job)
            else:
                add_all(PORTABLE, &job)
        for bucket in range(buckets if loads else 0):
            terms, mass = max(terms, job.terms[bucket]), max(mass, job.masses[bucket])
        return terms, mass
    finally:
        free(lines)
        free(job.other_keys)
        free(job.other_weights)
        free(job.groups)
        free(job.terms)
        free(job.masses)
