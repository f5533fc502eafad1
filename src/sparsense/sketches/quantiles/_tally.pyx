"""The two hot loops of a `PercentileSketch`: finding a value's bin, and counting by bin."""

import os

import numpy as np

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from sparsense._simd cimport high_product, prefetch

cdef enum:
    MANTISSA_BITS = 52
    # A number read from text may be off in its last bits, by an amount that depends on the rows
    # around it. So values move up by this many last bits, and 2 and 1.9999999999999998 share a bin.
    NUDGE = 64
    AHEAD = 32  # A slot is fetched this many keys before it is needed, to hide the cache miss.
    # A table is at most half full. A small one has this many slots a key, since each collision is a
    # mispredicted branch, and memory is cheap while it fits the cache.
    SPARSITY = 16
    SMALL_TABLE = 1 << 15
    CHUNK = 1024  # The table makes room for this many keys at a time.

cdef uint64_t FREE = ~<uint64_t>0
cdef int64_t LARGEST_FLOAT = 0x7FEFFFFFFFFFFFFF


cdef inline void find_fractions(
    const double* values, Py_ssize_t count, uint8_t* out
) noexcept nogil:
    """Adding 2^52 rounds a smaller number to a whole one, with no call and no branch."""
    cdef double size, large = 2.0**52, tolerance = NUDGE / large
    cdef Py_ssize_t row
    for row in range(count):
        size = fabs(values[row])
        out[row] = (size < large) & (fabs(size + large - large - size) > size * tolerance)


cdef inline int64_t bin_of(
    double value, const int64_t* edges, int64_t per_octave, const int32_t* guesses, int shift
) noexcept nogil:
    cdef double size = fabs(value)
    cdef int64_t bits, mantissa, within, number, octave = MANTISSA_BITS - 1
    if size < DBL_MIN:  # A subnormal float has no leading 1 until it is scaled up.
        if size == 0:
            return 0
        size, octave = size * 2.0**52, -1
    memcpy(&bits, &size, 8)
    bits = min(bits + NUDGE, LARGEST_FLOAT)
    octave += bits >> MANTISSA_BITS  # 0 for the smallest float, 2^-1074.
    mantissa = bits & ((<int64_t>1 << MANTISSA_BITS) - 1)
    within = guesses[mantissa >> shift]
    within += mantissa >= edges[within + 1]
    number = 1 + octave * per_octave + within
    return -number if value < 0 else number


def bin_values(const double[::1] values, const int64_t[::1] edges, const int32_t[::1] guesses):
    """Return each finite value's bin, and whether each value has a fraction.

    ``edges`` are the mantissas at which the bins of one octave start, and then 2^52. ``guesses``
    has, for the top bits of a mantissa, the bin that it lies in or the one before.
    """
    cdef Py_ssize_t row, per_octave = edges.shape[0] - 1
    cdef int shift = MANTISSA_BITS - (int(guesses.shape[0]).bit_length() - 1)
    if <int64_t>guesses.shape[0] << shift != <int64_t>1 << MANTISSA_BITS:
        raise ValueError("the guesses must number a power of two")
    for row in range(guesses.shape[0]):
        if not 0 <= guesses[row] < per_octave:
            raise ValueError("a guess is no bin")
    bins, fractional = np.empty(values.shape[0], np.int64), np.empty(values.shape[0], np.bool_)
    cdef int64_t[::1] bin_view = bins
    cdef uint8_t[::1] fraction_view = fractional.view(np.uint8)
    with nogil:
        find_fractions(&values[0], values.shape[0], &fraction_view[0])
        for row in range(values.shape[0]):
            bin_view[row] = bin_of(values[row], &edges[0], per_octave, &guesses[0], shift)
    return bins, fractional


cdef struct Slot:
    uint64_t key
    int64_t total


