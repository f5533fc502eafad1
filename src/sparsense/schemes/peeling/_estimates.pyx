"""What the default scheme's counters say of given keys: their values, and how sure those are."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from sparsense._simd cimport AVX2, AVX512, PORTABLE, best_level, for_avx2, for_avx512, sum_signed
from sparsense.schemes.peeling._code_words cimport ROWS, Code, Spot, code_of, place_key

cdef int LEVEL = best_level()

cdef struct Job:
    const Code* code
    const double* counters
    const double* weight
    const uint64_t* keys
    double* means
    Py_ssize_t count


cdef inline void correlate(int level, Job job, int width) noexcept nogil:
    cdef Code code = job.code[0]
    cdef double total, weight, dot
    cdef Py_ssize_t index
    cdef Spot spot
    cdef int row
    for index in range(job.count):
        total = weight = 0
        for row in range(ROWS):
            spot = place_key(&code, row, job.keys[index])
            dot = sum_signed(level, job.counters + spot.bucket * width, width, spot.word)
            total += job.weight[spot.bucket] * dot
            weight += job.weight[spot.bucket]
        job.means[index] = total / (weight * width)


cdef inline void correlate_unrolled(int level, Job job) noexcept nogil:
    """A constant width lets the compiler unroll each sum."""
    if job.code.width == 64:
        correlate(level, job, 64)
    elif job.code.width == 48:
        correlate(level, job, 48)
    else:
        correlate(level, job, 32)


cdef for_avx2 correlate_avx2(Job job) noexcept nogil:
    correlate_unrolled(AVX2, job)


cdef for_avx512 correlate_avx512(Job job) noexcept nogil:
    correlate_unrolled(AVX512, job)


def correlate_keys(
    tuple hashes, const double[::1] counters, const uint64_t[::1] keys, const double[::1] weight
):
    """Return the weighted mean of each key's correlation with its three buckets."""
    cdef Code code = code_of(hashes, counters.shape[0])
    if weight.shape[0] * code.width != counters.shape[0]:
        raise ValueError("each bucket needs one weight")
    means = np.empty(keys.shape[0])
    cdef double[::1] out = means
    cdef Job job = Job(&code, &counters[0], &weight[0], &keys[0], &out[0], keys.shape[0])
    with nogil:
        if LEVEL == AVX512:
            correlate_avx512(job)
        elif LEVEL == AVX2:
            correlate_avx2(job)
        else:
            correlate(PORTABLE, job, code.width)
    return means


def standard_errors(tuple hashes, const uint64_t[::1] keys, const double[::1] energy):
    """Return each fitted key's standard error. Every key in a bucket uses a degree of freedom."""
    cdef Code code = code_of(hashes, energy.shape[0] * hashes[1])
    errors = np.empty(keys.shape[0])
    cdef double[::1] out = errors, freedom = np.full(energy.shape[0], <double>code.width)
    cdef Py_ssize_t index, bucket
    cdef double weight, degrees
    cdef int row
    with nogil:
        for index in range(keys.shape[0]):
            for row in range(ROWS):
                freedom[place_key(&code, row, keys[index]).bucket] -= 1
        for index in range(keys.shape[0]):
            weight = 0
            for row in range(ROWS):
                bucket = place_key(&code, row, keys[index]).bucket
                degrees = max(freedom[bucket], 1.0)
                weight += degrees * degrees / energy[bucket]
            out[index] = 1 / sqrt(weight)
    return errors
