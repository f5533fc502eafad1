"""The two hot loops of a `PercentileSketch`: finding a value's bin, and counting by bin."""

import os

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from sparsense._simd cimport high_product, prefetch

cdef enum:
    MANTISSA_BITS = 52
    # A number read from text may be off in its last bits, by an amount that depends on the rows
    # around it. So values move up by this many last bits, and 2 and 1.9999999999999998 share a bin.
    NUDGE = 64
    AHEAD = 16  # A slot is fetched this many keys before it is needed, to hide the cache miss.
    CHUNK = 4096  # The table makes room for this many keys at a time.

cdef uint64_t FREE = ~<uint64_t>0
cdef int64_t LARGEST_FLOAT = 0x7FEFFFFFFFFFFFFF
cdef double SMALLEST_NORMAL = 2.0**-1022, TWO_TO_52 = 2.0**52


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
    cdef int64_t[::1] out = bins
    cdef unsigned char[::1] has_fraction = fractional.view(np.uint8)
    cdef int64_t bits, octave, mantissa, within
    cdef double size, whole
    with nogil:
        for row in range(values.shape[0]):
            size, octave = fabs(values[row]), MANTISSA_BITS - 1
            whole = <double><int64_t>(min(size, TWO_TO_52) + 0.5)
            has_fraction[row] = size < TWO_TO_52 and fabs(size - whole) > size * (NUDGE / TWO_TO_52)
            if size < SMALLEST_NORMAL:
                size, octave = size * TWO_TO_52, -1
            memcpy(&bits, &size, 8)
            bits = min(bits + NUDGE, LARGEST_FLOAT)
            octave += bits >> MANTISSA_BITS  # 0 for the smallest float, 2^-1074.
            mantissa = bits & ((<int64_t>1 << MANTISSA_BITS) - 1)
            within = guesses[mantissa >> shift]
            within += mantissa >= edges[within + 1]
            out[row] = (1 + octave * per_octave + within) * ((values[row] > 0) - (values[row] < 0))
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
        """Grow, if need be, so that this many keys leave the table at least half empty."""
        cdef uint64_t index, size = self.size or 16, old_size = self.size
        while size < <uint64_t>(2 * keys):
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
        cdef Py_ssize_t row, start, stop = 0, rows = keys.shape[0]
        cdef uint64_t key
        cdef Slot* slot
        if amounts.shape[0] != rows:
            raise ValueError("each key needs one amount")
        while stop < rows:
            start, stop = stop, min(stop + CHUNK, rows)
            self.reserve(self.count + stop - start)
            with nogil:
                for row in range(start, stop):
                    prefetch(self.slots + self.home(keys[min(row + AHEAD, rows - 1)]))
                    key = min(keys[row], FREE - 1)
                    slot = self.slot_of(key)
                    if slot.key == FREE:
                        slot[0] = Slot(key, 0)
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
        slots = np.asarray(self.memory)
        used = slots[(slots[:, 0] != -1) & (slots[:, 1] != 0)]
        return used[:, 0].astype(np.uint64), used[:, 1].copy()
