"""A range coder (Martin, 1979) for rounded counters and histograms. See docs/sketch-file.md.

It has two models. *Numbers* are coded by how often their size has occurred so far. *Levels*, which
are rounded counters, are coded by a normal law whose scale is given for each bucket. Everything is
integer arithmetic, so a file decodes to the same bits on every machine.
"""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int64_t, uint8_t, uint64_t

from sparsense.errors import InputError

cdef enum:
    WINDOW_BYTES = 6  # The coder's interval is known to this many bytes.
    RAW_BITS = 16  # Bits without a model are coded this many at a time.

    SMALL = 32  # A number below this is a class of its own. Larger ones are classed by bit length.
    CLASSES = SMALL + 59
    CLASS_GAIN = 32  # What one occurrence adds to a class's frequency, which starts at 1.
    MOST_TOTAL = 1 << 20  # Past this sum of frequencies they are halved.

    LEVEL_BITS = 16  # The levels' frequencies sum to 2 to this power.
    REACH = 40  # A level, without its raw low bits, lies in range(-REACH, REACH).
    OFFSET_BITS = 12  # The dither is given to the model in 4096ths of a step.
    TABLE_STEPS = 256  # The normal law is tabulated at 16 points a sigma, out to 8 sigmas.
    LARGEST_SCALE = 120

cdef uint64_t WINDOW = <uint64_t>1 << (8 * WINDOW_BYTES)
cdef int64_t[TABLE_STEPS + 1] NORMAL


cdef tabulate_normal():
    """Fill `NORMAL` from the binomial law of 1,023 tosses, whose sigma is 16. It needs no float."""
    cdef object ways = 1, below = 0, heads, tosses = 1023
    cdef object top = (1 << LEVEL_BITS) - 2 * REACH
    first = tosses // 2 - TABLE_STEPS // 2
    for heads in range(first + TABLE_STEPS + 1):
        below += ways
        ways = ways * (tosses - heads) // (heads + 1)
        if heads >= first:
            NORMAL[heads - first] = (((below * top) >> (tosses - 1)) + 1) >> 1


tabulate_normal()


cdef inline int raw_bits_of(int scale) noexcept nogil:
    """Return how many low bits of a level are so evenly spread that they go without a model."""
    return (scale - 19) // 2 if scale > 19 else 0


cdef inline int64_t frequency_below(int64_t symbol, int64_t offset, int scale) noexcept nogil:
    """Return the summed frequencies of the symbols below this one. Each has at least 1.

    The counters' sigma is 2^(scale/2 - 8) steps. 181/256 is the square root of a half.
    """
    cdef int64_t edge = symbol * (1 << OFFSET_BITS) - offset
    cdef int64_t point = ((edge * (181 if scale & 1 else 256)) >> (scale >> 1)) + 128 * TABLE_STEPS
    point = min(max(point, 0), 256 * TABLE_STEPS - 1)
    cdef int64_t low = NORMAL[point >> 8], high = NORMAL[(point >> 8) + 1]
    return low + (((high - low) * (point & 255)) >> 8) + symbol + REACH


cdef struct Frequencies:
    uint64_t total
    uint64_t[CLASSES] of


cdef inline void reset(Frequencies* seen) noexcept nogil:
    seen.total = CLASSES
    for kind in range(CLASSES):
        seen.of[kind] = 1


cdef inline void observe(Frequencies* seen, int kind) noexcept nogil:
    seen.of[kind] += CLASS_GAIN
    seen.total += CLASS_GAIN
    if seen.total > MOST_TOTAL:
        seen.total = 0
        for kind in range(CLASSES):
            seen.of[kind] = (seen.of[kind] + 1) >> 1
            seen.total += seen.of[kind]


cdef inline int class_of(uint64_t number) noexcept nogil:
    cdef int kind = SMALL
    if number < SMALL:
        return <int>number
    while number >= 2 * SMALL:
        number >>= 1
        kind += 1
    return kind


cdef inline int bits_after_first(int kind) noexcept nogil:
    """Return how many bits follow the leading 1 in a number of a class from `SMALL` up."""
    return kind - SMALL + 5


