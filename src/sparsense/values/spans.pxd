"""What the kernels on cells share. Cell i is ``text[starts[i]:stops[i]]``."""

from libc.stdint cimport int32_t, uint8_t


cdef enum:
    PADDING = 64  # Readable bytes after every cell, so that whole words can be loaded.
    TAB = 9
    LF = 10
    CR = 13
    SPACE = 32
    QUOTE = 34
    BACKSLASH = 92


cdef inline Py_ssize_t checked_count(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops
) except -1:
    """Return the number of cells, once it is sure that all lie in the text."""
    cdef Py_ssize_t row, count = starts.shape[0]
    cdef int32_t wrong = 0, last = <int32_t>min(text.shape[0] - PADDING, 2147483647)
    if stops.shape[0] == count:
        with nogil:
            for row in range(count):
                wrong |= (starts[row] < 0) | (starts[row] > stops[row]) | (stops[row] > last)
    if wrong or last < 0 or stops.shape[0] != count:
        raise ValueError("a cell lies outside its text")
    return count


cdef inline bint is_digit(uint8_t byte) noexcept nogil:
    return <uint8_t>(byte - 48) < 10


cdef inline bint is_letter(uint8_t byte) noexcept nogil:
    return <uint8_t>((byte | 32) - 97) < 26


cdef inline int hex_value(uint8_t byte) noexcept nogil:
    if is_digit(byte):
        return byte - 48
    return (byte | 32) - 87 if <uint8_t>((byte | 32) - 97) < 6 else -1
