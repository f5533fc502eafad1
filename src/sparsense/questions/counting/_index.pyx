"""Gives each distinct key a number, and adds weights by those numbers."""

import os

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from sparsense._simd cimport high_product, load_word, prefetch, tagged


cdef enum:
    # A large table misses the cache at every step, so each is fetched this many rows ahead.
    AHEAD = 24
    WIDTH = 8
    SLACK = 8  # Words after the last record, which a comparison with a longer key may read.


cdef struct Bucket:  # One cache line, filled from the front.
    uint32_t tags[WIDTH]  # The top of a key's hash, whose own top is the bucket's place.
    uint32_t records[WIDTH]  # In words. 0 marks a free slot, and is a record that matches nothing.


cdef struct Record:  # The key's text follows it.
    int32_t number
    int32_t length


cdef struct Keys:
    const uint8_t* data
    const int64_t* offsets
    Py_ssize_t size


cdef inline uint64_t folded(uint64_t a, uint64_t b) noexcept nogil:
    return high_product(a, b) ^ a * b


cdef inline uint64_t short_word(const Keys* keys, Py_ssize_t row) noexcept nogil:
    """Return a key of under 8 bytes."""
    cdef Py_ssize_t start = keys.offsets[row], length = keys.offsets[row + 1] - start
    cdef uint64_t word = 0
    if start + 8 <= keys.size:
        return load_word(keys.data + start) & ((1ULL << 8 * length) - 1)
    if length:
        memcpy(&word, keys.data + start, length)
    return word


cdef inline uint32_t tag_of(const Keys* keys, Py_ssize_t row, const uint64_t* salt) noexcept nogil:
    """Four loads that may overlap cover any key of 8 to 32 bytes, so lengths cost no branch."""
    cdef const uint8_t* text = keys.data + keys.offsets[row]
    cdef Py_ssize_t length = keys.offsets[row + 1] - keys.offsets[row], last, step
    cdef uint64_t state = salt[0] + length
    if length < 8:
        return (folded(short_word(keys, row) ^ salt[1], state) * salt[2]) >> 32
    while length > 32:
        state = folded(load_word(text) ^ salt[1], load_word(text + 8) ^ state)
        text, length = text + 16, length - 16
    last, step = length - 8, min(length - 8, 8)
    state = folded(load_word(text) ^ salt[1], load_word(text + last) ^ state)
    state ^= folded(load_word(text + step) ^ salt[2], load_word(text + last - step) ^ salt[3])
    return (state * salt[2]) >> 32


cdef inline bint holds(const Record* record, const Keys* keys, Py_ssize_t row) noexcept nogil:
    cdef const uint8_t* a = <const uint8_t*>(record + 1)
    cdef const uint8_t* b = keys.data + keys.offsets[row]
    cdef Py_ssize_t length = keys.offsets[row + 1] - keys.offsets[row], last, step
    if length < 8:
        return (record.length == length) & (load_word(a) == short_word(keys, row))
    if length > 32:
        return record.length == length and not memcmp(a, b, length)
    last, step = length - 8, min(length - 8, 8)
    return not (
        <uint64_t>(record.length ^ length)
        | load_word(a) ^ load_word(b)
        | load_word(a + step) ^ load_word(b + step)
        | load_word(a + last - step) ^ load_word(b + last - step)
        | load_word(a + last) ^ load_word(b + last)
    )


cdef inline uint32_t candidate(const Bucket* bucket, uint32_t tag) noexcept nogil:
    """Return the record with this tag, or 0, with no branch. No bucket has a tag twice."""
    return tagged(bucket.tags, tag)


cdef inline Py_ssize_t filled(const Bucket* bucket) noexcept nogil:
    cdef Py_ssize_t slot
    cdef uint32_t count = 0
    for slot in range(WIDTH):
        count += bucket.records[slot] != 0
    return count


cdef inline bint passes_on(const Bucket* bucket, uint32_t tag) noexcept nogil:
    """Say whether a key with this tag, if it is not here, may be in the next bucket."""
    return (bucket.records[WIDTH - 1] | candidate(bucket, tag)) != 0


