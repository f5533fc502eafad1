"""Gives each distinct key a number, in hash tables whose buckets are one cache line each.

A large table misses the cache twice for each key: at its bucket, and at its text. So keys are
looked up in passes, each of which fetches ahead what it will need, and only the keys that those do
not settle are searched for one by one.
"""

import contextlib
import mmap
import os

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from sparsense._simd cimport load_word, prefetch, tagged
from sparsense.values.string_hash cimport (
    Strings, bits_that_differ, checked_strings, hash_string, length_of, short_word
)


cdef enum:
    AHEAD = 40  # Memory is fetched so many keys before it is needed.
    WIDTH = 8
    SLACK = 8  # Words after the last record, which a comparison with a longer key may read.
    MOST_PARTS = 64
    HUGE_PAGE = 2 << 20
    FIRST_WORDS = 1 << 14  # Until the records need more, they do not take a huge page.

# This salt chooses a key's part, and so must be the same in every run.
cdef uint64_t PART_SALT[4]
PART_SALT[:] = [0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0xD6E8FEB86659FD93]


cdef struct Bucket:  # One cache line, filled from the front.
    uint32_t tags[WIDTH]  # The top of a key's hash, whose own top is the bucket's place.
    uint32_t records[WIDTH]  # In words. 0 marks a free slot, and is a record that matches nothing.


cdef struct Record:  # The key's text follows it.
    int32_t number
    int32_t length


cdef struct Entry:  # One key that is being looked up. The lowest bits of its tag are its part.
    uint32_t row, tag


cdef struct View:  # What looking up needs of one part.
    const Bucket* buckets
    const uint64_t* records
    int shift
    bint full


cdef inline bint holds(const Record* record, const Strings* keys, Py_ssize_t row) noexcept nogil:
    cdef const uint8_t* stored = <const uint8_t*>(record + 1)
    cdef const uint8_t* text = keys.data + keys.offsets[row]
    cdef Py_ssize_t length = length_of(keys, row)
    if length <= 8:
        return (record.length == length) & (load_word(stored) == short_word(keys, row))
    if length > 32:
        return record.length == length and not memcmp(stored, text, length)
    return not (<uint64_t>(record.length ^ length) | bits_that_differ(stored, text, length))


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


