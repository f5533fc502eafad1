# A `values.Cells` as kernels read it. The pointers last as long as the `Cells` does.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t


cdef struct Spans:
    const uint8_t* text
    const int32_t* starts
    const int32_t* stops
    const uint8_t* kinds
    int64_t rows, longest


cdef inline Spans spans_of(cells, int64_t rows) except *:
    """Check that there are so many cells, and that each has 16 more bytes to read."""
    cdef const uint8_t[::1] text = cells.text, kinds = cells.kinds
    cdef const int32_t[::1] starts = cells.starts, stops = cells.stops
    if not rows == starts.shape[0] == stops.shape[0] == kinds.shape[0]:
        raise ValueError("the spans do not fit their rows")
    cdef Spans spans = Spans(&text[0], &starts[0], &stops[0], &kinds[0], rows, 0)
    cdef uint32_t size, longest = 0, last = 0, signs = 0
    cdef int64_t row
    for row in range(rows):
        size = <uint32_t>spans.stops[row] - <uint32_t>spans.starts[row]
        signs |= spans.starts[row] | spans.stops[row] | size
        longest, last = max(longest, size), max(last, <uint32_t>spans.stops[row])
    if signs >> 31 or (rows and last + <int64_t>16 > text.shape[0]):
        raise ValueError("the spans do not fit their text")
    spans.longest = longest
    return spans


cdef inline int64_t size_at(const Spans* spans, int64_t row) noexcept nogil:
    return spans.stops[row] - spans.starts[row]


cdef inline const uint8_t* cell_at(const Spans* spans, int64_t row) noexcept nogil:
    return spans.text + spans.starts[row]