cdef Py_ssize_t bucket_width(Py_ssize_t counters, const uint64_t[::1] scales) except -1:
    cdef Py_ssize_t bucket
    if not scales.shape[0] or counters % scales.shape[0]:
        raise ValueError("each bucket needs one scale")
    for bucket in range(scales.shape[0]):
        if scales[bucket] > LARGEST_SCALE:
            raise InputError("a bucket's scale is impossible")
    return counters // scales.shape[0]


@cython.final
cdef class RangeEncoder:
    """Takes runs of numbers and levels, and gives their bytes."""

    cdef uint8_t* data
    cdef Py_ssize_t length
    cdef uint64_t low, span

    def __cinit__(self):
        self.span = WINDOW

    def __dealloc__(self):
        PyMem_Free(self.data)

    cdef int reserve(self, Py_ssize_t symbols) except -1:
        """Make room for so many numbers or levels, none of which takes over 12 bytes."""
        cdef void* grown = PyMem_Realloc(self.data, self.length + 12 * symbols + WINDOW_BYTES)
        if grown == NULL:
            raise MemoryError
        self.data = <uint8_t*>grown
        return 0

    cdef inline void narrow(self, uint64_t unit, uint64_t start, uint64_t size) noexcept nogil:
        """Keep the part of the interval that a symbol owns, and write the settled bytes."""
        cdef Py_ssize_t last = self.length - 1
        self.low += unit * start
        self.span = unit * size
        if self.low >= WINDOW:  # Carry into the bytes already written.
            self.low -= WINDOW
            while self.data[last] == 255:
                self.data[last] = 0
                last -= 1
            self.data[last] += 1
        while self.span < WINDOW >> 8:
            self.write_byte()
            self.span <<= 8

    cdef inline void write_byte(self) noexcept nogil:
        self.data[self.length] = self.low >> (8 * WINDOW_BYTES - 8)
        self.length += 1
        self.low = (self.low << 8) & (WINDOW - 1)

    cdef inline void put_bits(self, uint64_t bits, int count) noexcept nogil:
        cdef int part
        while count > 0:
            part = min(count, <int>RAW_BITS)
            self.narrow(self.span >> part, bits & ((1 << part) - 1), 1)
            bits >>= part
            count -= part

    def put_numbers(self, const uint64_t[::1] numbers):
        """Add a run of numbers, with a fresh model."""
        cdef Frequencies seen
        cdef Py_ssize_t index
        cdef uint64_t start
        cdef int kind, smaller
        self.reserve(numbers.shape[0])
        reset(&seen)
        for index in range(numbers.shape[0]):
            kind, start = class_of(numbers[index]), 0
            for smaller in range(kind):
                start += seen.of[smaller]
            self.narrow(self.span // seen.total, start, seen.of[kind])
            if kind >= SMALL:
                self.put_bits(numbers[index], bits_after_first(kind))
            observe(&seen, kind)

    def put_signed(self, values):
        """Add a run of int64, as numbers: 0, -1, 1, -2 ... become 0, 1, 2, 3 ..."""
        self.put_numbers(((values << 1) ^ (values >> 63)).view(np.uint64))

    def put_levels(
        self, const int64_t[::1] levels, const int64_t[::1] offsets, const uint64_t[::1] scales
    ):
        """Add a level for each counter, given its dither and its bucket's scale."""
        cdef Py_ssize_t bucket, index, width = bucket_width(levels.shape[0], scales)
        cdef int64_t symbol, offset, start, end
        cdef int raw, scale
        if offsets.shape[0] != levels.shape[0]:
            raise ValueError("each level needs one offset")
        self.reserve(levels.shape[0])
        for bucket in range(scales.shape[0]):
            raw = raw_bits_of(scales[bucket])
            scale = scales[bucket] - 2 * raw
            for index in range(bucket * width, (bucket + 1) * width):
                symbol, offset = levels[index] >> raw, offsets[index] >> raw
                if not -REACH <= symbol < REACH:
                    raise ValueError("a level is too large for its bucket's scale")
                start = frequency_below(symbol, offset, scale)
                end = frequency_below(symbol + 1, offset, scale)
                self.narrow(self.span >> LEVEL_BITS, start, end - start)
                self.put_bits(levels[index], raw)

    def finish(self):
        """Return all the bytes."""
        self.reserve(0)
        for _ in range(WINDOW_BYTES):
            self.write_byte()
        return self.data[:self.length]


@cython.final
cdef class RangeDecoder:
    """Reads what a `RangeEncoder` wrote, in the same runs. Damaged bytes raise `InputError`."""

    cdef const uint8_t[::1] data
    cdef Py_ssize_t position
    cdef uint64_t code, span  # `code` is how far into the interval the bytes point.

    def __cinit__(self, const uint8_t[::1] data not None):
        self.data, self.span = data, WINDOW
        for _ in range(WINDOW_BYTES):
            self.read_byte()

    cdef inline int read_byte(self) except -1:
        if self.position == self.data.shape[0]:
            raise InputError("its coded counters are cut short")
        self.code = (self.code << 8) | self.data[self.position]
        self.position += 1
        return 0

    cdef inline int64_t point(self, uint64_t unit, uint64_t total) except -1:
        """Return which of `total` parts of the interval, each `unit` long, the bytes point at."""
        cdef uint64_t part = self.code // unit
        if part >= total:
            raise InputError("its coded counters are impossible")
        return part

    cdef inline int narrow(self, uint64_t unit, uint64_t start, uint64_t size) except -1:
        self.code -= unit * start
        self.span = unit * size
        while self.span < WINDOW >> 8:
            self.read_byte()
            self.span <<= 8
        return 0

    cdef inline int64_t get_bits(self, int count) except -1:
        cdef int64_t bits = 0, piece
        cdef int part, done = 0
        while done < count:
            part = min(count - done, <int>RAW_BITS)
            piece = self.point(self.span >> part, 1 << part)
            self.narrow(self.span >> part, piece, 1)
            bits |= piece << done
            done += part
        return bits

    def get_numbers(self, Py_ssize_t count):
        """Return the next run of numbers."""
        numbers = np.empty(count, np.uint64)
        cdef uint64_t[::1] out = numbers
        cdef Frequencies seen
        cdef Py_ssize_t index
        cdef uint64_t start, target, unit
        cdef int kind, bits
        reset(&seen)
        for index in range(count):
            unit = self.span // seen.total
            target, start, kind = self.point(unit, seen.total), 0, 0
            while start + seen.of[kind] <= target:
                start += seen.of[kind]
                kind += 1
            self.narrow(unit, start, seen.of[kind])
            out[index] = kind
            if kind >= SMALL:
                bits = bits_after_first(kind)
                out[index] = (<uint64_t>1 << bits) | <uint64_t>self.get_bits(bits)
            observe(&seen, kind)
        return numbers

    def get_signed(self, Py_ssize_t count):
        """Return the next run of int64."""
        numbers = self.get_numbers(count)
        return (numbers >> 1).view(np.int64) ^ -(numbers & 1).view(np.int64)

    def get_levels(self, const int64_t[::1] offsets, const uint64_t[::1] scales):
        """Return a level for each counter, given its dither and its bucket's scale."""
        levels = np.empty(offsets.shape[0], np.int64)
        cdef int64_t[::1] out = levels
        cdef Py_ssize_t bucket, index, width = bucket_width(offsets.shape[0], scales)
        cdef int64_t symbol, offset, start, end, target
        cdef int raw, scale
        for bucket in range(scales.shape[0]):
            raw = raw_bits_of(scales[bucket])
            scale = scales[bucket] - 2 * raw
            for index in range(bucket * width, (bucket + 1) * width):
                target = self.point(self.span >> LEVEL_BITS, 1 << LEVEL_BITS)
                # Most symbols are near 0, so walking out from there beats a bisection.
                symbol, offset = 0, offsets[index] >> raw
                start, end = frequency_below(0, offset, scale), frequency_below(1, offset, scale)
                while target < start:
                    symbol -= 1
                    start, end = frequency_below(symbol, offset, scale), start
                while target >= end:
                    symbol += 1
                    start, end = end, frequency_below(symbol + 1, offset, scale)
                self.narrow(self.span >> LEVEL_BITS, start, end - start)
                out[index] = symbol * (<int64_t>1 << raw) + self.get_bits(raw)
        return levels

    def finish(self):
        """Refuse bytes that go on."""
        if self.position != self.data.shape[0]:
            raise InputError("it has bytes left over")