@cython.final
@cython.auto_pickle(False)
cdef class Tally:
    """A hash table from 64-bit keys to integer totals, with linear probing.

    The largest key marks a free slot, so it counts as the one below it. The hash is salted afresh,
    so that no input can be made to collide. Nothing but the order of `items` depends on it.
    """

    cdef readonly Py_ssize_t count
    cdef int64_t[:, ::1] memory
    cdef Slot* slots
    cdef uint64_t size, salt, factor

    def __init__(self):
        self.salt, self.factor = np.frombuffer(os.urandom(16), np.uint64) | 1
        self.reserve(1)

    cdef inline uint64_t home(self, uint64_t key) noexcept nogil:
        key ^= self.salt
        return (high_product(key, self.factor) ^ key * self.factor) & (self.size - 1)

    cdef inline Slot* slot_of(self, uint64_t key) noexcept nogil:
        """Return the key's slot, or the free one where it belongs."""
        cdef uint64_t index = self.home(key)
        while self.slots[index].key != key and self.slots[index].key != FREE:
            index = (index + 1) & (self.size - 1)
        return self.slots + index

    cdef int reserve(self, Py_ssize_t keys) except -1:
        """Grow, if need be, to hold this many keys."""
        cdef uint64_t index, size = self.size or 16, old_size = self.size
        while size < <uint64_t>max(2 * keys, min(SPARSITY * keys, <Py_ssize_t>SMALL_TABLE)):
            size *= 2
        if size == old_size:
            return 0
        cdef int64_t[:, ::1] memory = np.full((size, 2), -1, np.int64)
        cdef const Slot* old = self.slots
        self.slots, self.size = <Slot*>&memory[0, 0], size
        with nogil:
            for index in range(old_size):
                if old[index].key != FREE:
                    self.slot_of(old[index].key)[0] = old[index]
        self.memory = memory
        return 0

    def add(self, const uint64_t[::1] keys, const int64_t[:] amounts):
        """Add each amount to its key's total."""
        cdef Py_ssize_t start
        if amounts.shape[0] != keys.shape[0]:
            raise ValueError("each key needs one amount")
        for start in range(0, keys.shape[0], CHUNK):
            self.reserve(self.count + min(keys.shape[0] - start, <Py_ssize_t>CHUNK))
            self.add_chunk(keys[start : start + CHUNK], amounts[start : start + CHUNK])

    cdef void add_chunk(self, const uint64_t[::1] keys, const int64_t[:] amounts) noexcept:
        """Most keys are in their home slot. Those are added first, in a loop with no branch."""
        cdef uint64_t[CHUNK + AHEAD] homes
        cdef Py_ssize_t[CHUNK] others
        cdef Py_ssize_t row, other, other_count = 0, rows = keys.shape[0]
        cdef Slot* slots = self.slots
        cdef Slot* slot
        cdef int64_t at_home
        with nogil:
            for row in range(rows):
                homes[row] = self.home(keys[row])
            for row in range(rows, rows + AHEAD):
                homes[row] = 0
            for row in range(rows):
                prefetch(slots + homes[row + AHEAD])
                slot = slots + homes[row]
                at_home = slot.key == min(keys[row], FREE - 1)
                slot.total += amounts[row] & -at_home
                others[other_count] = row
                other_count += 1 - at_home
            for other in range(other_count):
                row = others[other]
                slot = self.slot_of(min(keys[row], FREE - 1))
                if slot.key == FREE:
                    slot[0] = Slot(min(keys[row], FREE - 1), 0)
                    self.count += 1
                slot.total += amounts[row]

    def find(self, const uint64_t[::1] keys):
        """Return each key's total, or -1 for a key that was never added."""
        totals = np.empty(keys.shape[0], np.int64)
        cdef int64_t[::1] out = totals
        cdef Py_ssize_t row
        with nogil:
            for row in range(keys.shape[0]):
                out[row] = self.slot_of(min(keys[row], FREE - 1)).total  # A free slot holds -1.
        return totals

    def items(self):
        """Return the keys whose total is not 0, and those totals."""
        keys, totals = np.empty(self.count + 1, np.uint64), np.empty(self.count + 1, np.int64)
        cdef uint64_t[::1] key_view = keys
        cdef int64_t[::1] total_view = totals
        cdef Py_ssize_t found = 0
        cdef uint64_t index
        cdef Slot slot
        for index in range(self.size):
            slot = self.slots[index]
            key_view[found], total_view[found] = slot.key, slot.total
            found += (slot.key != FREE) & (slot.total != 0)
        return keys[:found], totals[:found]