cdef zeroed_words(Py_ssize_t count):
    """Return memory that starts on a cache line, and costs nothing until it is written.

    A large table is put on huge pages, which spare most misses of the address cache.
    """
    cdef Py_ssize_t size = 8 * count, alignment = HUGE_PAGE if size >= HUGE_PAGE else 64
    if alignment == HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        pages = mmap.mmap(-1, size + alignment, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        with contextlib.suppress(OSError):  # The system may have none.
            pages.madvise(mmap.MADV_HUGEPAGE)
        memory = np.frombuffer(pages, np.uint8)
    else:
        memory = np.zeros(size + alignment, np.uint8)
    cdef uint8_t[::1] view = memory
    cdef Py_ssize_t start = -<size_t>&view[0] % <size_t>alignment
    return memory[start : start + size].view(np.uint64)


@cython.final
cdef class HashedKeys:
    """Some keys with their hashes, and room for their ``numbers``.

    If they are sorted ``by_part``, each part can number its own.
    """

    cdef readonly object numbers
    cdef const int64_t[::1] offsets
    cdef const uint8_t[::1] data
    cdef uint32_t[:, ::1] storage
    cdef Entry* entries
    cdef int32_t* out
    cdef Strings keys
    cdef Py_ssize_t count
    cdef Py_ssize_t starts[MOST_PARTS + 1]
    cdef KeyIndex index
    cdef bint by_part

    def __init__(self, KeyIndex index not None, offsets, data, *, bint by_part):
        self.index, self.offsets, self.data, self.by_part = index, offsets, data, by_part
        self.keys, self.count = checked_strings(self.offsets, self.data), len(offsets) - 1
        if self.count >= 1 << 31:
            raise ValueError("too many keys at once")
        self.numbers = np.empty(self.count, np.int32)
        self.storage = np.empty((self.count + 2 * AHEAD, 2), np.uint32)
        cdef int32_t[::1] numbers = self.numbers
        cdef Py_ssize_t row
        self.entries, self.out = <Entry*>&self.storage[0, 0], &numbers[0]
        with nogil:
            # Until the keys are numbered, the room for that can hold their tags.
            self.hash(<uint32_t*>self.out, index.salt, index.parts - 1)
            if by_part:
                self.sort(<uint32_t*>self.out, index.parts - 1)
            else:
                for row in range(self.count):
                    self.entries[row] = Entry(<uint32_t>row, <uint32_t>self.out[row])
            for row in range(self.count, self.count + 2 * AHEAD):
                self.entries[row] = Entry(0, 0)

    cdef void hash(self, uint32_t* tags, const uint64_t* own_salt, uint32_t mask) noexcept nogil:
        cdef Strings keys = self.keys
        cdef Py_ssize_t row
        cdef uint32_t part
        cdef uint64_t salt[4]
        memcpy(salt, own_salt, sizeof(salt))
        for row in range(self.count):
            part = hash_string(&keys, row, PART_SALT) >> 24 & mask
            tags[row] = hash_string(&keys, row, salt) & ~mask | part

    cdef void sort(self, const uint32_t* tags, uint32_t mask) noexcept nogil:
        """A counting sort, which keeps each part's keys in their order."""
        cdef Py_ssize_t row, part
        cdef Py_ssize_t places[MOST_PARTS]
        memset(places, 0, sizeof(places))
        for row in range(self.count):
            places[tags[row] & mask] += 1
        self.starts[0] = 0
        for part in range(MOST_PARTS):
            self.starts[part + 1] = self.starts[part] + places[part]
            places[part] = self.starts[part]
        for row in range(self.count):
            self.entries[places[tags[row] & mask]] = Entry(<uint32_t>row, tags[row])
            places[tags[row] & mask] += 1

    cdef inline void prefetch_key(
        self, const Entry* entries, const uint32_t* listed, Py_ssize_t at, Py_ssize_t count
    ) noexcept nogil:
        """Fetch the offsets and the text that the next listed entries will need."""
        prefetch(self.keys.offsets + entries[listed[min(at + 16, count - 1)]].row)
        prefetch(self.keys.data + self.keys.offsets[entries[listed[min(at + 8, count - 1)]].row])

    cdef Py_ssize_t look_up(
        self, const Entry* entries, Py_ssize_t count, const View* views, uint32_t mask,
        uint32_t* found, uint32_t* unsettled,
    ) noexcept nogil:
        """Number the entries that are in their first bucket, or are surely turned away.

        Return how many others there are, and list them in ``unsettled``.
        """
        cdef Py_ssize_t at, left = 0
        cdef Strings keys = self.keys
        cdef int32_t* out = self.out
        cdef const Bucket* bucket
        cdef const Record* record
        cdef const View* view
        cdef bint settled
        for at in range(count):
            view = views + (entries[at + AHEAD].tag & mask)
            prefetch(view.buckets + (entries[at + AHEAD].tag >> view.shift))
            view = views + (entries[at].tag & mask)
            bucket = view.buckets + (entries[at].tag >> view.shift)
            found[at] = candidate(bucket, entries[at].tag)
            unsettled[at] = (not view.full) | (found[at] != 0) | (bucket.records[WIDTH - 1] != 0)
        for at in range(count, count + AHEAD):
            found[at] = 0
        for at in range(count):
            prefetch(views[entries[at + AHEAD].tag & mask].records + found[at + AHEAD])
            if self.by_part:  # One part's keys lie far apart.
                prefetch(keys.offsets + entries[at + 2 * AHEAD].row)
                prefetch(keys.data + keys.offsets[entries[at + AHEAD].row])
            record = <const Record*>(views[entries[at].tag & mask].records + found[at])
            settled = holds(record, &keys, entries[at].row)
            out[entries[at].row] = record.number | (settled - 1)
            settled |= not unsettled[at]
            unsettled[left] = <uint32_t>at
            left += not settled
        return left


@cython.final
cdef class _Table:
    """One part of an index. Its key i has the number ``i * parts + part``."""

    cdef Py_ssize_t count, used, most_words, part, parts
    cdef bint full
    cdef uint64_t[::1] lines, records
    cdef uint32_t[::1] places
    cdef int64_t[::1] arrivals
    cdef Bucket* buckets
    cdef int bits

    def __init__(self, Py_ssize_t most_keys, Py_ssize_t most_bytes, int part, int parts):
        self.most_words = most_bytes // 8 + 2 * SLACK
        self.records = np.empty(min(self.most_words, FIRST_WORDS), np.uint64)
        self.records[:SLACK] = <uint64_t>-1
        self.places, self.arrivals = np.empty(most_keys, np.uint32), np.empty(most_keys, np.int64)
        self.used, self.part, self.parts = SLACK, part, parts
        self.grow(min(most_keys, 256))

    cdef int grow(self, Py_ssize_t keys) except -1 nogil:
        """Keep the buckets little more than half full."""
        cdef int bits = max(self.bits, 1)
        while 15 * keys > (<Py_ssize_t>8 * WIDTH) << bits:
            bits += 1
        if bits != self.bits:
            with gil:  # While there is room for it, take a step of four, since each moves all keys.
                self.move_to(bits + (self.count > 0 and 2 * keys <= self.places.shape[0]))
        return 0

    cdef int move_to(self, int bits) except -1:
        cdef Py_ssize_t at, slot, free, place, mask = ((<Py_ssize_t>1) << bits) - 1
        cdef uint64_t[::1] lines = zeroed_words((<Py_ssize_t>8) << bits)
        cdef Bucket* new = <Bucket*>&lines[0]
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

    cdef int take_all_room(self) except -1:
        cdef uint64_t[::1] records = zeroed_words(self.most_words)
        records[: self.used] = self.records[: self.used]
        self.records = records
        return 0

    cdef int32_t search(self, const Strings* keys, Entry entry, int64_t arrival) except -2 nogil:
        """Look a key up, and if it is new and fits, insert it. Else return -1."""
        cdef Py_ssize_t slot, place = entry.tag >> (32 - self.bits)
        cdef Py_ssize_t length = length_of(keys, entry.row), size = 1 + (max(length, 1) + 7) // 8
        cdef Bucket* bucket
        cdef Record* record
        while True:
            bucket = self.buckets + place
            record = <Record*>&self.records[candidate(bucket, entry.tag)]
            if holds(record, keys, entry.row):
                return record.number
            if not passes_on(bucket, entry.tag):
                break
            place = (place + 1) & (((<Py_ssize_t>1) << self.bits) - 1)
        if self.full:
            return -1
        if self.count == self.places.shape[0] or self.used + size + SLACK > self.most_words:
            self.full = True
            return -1
        if self.used + size + SLACK > self.records.shape[0]:
            with gil:
                self.take_all_room()
        record, slot = <Record*>&self.records[self.used], filled(bucket)
        record[0] = Record(<int32_t>(self.count * self.parts + self.part), <int32_t>length)
        self.records[self.used + 1] = 0
        if length:
            memcpy(record + 1, keys.data + keys.offsets[entry.row], length)
        bucket.tags[slot], bucket.records[slot] = entry.tag, <uint32_t>self.used
        self.places[self.count], self.arrivals[self.count] = <uint32_t>self.used, arrival
        self.count, self.used = self.count + 1, self.used + size
        return record.number

    cdef View view(self) noexcept nogil:
        return View(self.buckets, &self.records[0], 32 - self.bits, self.full)

    cdef int number(self, HashedKeys batch, int64_t arrival, uint32_t* scratch) except -1 nogil:
        """Number this part's keys of a batch. ``scratch`` has two words for each, and some more."""
        cdef Py_ssize_t at, count = batch.starts[self.part + 1] - batch.starts[self.part]
        cdef const Entry* entries = batch.entries + batch.starts[self.part]
        cdef uint32_t* unsettled = scratch + count + AHEAD
        cdef View view = self.view()
        cdef Py_ssize_t left = batch.look_up(entries, count, &view, 0, scratch, unsettled)
        cdef Entry entry
        if not self.full:
            self.grow(min(self.count + left, self.places.shape[0]))
        for at in range(left):
            entry = entries[unsettled[min(at + 8, left - 1)]]
            prefetch(self.buckets + (entry.tag >> (32 - self.bits)))
            batch.prefetch_key(entries, unsettled, at, left)
            entry = entries[unsettled[at]]
            batch.out[entry.row] = self.search(&batch.keys, entry, arrival + entry.row)
        return 0


cdef class KeyIndex:
    """At most ``most_keys`` strings in ``most_bytes``, in each of ``parts``, a power of two.

    With one part, keys are numbered as they come. With more, threads may fill different parts at
    once, and some numbers below ``count`` belong to no key. Once a key does not fit its part, that
    part never changes again, so every key is either always in the index or never. The tables' hash
    is salted afresh, so no file can be made to collide; nothing that comes out depends on it.
    """

    cdef readonly Py_ssize_t parts
    cdef list tables
    cdef uint64_t salt[4]

    def __init__(self, Py_ssize_t most_keys, Py_ssize_t most_bytes, int parts=1):
        sound = 0 < parts <= MOST_PARTS and not parts & (parts - 1)
        sound = sound and 0 < most_keys <= (1 << 28) // parts
        if not (sound and 0 <= most_bytes <= 1 << 32):
            raise ValueError("no index has this size")
        self.tables = [_Table(most_keys, most_bytes, part, parts) for part in range(parts)]
        self.parts = parts
        self.salt[:] = (np.frombuffer(os.urandom(32), np.uint64) | np.uint64(1)).tolist()

    @property
    def count(self):
        """A bound above every key's number. With one part it is the number of keys."""
        return self.parts * max([(<_Table>table).count for table in self.tables])

    @property
    def full_parts(self):
        """How many parts have turned a key away. If all have, any thread may call `number`."""
        return sum([(<_Table>table).full for table in self.tables])

    @property
    def full(self):
        """Whether a key has been turned away."""
        return self.full_parts > 0

    def number(self, offsets, data):
        """Return each string's number, or -1 where there is no room."""
        cdef HashedKeys batch
        if self.full_parts == self.parts:
            return self.find(HashedKeys(self, offsets, data, by_part=False))
        batch = HashedKeys(self, offsets, data, by_part=True)
        for part in range(self.parts):
            self.number_part(part, [batch], 0)
        return batch.numbers

    cdef find(self, HashedKeys batch):
        """Look keys up in all parts at once, which are full and so never change."""
        cdef uint32_t[::1] scratch = np.empty(2 * batch.count + AHEAD, np.uint32)
        cdef uint32_t* unsettled = &scratch[batch.count + AHEAD]
        cdef uint32_t mask = self.parts - 1
        cdef View views[MOST_PARTS]
        cdef void* tables[MOST_PARTS]
        cdef _Table table
        cdef Entry entry
        cdef View* view
        cdef Py_ssize_t at, left
        for table in self.tables:
            views[table.part], tables[table.part] = table.view(), <void*>table
        with nogil:
            left = batch.look_up(batch.entries, batch.count, views, mask, &scratch[0], unsettled)
            for at in range(left):
                entry = batch.entries[unsettled[min(at + 8, left - 1)]]
                view = views + (entry.tag & mask)
                prefetch(view.buckets + (entry.tag >> view.shift))
                prefetch(view.buckets + (entry.tag >> view.shift) + 1)
                batch.prefetch_key(batch.entries, unsettled, at, left)
                entry = batch.entries[unsettled[at]]
                batch.out[entry.row] = (<_Table>tables[entry.tag & mask]).search(
                    &batch.keys, entry, 0
                )
        return batch.numbers

    def number_part(self, int part, list batches, int64_t arrival):
        """Number one part's keys in some `HashedKeys`, whose first key is the ``arrival``-th."""
        if not 0 <= part < self.parts:
            raise ValueError("the index has no such part")
        cdef _Table table = self.tables[part]
        cdef HashedKeys batch
        cdef size_t[::1] pointers = np.empty(len(batches), np.uintp)
        cdef Py_ssize_t at, most = 0
        batches = batches[:]  # The pointers must stay good while other threads run.
        for at in range(len(batches)):
            batch = <HashedKeys?>batches[at]
            if batch.index is not self or not batch.by_part:
                raise ValueError("these keys were not sorted for this index")
            pointers[at] = <size_t><void*>batch
            most = max(most, batch.starts[part + 1] - batch.starts[part])
        cdef uint32_t[::1] scratch = np.empty(2 * most + AHEAD, np.uint32)
        with nogil:
            for at in range(pointers.shape[0]):
                table.number(<HashedKeys><void*>pointers[at], arrival, &scratch[0])
                arrival += (<HashedKeys><void*>pointers[at]).count

    cdef _Table table_of(self, int64_t number):
        cdef _Table table = self.tables[max(number, 0) % self.parts]
        if not 0 <= number // self.parts < table.count or number < 0:
            raise IndexError("no key has this number")
        return table

    def keys(self, const int64_t[::1] numbers):
        """Return the bytes of some keys end to end, and their starts and lengths there."""
        cdef Py_ssize_t row, size = 0
        cdef _Table table
        spans = np.empty((3, numbers.shape[0]), np.int64)
        cdef int64_t[:, ::1] span = spans
        cdef const Record* record
        for row in range(numbers.shape[0]):
            table = self.table_of(numbers[row])
            record = <const Record*>&table.records[table.places[numbers[row] // self.parts]]
            span[0, row], span[1, row], span[2, row] = size, record.length, <size_t>(record + 1)
            size += record.length
        text = np.empty(size + 1, np.uint8)
        cdef uint8_t[::1] out = text
        for row in range(numbers.shape[0]):
            memcpy(&out[span[0, row]], <const void*><size_t>span[2, row], span[1, row])
        return text[:size], spans[0], spans[1]

    def arrivals(self, const int64_t[::1] numbers):
        """Return when some keys first came, as `number_part` counted."""
        found = np.empty(numbers.shape[0], np.int64)
        cdef int64_t[::1] out = found
        cdef Py_ssize_t row
        for row in range(numbers.shape[0]):
            out[row] = self.table_of(numbers[row]).arrivals[numbers[row] // self.parts]
        return found
