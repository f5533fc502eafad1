"""Records of hashes and of whole rows: packing them, partitioning them, and grouping them.

Every record starts with a word that decides its partition. A packed row goes on with its length in
bytes, the size of each cell, and then the cells' text. Lengths and sizes have 32 bits.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from sparsense._simd cimport load_word, prefetch, store_word
from sparsense.values.spans cimport checked_count

import numpy as np


cdef enum:
    HEAD = 12  # The bytes of a packed row's first word and its length.
    SIZE_BITS = 30  # A packed row is shorter than 2^30 bytes.
    ROW_BITS = 40
    RECORD = 4  # The words in a row's record.
    AHEAD = 8  # Slots are prefetched this many records early, to hide a cache miss.


cdef inline int64_t load_half(const uint8_t* at) noexcept nogil:
    cdef uint32_t half
    memcpy(&half, at, 4)
    return half


cdef inline void store_half(uint8_t* at, uint32_t half) noexcept nogil:
    memcpy(at, &half, 4)


cdef inline int64_t record_size(const uint8_t* at, int64_t left, int64_t width) noexcept nogil:
    """Return a record's length, or 0 if it is not whole. A width of 0 means packed rows."""
    if not width and left >= HEAD:
        width = load_half(at + 8)
    return width if HEAD <= width <= left else 0


def partition(list pieces, int64_t width, int shift, int64_t parts):
    """Sort records by their first word's bits from ``shift`` up. Also return the parts' starts."""
    starts = np.zeros(parts + 1, np.int64)
    cdef int64_t[::1] cursors = starts[1:]
    cdef const uint8_t[::1] data
    cdef int64_t at, size = 1
    cdef uint64_t part = 0
    for data in pieces:
        with nogil:
            at = 0
            while at < data.shape[0]:
                size = record_size(&data[at], data.shape[0] - at, width)
                if not size or (part := load_word(&data[at]) >> shift) >= <uint64_t>parts:
                    raise ValueError("a record is out of range")
                cursors[part] += size
                at += size
    starts = starts.cumsum()
    ordered = np.empty(starts[parts], np.uint8)
    cdef uint8_t[::1] out = ordered
    cursors = starts.copy()
    for data in pieces:
        with nogil:
            at = 0
            while at < data.shape[0]:
                size = record_size(&data[at], data.shape[0] - at, width)
                part = load_word(&data[at]) >> shift
                if size == 32:  # The commonest, and a copy of known size needs no call.
                    memcpy(&out[cursors[part]], &data[at], 32)
                else:
                    memcpy(&out[cursors[part]], &data[at], size)
                cursors[part] += size
                at += size
    return ordered, starts


def pack_rows(list columns, const uint64_t[::1] words):
    """Return the rows of some columns as records that start with these words."""
    cdef int64_t rows = words.shape[0], count = len(columns), row, size, column
    sizes = np.full(rows, HEAD + 4 * count, np.int64)
    cdef int64_t[::1] lengths = sizes
    cdef const uint8_t[::1] text
    cdef const int32_t[::1] starts, stops
    for text, starts, stops in columns:
        if checked_count(text, starts, stops) != rows:
            raise ValueError("the columns differ in length")
        for row in range(rows):
            lengths[row] += stops[row] - starts[row]
    if sizes.max(initial=0) >> SIZE_BITS:
        raise MemoryError
    begins = sizes.cumsum() - sizes
    packed = np.empty(sizes.sum(), np.uint8)
    cdef int64_t[::1] heads = begins, cursors = begins + (HEAD + 4 * count)
    cdef uint8_t[::1] out = packed
    with nogil:
        for row in range(rows):
            store_word(&out[heads[row]], words[row])
            store_half(&out[heads[row] + 8], lengths[row])
    for column, (text, starts, stops) in enumerate(columns):
        with nogil:
            for row in range(rows):
                size = stops[row] - starts[row]
                store_half(&out[heads[row] + HEAD + 4 * column], size)
                memcpy(&out[0] + cursors[row], &text[starts[row]], size)
                cursors[row] += size
    return packed


def unpack_rows(const uint8_t[::1] data, int64_t count):
    """Return packed rows' first words, and the bounds of their cells by column."""
    cdef int64_t rows = 0, at = 0, end = data.shape[0], size, row, column, cursor
    if end >> 31:
        raise MemoryError
    while at < end:
        if (size := record_size(&data[at], end - at, 0)) < HEAD + 4 * count:
            raise ValueError("a record is cut short")
        rows, at = rows + 1, at + size
    arrays = np.empty(rows, "u8"), np.empty((count + 1, rows), "i4")
    cdef uint64_t[::1] words = arrays[0]
    cdef int32_t[:, ::1] bounds = arrays[1]
    with nogil:
        at = 0
        for row in range(rows):
            words[row], cursor = load_word(&data[at]), at + HEAD + 4 * count
            bounds[0, row] = cursor
            for column in range(count):
                cursor += load_half(&data[at + HEAD + 4 * column])
                bounds[column + 1, row] = cursor
            at += load_half(&data[at + 8])
    return arrays


def make_records(const uint64_t[:, ::1] keys, const uint64_t[:, ::1] sums):
    """Return the records of `matching`, with rows numbered from 0, from two words of each kind."""
    cdef int64_t row, rows = keys.shape[1]
    if not keys.shape[0] == sums.shape[0] == 2 or sums.shape[1] != rows:
        raise ValueError("the hashes do not fit the rows")
    result = np.empty((rows, RECORD), np.uint64)
    cdef uint64_t[:, ::1] records = result
    with nogil:
        for row in range(rows):
            records[row, 0] = keys[0, row]
            records[row, 1] = keys[1, row] >> ROW_BITS << ROW_BITS | row
            records[row, 2] = keys[1, row] + sums[0, row]
            records[row, 3] = sums[1, row]
    return result


