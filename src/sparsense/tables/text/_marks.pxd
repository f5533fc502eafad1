"""Text with a bit set for each byte that could end a cell, and the cutting of plain rows by it."""

from libc.stdint cimport int32_t, uint8_t, uint64_t

from sparsense._simd cimport load_word, trailing_zeros
from sparsense.values.spans cimport CR, LF, SPACE


cdef struct Text:
    uint8_t* data
    const uint8_t* marks
    Py_ssize_t size
    uint8_t delimiter
    bint final


cdef inline Py_ssize_t next_mark(const Text* text, Py_ssize_t at) noexcept nogil:
    """Line feeds follow the text, so there always is one."""
    cdef uint64_t bits = load_word(text.marks + (at >> 3)) >> (at & 7)
    while not bits:
        at += 56
        bits = load_word(text.marks + (at >> 3)) >> (at & 7)
    return at + trailing_zeros(bits)


cdef inline bint ends_line(uint8_t byte) noexcept nogil:
    return byte == LF or byte == CR


cdef inline Py_ssize_t count_bits(uint64_t word) noexcept nogil:
    word -= (word >> 1) & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + ((word >> 2) & 0x3333333333333333ULL)
    return (((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef inline void list_marks(
    const uint64_t* marks, Py_ssize_t words, int32_t* places
) noexcept nogil:
    """Write eight places at a time, and let the next word's overwrite the excess."""
    cdef Py_ssize_t word, slot, done, count
    cdef uint64_t bits
    for word in range(words):
        bits, count, done = marks[word], count_bits(marks[word]), 0
        while True:
            for slot in range(8):
                places[done + slot] = <int32_t>(64 * word + trailing_zeros(bits | 1ULL << 63))
                bits &= bits - 1
            done += 8
            if done >= count:
                break
        places += count


cdef inline bint cut_grid(
    const Text* text, const int32_t* places, Py_ssize_t each, int32_t[:, :, ::1] cells
) noexcept nogil:
    """Fill in a column at a time. Say whether all rows have the first one's marks, and no padding.

    A row has ``each`` marks: one after every cell, and one more if it ends with CR LF.
    """
    cdef const uint8_t* data = text.data
    cdef Py_ssize_t column, row, first, width = cells.shape[1], rows = cells.shape[2]
    cdef int32_t start, stop
    cdef uint8_t mark, wrong = 0
    cdef int32_t* starts
    cdef int32_t* stops = NULL
    for first in range(0, rows, 256):  # Few enough to stay in the cache for all columns.
        for column in range(width):
            starts, stops = &cells[0, column, 0], &cells[1, column, 0]
            mark = text.delimiter if column < width - 1 else LF if each == width else CR
            for row in range(first, min(first + 256, rows)):
                start, stop = places[row * each + column - 1] + 1, places[row * each + column]
                starts[row], stops[row] = start, stop
                wrong |= (data[stop] != mark) | (data[start] == SPACE) | (data[start] == 0xEF)
                wrong |= data[stop - (stop > 0)] == SPACE
        for row in range(first, min(first + 256, rows) if each > width else 0):
            wrong |= (data[stops[row] + 1] != LF) | (places[row * each + width] != stops[row] + 1)
        if wrong:
            return False
    return True
