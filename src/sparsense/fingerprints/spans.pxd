# A `values.Cells` as kernels read it. The pointers last as long as the `Cells` does.

from libc.stdint cimport int32_t, int64_t, uint8_t


cdef struct Spans:
    const uint8_t* text
    const int32_t* starts
    const int32_t* stops
    const uint8_t* kinds
    Py_ssize_t start_step, stop_step, kind_step
    int64_t rows, last  # A cell that ends by `last` has 16 more bytes to read.


cdef inline Spans spans_of(cells) except *:
    cdef const uint8_t[::1] text = cells.text
    cdef const int32_t[:] starts = cells.starts, stops = cells.stops
    cdef const uint8_t[:] kinds = cells.kinds
    if not starts.shape[0] == stops.shape[0] == kinds.shape[0]:
        raise ValueError("the spans differ in length")
    return Spans(
        &text[0], &starts[0], &stops[0], &kinds[0],
        starts.strides[0] // 4, stops.strides[0] // 4, kinds.strides[0],
        starts.shape[0], text.shape[0] - 16,
    )


cdef inline int64_t size_at(const Spans* spans, int64_t row) noexcept nogil:
    """Return a cell's length, or -1 if it lies outside the text."""
    cdef int64_t start = spans.starts[row * spans.start_step]
    cdef int64_t stop = spans.stops[row * spans.stop_step]
    return stop - start if (start | stop - start | spans.last - stop) >= 0 else -1


cdef inline const uint8_t* cell_at(const Spans* spans, int64_t row) noexcept nogil:
    return spans.text + spans.starts[row * spans.start_step]


cdef inline uint8_t kind_at(const Spans* spans, int64_t row) noexcept nogil:
    return spans.kinds[row * spans.kind_step]
