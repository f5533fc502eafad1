"""Gives each distinct key a number, and adds weights by those numbers."""

import os

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from sparsense._simd cimport high_product, load_word, prefetch


cdef enum:
    # A large table misses the cache at every step, so each is fetched this many rows ahead.
    AHEAD = 16
    LONGEST_SEARCH = 4096


cdef struct Slot:
    uint32_t tag  # The top of the key's hash, whose own top is the slot's place.
    uint32_t record  # In words. 0 marks a free slot.


cdef struct Record:  # A hashed key's text follows it.
    uint64_t word
    int32_t number
    int32_t length


cdef inline bint same_text(const uint8_t* a, const uint8_t* b, Py_ssize_t length) noexcept nogil:
    if not 8 <= length <= 24:
        return memcmp(a, b, length) == 0
    cdef Py_ssize_t last = length - 8, middle = last >> 1
    return not (
        load_word(a) ^ load_word(b)
        | load_word(a + middle) ^ load_word(b + middle)
        | load_word(a + last) ^ load_word(b + last)
    )


cdef class KeyIndex:
    """A hash table of at most ``most_keys`` keys in ``most_bytes``.

    Once one key does not fit it is ``full`` and never changes again, so every key is either always
    in it or never, and any number of threads may look keys up. Hashed keys are compared as text.
    """

    cdef readonly Py_ssize_t count
    cdef readonly bint full
    cdef uint64_t[::1] slots, records
    cdef uint32_t[::1] places
    cdef Py_ssize_t used
    cdef int bits
    cdef uint64_t salt

    def __init__(self, Py_ssize_t most_keys, Py_ssize_t most_bytes):
        if not (0 < most_keys <= 1 << 30 and 16 <= most_bytes <= 1 << 34):
            raise ValueError("no index has this size")
        self.records = np.empty(most_bytes // 8, np.uint64)
        self.places = np.empty(most_keys, np.uint32)
        self.slots, self.bits, self.used = np.zeros(1 << 13, np.uint64), 13, 1
        self.salt = int.from_bytes(os.urandom(8), "little")

    cdef int grow(self, Py_ssize_t keys) except -1:
        """Keep the slots at most half full."""
        cdef int bits = self.bits
        while 2 * keys > (<Py_ssize_t>1) << bits:
            bits += 1
        if bits == self.bits:
            return 0
        cdef uint64_t[::1] larger = np.zeros((<Py_ssize_t>1) << bits, np.uint64)
        cdef Slot* old = <Slot*>&self.slots[0]
        cdef Slot* new = <Slot*>&larger[0]
        cdef Py_ssize_t at, place
        with nogil:
            for at in range(self.slots.shape[0]):
                if old[at].record:
                    place = old[at].tag >> (32 - bits)
                    while new[place].record:
                        place = (place + 1) & (larger.shape[0] - 1)
                    new[place] = old[at]
        self.slots, self.bits = larger, bits
        return 0

    cdef int32_t insert(
        self, Slot* slot, uint32_t tag, uint64_t word, const uint8_t* text, Py_ssize_t length
    ) noexcept nogil:
        cdef Py_ssize_t size = 2 + (length + 7) // 8
        if self.count == self.places.shape[0] or self.used + size > self.records.shape[0]:
            return -1
        cdef Record* record = <Record*>&self.records[self.used]
        record[0] = Record(word, <int32_t>self.count, <int32_t>length)
        if length:
            memcpy(record + 1, text, length)
        slot[0] = Slot(tag, <uint32_t>self.used)
        self.places[self.count] = slot.record
        self.count += 1
        self.used += size
        return record.number

    def number(self, const uint64_t[::1] words, const int64_t[::1] offsets, const uint8_t[::1] data):
        """Return each key's number, or -1 where there is no room. Integers have no ``offsets``."""
        cdef Py_ssize_t row, rows = words.shape[0]
        cdef bint is_text = offsets is not None, wrong = False, full = self.full
        if is_text:
            wrong = offsets.shape[0] != rows + 1 or offsets[0] < 0 or offsets[rows] > data.shape[0]
            for row in range(0 if wrong else rows):
                wrong |= offsets[row] > offsets[row + 1]
        if wrong:
            raise ValueError("the words and the text do not agree")
        if not full:
            self.grow(min(self.count + rows, self.places.shape[0]))
        numbers = np.empty(rows, np.int32)
        cdef int32_t[::1] out = numbers
        cdef uint32_t[::1] tags = np.zeros(rows + 2 * AHEAD, np.uint32)
        cdef Slot* slots = <Slot*>&self.slots[0]
        cdef const uint64_t* records = &self.records[0]
        cdef const Record* record
        cdef const uint8_t* text = NULL
        cdef Py_ssize_t place, last, length, mask = self.slots.shape[0] - 1
        cdef int shift = 32 - self.bits
        cdef bint large = self.count > 1 << 12
        cdef uint64_t word
        with nogil:
            for row in range(rows):
                word = words[row] ^ self.salt
                word = high_product(word, 0xBF58476D1CE4E5B9ULL) ^ word * 0xBF58476D1CE4E5B9ULL
                tags[row] = (word * 0x9E3779B97F4A7C15ULL) >> 32
            for row in range(rows):
                if large:
                    prefetch(slots + (tags[row + 2 * AHEAD] >> shift))
                    prefetch(records + slots[tags[row + AHEAD] >> shift].record)
                word, length = words[row], 0
                if is_text and word >> 63:
                    text, length = &data[offsets[row]], offsets[row + 1] - offsets[row]
                place = tags[row] >> shift
                last, out[row] = (place + LONGEST_SEARCH) & mask, -1
                while slots[place].record and place != last:
                    if slots[place].tag == tags[row]:
                        record = <const Record*>(records + slots[place].record)
                        if record.word == word and record.length == length:
                            if not length or same_text(<const uint8_t*>(record + 1), text, length):
                                out[row] = record.number
                                break
                    place = (place + 1) & mask
                else:
                    if not full and place != last:
                        out[row] = self.insert(slots + place, tags[row], word, text, length)
                    full = full or out[row] < 0
        self.full = full
        return numbers

    def keys(self, const int64_t[::1] numbers):
        """Return some keys' words, and the bytes, starts and lengths of those that have text."""
        cdef Py_ssize_t row, rows = numbers.shape[0]
        cdef const Record* record
        words, spans = np.empty(rows, np.uint64), np.empty((2, rows), np.int64)
        cdef uint64_t[::1] word = words
        cdef int64_t[:, ::1] span = spans
        for row in range(rows):
            if not 0 <= numbers[row] < self.count:
                raise IndexError("no key has this number")
            record = <const Record*>&self.records[self.places[numbers[row]]]
            word[row], span[1, row] = record.word, record.length
            span[0, row] = 8 * (<int64_t>self.places[numbers[row]] + 2)
        return words, np.asarray(self.records).view(np.uint8), spans[0], spans[1]


def add_integers(uint64_t[:, ::1] totals, const int32_t[::1] numbers, const int64_t[:, ::1] units):
    """Add 64-bit or 128-bit units to 128-bit totals. Numbers past the totals are passed over."""
    cdef Py_ssize_t row, rows = numbers.shape[0]
    cdef size_t count = totals.shape[0]
    cdef bint narrow = units.shape[1] == 1
    cdef uint64_t low
    cdef uint64_t* total
    cdef uint64_t ignored[2]
    if units.shape[0] != rows or totals.shape[1] != 2 or not 1 <= units.shape[1] <= 2:
        raise ValueError("the weights do not fit the keys")
    ignored[0] = ignored[1] = 0
    with nogil:
        for row in range(rows):
            if count > 1 << 15 and row + AHEAD < rows:
                prefetch(&totals[max(numbers[row + AHEAD], 0), 0])
            total = &totals[numbers[row], 0] if <size_t>numbers[row] < count else ignored
            low = <uint64_t>units[row, 0]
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
