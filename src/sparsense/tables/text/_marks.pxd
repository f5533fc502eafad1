"""Text with a bit set for each byte that could end a cell, and what both ways to cut it share."""

from libc.stdint cimport uint8_t, uint64_t

from sparsense._simd cimport load_word, trailing_zeros
from sparsense.values.spans cimport CR, LF, SPACE, TAB, is_digit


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


cdef inline Py_ssize_t next_line(const Text* text, Py_ssize_t at) noexcept nogil:
    return at + 1 + (text.data[at] == CR and at + 1 < text.size and text.data[at + 1] == LF)


cdef inline bint pads(uint8_t byte, uint8_t delimiter) noexcept nogil:
    return byte == SPACE or (byte == TAB and delimiter != TAB)


cdef inline bint swallows_rows(
    const Text* text, Py_ssize_t at, Py_ssize_t end, Py_ssize_t width, bint numbers
) noexcept nogil:
    """Say whether each line of a row is a whole row too, so that its quotes may be strays.

    With ``numbers``, each must also have a cell that is one.
    """
    cdef Py_ssize_t cells = 1, digits = 0, others = 0
    cdef bint has_number = False
    cdef uint8_t byte
    while at <= end:
        byte = text.data[at]
        if byte == text.delimiter or ends_line(byte):
            has_number |= digits > 0 and others == 0
            cells, digits, others = cells + (byte == text.delimiter), 0, 0
        else:
            digits += is_digit(byte)
            others += not (is_digit(byte) or byte in b"-.,")
        if ends_line(byte):
            if cells != width or (numbers and not has_number):
                return False
            cells, has_number, at = 1, False, next_line(text, at) - 1
        at += 1
    return True