cdef class KeyIndex:
    """A hash table of at most ``most_keys`` strings in ``most_bytes``, numbered as they come.

    Once one key does not fit it is ``full`` and never changes again, so every key is either always
    in it or never, and any number of threads may look keys up. The hash is salted afresh, so no
    file can be made to collide; nothing that comes out depends on it.
    """

    cdef readonly Py_ssize_t count
    cdef public bint full
    cdef uint64_t[::1] lines, records, salt
    cdef uint32_t[::1] places
    cdef Bucket* buckets
    cdef Py_ssize_t used
    cdef int bits

    def __init__(self, Py_ssize_t most_keys, Py_ssize_t most_bytes):
        if not (0 < most_keys <= 1 << 28 and 0 <= most_bytes <= 1 << 32):
            raise ValueError("no index has this size")
        self.records = np.empty(most_bytes // 8 + 2 * SLACK, np.uint64)
        self.records[:SLACK] = <uint64_t>-1
        self.places, self.used = np.empty(most_keys, np.uint32), SLACK
        self.salt = np.frombuffer(os.urandom(32), np.uint64) | 1
        self.grow(min(most_keys, 4096))

    cdef int grow(self, Py_ssize_t keys) except -1:
        """Keep the buckets at most half full."""
        cdef int slot, free, bits = max(self.bits, 1)
        while 2 * keys > (<Py_ssize_t>WIDTH) << bits:
            bits += 1
        if bits == self.bits:
            return 0
        bits += self.count > 0 and 4 * keys <= 2 * self.places.shape[0]  # Fewer, larger steps.
        cdef Py_ssize_t at, place, mask = ((<Py_ssize_t>1) << bits) - 1
        cdef uint64_t[::1] lines = np.zeros(8 * (mask + 2), np.uint64)
        cdef Bucket* new = <Bucket*>((<size_t>&lines[0] + 63) & ~<size_t>63)
        cdef const Bucket* old
        with nogil:
            for at in range((<Py_ssize_t>1) << self.bits if self.count else 0):
                old = self.buckets + at
                for slot in range(filled(old)):
                    place = old.tags[slot] >> (32 - bits)
                    while passes_on(new + place, old.tags[slot]):
                        place = (place + 1) & mask
                    free = filled(new + place)
                    new[place].tags[free] = old.tags[slot]
                    new[place].records[free] = old.records[slot]
        self.lines, self.buckets, self.bits = lines, new, bits
        return 0

    cdef int32_t search(
        self, const Keys* keys, Py_ssize_t row, uint32_t tag, bint inserts
    ) noexcept nogil:
        """Look a key up, and if it is new and fits, insert it. Else return -1."""
        cdef Py_ssize_t slot, place = tag >> (32 - self.bits)
        cdef Py_ssize_t length = keys.offsets[row + 1] - keys.offsets[row], size = 2 + length // 8
        cdef Bucket* bucket
        cdef Record* record
        while True:
            bucket = self.buckets + place
            record = <Record*>&self.records[candidate(bucket, tag)]
            if holds(record, keys, row):
                return record.number
            if not passes_on(bucket, tag):
                break
            place = (place + 1) & (((<Py_ssize_t>1) << self.bits) - 1)
        if not inserts or self.count == self.places.shape[0]:
            return -1
        if self.used + size + SLACK > self.records.shape[0]:
            return -1
        record, slot = <Record*>&self.records[self.used], filled(bucket)
        record[0], self.records[self.used + 1] = Record(<int32_t>self.count, <int32_t>length), 0
        if length:
            memcpy(record + 1, keys.data + keys.offsets[row], length)
        bucket.tags[slot], bucket.records[slot] = tag, <uint32_t>self.used
        self.places[self.count] = <uint32_t>self.used
        self.count, self.used = self.count + 1, self.used + size
        return record.number

    def number(self, const int64_t[::1] offsets, const uint8_t[::1] data):
        """Return each string's number, or -1 where there is no room."""
        cdef Py_ssize_t row, rows = offsets.shape[0] - 1, left = 0
        cdef int64_t wrong = -1 if rows < 0 else offsets[0] | (data.shape[0] - offsets[rows])
        with nogil:
            for row in range(rows):
                wrong |= offsets[row + 1] - offsets[row]
        if wrong < 0:
            raise ValueError("a string lies outside its text")
        numbers = np.empty(rows, np.int32)
        cdef int32_t[::1] out = numbers
        cdef uint32_t[:, ::1] work = np.empty((3, rows + AHEAD), np.uint32)
        cdef uint32_t* tags = &work[0, 0]
        cdef uint32_t* found = &work[1, 0]
        cdef uint32_t* unsettled = &work[2, 0]
        cdef Keys keys = Keys(&data[0], &offsets[0], data.shape[0])
        cdef const uint64_t* salt = &self.salt[0]
        cdef const uint64_t* records = &self.records[0]
        cdef const Bucket* buckets = self.buckets
        cdef const Bucket* bucket
        cdef const Record* record
        cdef Py_ssize_t place
        cdef int shift = 32 - self.bits
        cdef bint full = self.full, hit
        with nogil:
            for row in range(rows):
                tags[row] = tag_of(&keys, row, salt)
            for row in range(rows, rows + AHEAD):
                tags[row] = found[row] = 0
            for row in range(rows):
                prefetch(buckets + (tags[row + AHEAD] >> shift))
                bucket = buckets + (tags[row] >> shift)
                found[row] = candidate(bucket, tags[row])
                out[row] = bucket.records[WIDTH - 1] != 0
            for row in range(rows):
                prefetch(records + found[row + AHEAD])
                record = <const Record*>(records + found[row])
                hit = holds(record, &keys, row)
                unsettled[left] = <uint32_t>row
                left += (not hit) & ((not full) | out[row] | (found[row] != 0))
                out[row] = record.number | (hit - 1)
        if not full:
            self.grow(min(self.count + left, self.places.shape[0]))
        with nogil:
            for place in range(left):
                row = unsettled[min(place + 8, left - 1)]
                prefetch(self.buckets + (tags[row] >> (32 - self.bits)))
                row = unsettled[place]
                out[row] = self.search(&keys, row, tags[row], not full)
                full = full or out[row] < 0
        self.full = full
        return numbers

    def keys(self, const int64_t[::1] numbers):
        """Return the bytes that hold some keys, and their starts and lengths there."""
        cdef Py_ssize_t row
        spans = np.empty((2, numbers.shape[0]), np.int64)
        cdef int64_t[:, ::1] span = spans
        for row in range(numbers.shape[0]):
            if not 0 <= numbers[row] < self.count:
                raise IndexError("no key has this number")
            span[0, row] = 8 * (<int64_t>self.places[numbers[row]] + 1)
            span[1, row] = (<const Record*>&self.records[self.places[numbers[row]]]).length
        return np.asarray(self.records).view(np.uint8), spans[0], spans[1]


def add_integers(uint64_t[:, ::1] totals, const int32_t[::1] numbers, const int64_t[:, ::1] units):
    """Add 64-bit or 128-bit units to 128-bit totals. The last takes all that has no other."""
    cdef Py_ssize_t row, rows = numbers.shape[0]
    cdef uint32_t last = <uint32_t>(totals.shape[0] - 1)
    cdef bint narrow = units.shape[1] == 1
    cdef uint64_t low
    cdef uint64_t* total
    if units.shape[0] != rows or totals.shape[1] != 2 or not 1 <= units.shape[1] <= 2:
        raise ValueError("the weights do not fit the keys")
    with nogil:
        for row in range(rows if totals.shape[0] else 0):
            if last > 1 << 15 and row + 2 * AHEAD < rows:
                prefetch(&totals[min(<uint32_t>numbers[row + 2 * AHEAD], last), 0])
            total, low = &totals[min(<uint32_t>numbers[row], last), 0], <uint64_t>units[row, 0]
            total[0] += low
            total[1] += (total[0] < low) + (-(low >> 63) if narrow else <uint64_t>units[row, 1])


def add_floats(double[:, ::1] totals, const int32_t[::1] numbers, const double[::1] values):
    """Add to sums, and beside each to the size of all that was rounded on the way to it."""
    cdef Py_ssize_t row
    if values.shape[0] != numbers.shape[0] or totals.shape[1] != 2:
        raise ValueError("the weights do not fit the keys")
    with nogil:
        for row in range(numbers.shape[0]):
            if <size_t>numbers[row] < <size_t>totals.shape[0]:
                totals[numbers[row], 0] += values[row]
                totals[numbers[row], 1] += 4 * fabs(values[row]) + fabs(totals[numbers[row], 0])