cdef enum:  # The words of a group.
    NAME = 0
    CHANGE = 1  # The new rows' hashes minus the old rows'.
    WEIGHTED_CHANGE = 2
    COUNT = 3  # Two words, for the old side and the new.
    TAGGED = 5  # Likewise: the second word of that side's first record.
    GROUP = 7


cdef inline int64_t changed_column(
    const uint64_t* group, const uint64_t* weights, int64_t count
) noexcept nogil:
    """Return the one column whose change explains both sums, or ``count`` if none does."""
    cdef int64_t column
    for column in range(count):
        if weights[column] * group[CHANGE] == group[WEIGHTED_CHANGE]:
            return column
    return count


cdef class Groups:
    """Groups records of (name, tag·2^40 + row, hash, weighted hash) by name and tag.

    It is a hash table whose memory grows with the groups alone, however many records each has.
    """

    cdef object table
    cdef uint64_t[:, ::1] groups
    cdef uint32_t[::1] slots  # 1 + a group's number, in open addressing by name.
    cdef int64_t size

    def __init__(self):
        self.table = self.groups = np.empty((0, GROUP), np.uint64)
        self.slots = np.zeros(1, np.uint32)

    cdef reserve(self, int64_t more):
        if self.size + more <= self.groups.shape[0]:
            return
        room = max(self.size + more, 2 * self.size)
        if room >> 31:
            raise MemoryError
        table = np.empty((room, GROUP), np.uint64)
        table[: self.size] = self.table[: self.size]
        self.table = self.groups = table
        self.slots = np.zeros(1 << (3 * room).bit_length(), np.uint32)
        cdef int64_t group
        with nogil:
            for group in range(self.size):
                self.slot(self.groups[group, NAME], self.groups[group, TAGGED])[0] = group + 1

    cdef inline uint32_t* slot(self, uint64_t name, uint64_t tagged) noexcept nogil:
        cdef uint64_t mask = self.slots.shape[0] - 1, at = name & mask
        cdef uint64_t* group
        while self.slots[at]:
            group = &self.groups[self.slots[at] - 1, 0]
            if group[NAME] == name and (group[TAGGED] ^ tagged) >> ROW_BITS == 0:
                break
            at = at + 1 & mask
        return &self.slots[at]

    def add(self, const uint64_t[:, ::1] records, bint side):
        """Count records of the old side (0) or the new (1)."""
        if records.shape[1] != RECORD:
            raise ValueError("a record has four words")
        self.reserve(records.shape[0])
        cdef uint64_t* group
        cdef uint32_t* slot
        cdef uint64_t sign = 1 if side else -1
        cdef int64_t row, rows = records.shape[0], mask = self.slots.shape[0] - 1
        with nogil:
            for row in range(rows):
                prefetch(&self.slots[records[min(row + AHEAD, rows - 1), 0] & mask])
                slot = self.slot(records[row, 0], records[row, 1])
                if not slot[0]:
                    group = &self.groups[self.size, 0]
                    group[NAME] = records[row, 0]
                    group[CHANGE] = group[WEIGHTED_CHANGE] = 0
                    group[COUNT] = group[COUNT + 1] = 0
                    group[TAGGED] = group[TAGGED + 1] = records[row, 1]
                    self.size += 1
                    slot[0] = self.size
                group = &self.groups[slot[0] - 1, 0]
                if not group[COUNT + side]:
                    group[TAGGED + side] = records[row, 1]
                group[COUNT + side] += 1
                group[CHANGE] += sign * records[row, 2]
                group[WEIGHTED_CHANGE] += sign * records[row, 3]

    def unequal(self, const uint64_t[::1] weights):
        """Describe every group but those of two equal rows, in five rows of an array.

        They hold its old and its new count, its first old and first new row, and `changed_column`.
        """
        result = np.empty((5, self.size), np.int64)
        cdef int64_t[:, ::1] out = result
        cdef int64_t index, side, found = 0
        cdef const uint64_t* group
        with nogil:
            for index in range(self.size):
                group = &self.groups[index, 0]
                if group[CHANGE] | group[COUNT] ^ 1 | group[COUNT + 1] ^ 1:
                    for side in range(2):
                        out[side, found] = group[COUNT + side]
                        out[2 + side, found] = group[TAGGED + side] & (1ULL << ROW_BITS) - 1
                    out[4, found] = changed_column(group, &weights[0], weights.shape[0])
                    found += 1
        return result[:, :found]

    def pick(self, const uint64_t[:, ::1] records, bint side, bint cancel):
        """Mark the records whose group has several on a side.

        With ``cancel``, mark those instead that find no partner left on the other side.
        """
        if records.shape[1] != RECORD:
            raise ValueError("a record has four words")
        picked = np.zeros(records.shape[0], bool)
        cdef uint8_t[::1] marks = picked.view(np.uint8)
        cdef uint64_t* counts
        cdef int64_t row, group
        with nogil:
            for row in range(records.shape[0]):
                if not (group := self.slot(records[row, 0], records[row, 1])[0]):
                    raise ValueError("this record was never added")
                counts = &self.groups[group - 1, COUNT]
                if cancel:  # Each side uses up the other's count, and leaves its own alone.
                    marks[row] = counts[1 - side] == 0
                    counts[1 - side] -= not marks[row]
                else:
                    marks[row] = counts[0] > 1 or counts[1] > 1
        return picked
