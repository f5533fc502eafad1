"""Small loops over a column of cells: pick, copy, compare and check."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

from sparsense._simd cimport load_word
from sparsense.values.spans cimport PADDING, SPACE, TAB, checked_count


def pick(
    const int32_t[::1] starts,
    const int32_t[::1] stops,
    const int32_t[::1] firsts,
    const int32_t[::1] widths,
    Py_ssize_t index,
):
    """Return the starts and stops of each row's cell ``index``. A short row has an empty one."""
    cdef Py_ssize_t row, cell, count = min(firsts.shape[0], widths.shape[0])
    cdef size_t cells = min(starts.shape[0], stops.shape[0])
    picked = np.empty((2, count), np.int32)
    cdef int32_t[:, ::1] out = picked
    with nogil:
        for row in range(count):
            cell = firsts[row] + index
            if index < widths[row] and <size_t>cell < cells:
                out[0, row], out[1, row] = starts[cell], stops[cell]
            else:
                out[0, row] = out[1, row] = 0
    return picked[0], picked[1]


def gather(const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops):
    """Return the offsets and bytes of the cells end to end, the longest and the shortest length."""
    cdef Py_ssize_t row, done, count = checked_count(text, starts, stops)
    cdef int64_t size = 0
    cdef int32_t length, longest = 0, shortest = 2147483647
    with nogil:
        for row in range(count):
            length = stops[row] - starts[row]
            size, longest, shortest = size + length, max(longest, length), min(shortest, length)
    offsets, data = np.empty(count + 1, np.int64), np.empty(size + PADDING, np.uint8)
    cdef int64_t[::1] ends = offsets
    cdef uint8_t[::1] out = data
    with nogil:
        size = ends[0] = 0
        for row in range(count):
            # The next cell overwrites the excess, so usual lengths cost no branch.
            length, done = stops[row] - starts[row], 32
            memcpy(&out[size], &text[starts[row]], 32)
            while done < length:
                memcpy(&out[size + done], &text[starts[row] + done], 32)
                done += 32
            size += length
            ends[row + 1] = size
    return offsets, data[:size], longest, shortest


def trim(const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops):
    """Return the starts and stops without the spaces and tabs around each cell."""
    cdef Py_ssize_t row, count = checked_count(text, starts, stops)
    cdef int32_t start, stop
    trimmed = np.empty((2, count), np.int32)
    cdef int32_t[:, ::1] out = trimmed
    with nogil:
        for row in range(count):
            start, stop = starts[row], stops[row]
            while start < stop and text[start] in (SPACE, TAB):
                start += 1
            while start < stop and text[stop - 1] in (SPACE, TAB):
                stop -= 1
            out[0, row], out[1, row] = start, stop
    return trimmed[0], trimmed[1]


def equal(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, bytes value
):
    """Say which cells are this value."""
    cdef Py_ssize_t row, count = checked_count(text, starts, stops), length = len(value)
    cdef bytes filled = value + bytes(8)
    cdef const char* wanted = filled
    cdef uint64_t head = load_word(wanted)
    cdef uint64_t mask = (1ULL << 8 * length) - 1 if length < 8 else <uint64_t>-1
    found = np.empty(count, np.bool_)
    cdef uint8_t[::1] out = found.view(np.uint8)
    with nogil:
        for row in range(count):
            out[row] = (
                (stops[row] - starts[row] == length)
                & (load_word(&text[starts[row]]) & mask == head)
            )
            if length > 8 and out[row]:
                out[row] = memcmp(&text[starts[row]], wanted, length) == 0
    return found


def start_with(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, values
):
    """Return the rows of the cells whose length and first two bytes are those of some value."""
    cdef Py_ssize_t row, found = 0, count = checked_count(text, starts, stops)
    cdef uint64_t[::1] lengths = np.zeros(1024, np.uint64)
    cdef int32_t length
    cdef const uint8_t* cell
    cdef int first, second
    for value in values:
        first, second = (value + bytes(2))[:2]
        lengths[first << 2 ^ second] |= 1ULL << (len(value) & 63)
    rows = np.empty(count + 1, np.int64)
    cdef int64_t[::1] out = rows
    with nogil:
        for row in range(count):
            cell, length = &text[starts[row]], stops[row] - starts[row]
            out[found] = row
            found += lengths[cell[0] * (length > 0) << 2 ^ cell[1] * (length > 1)] >> (
                length & 63
            ) & 1
    return rows[:found]


cdef inline bint is_utf8(const uint8_t* at, const uint8_t* stop) noexcept nogil:
    cdef Py_ssize_t more, place
    cdef uint8_t lead, low, high
    while at < stop:
        lead, at = at[0], at + 1
        if lead < 0x80:
            continue
        more = 1 + (lead >= 0xE0) + (lead >= 0xF0)
        # The second byte rules out long forms, surrogates and what lies past U+10FFFF.
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        if not (0xC2 <= lead <= 0xF4 and more <= stop - at and low <= at[0] <= high):
            return False
        for place in range(1, more):
            if at[place] & 0xC0 != 0x80:
                return False
        at += more
    return True


def not_utf8(const int64_t[::1] offsets, const uint8_t[::1] data):
    """Say which strings are not UTF-8, or return None if all are ASCII."""
    cdef Py_ssize_t row, count = offsets.shape[0] - 1
    cdef uint8_t bits = 0
    with nogil:
        for row in range(data.shape[0]):
            bits |= data[row]
    if bits < 0x80:
        return None
    wrong = np.empty(count, np.bool_)
    cdef uint8_t[::1] out = wrong.view(np.uint8)
    with nogil:
        for row in range(count):
            out[row] = not (
                0 <= offsets[row] <= offsets[row + 1] <= data.shape[0]
                and is_utf8(&data[0] + offsets[row], &data[0] + offsets[row + 1])
            )
    return wrong
