r"""Joins the pieces of the long lines that a container runtime has split.

The Kubernetes CRI format marks every piece but the last with ``P``. In Docker's JSON files, only
the last piece's message ends with ``\n``. Pieces of stdout and stderr may be interleaved.

The text is rewritten in place. The first piece takes the whole message, and the later ones become
blank lines, so that the text keeps its length and every line keeps its number.
"""

import numpy as np

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memchr, memcmp, memcpy, memset

from sparsense.values.spans cimport BACKSLASH, CR, LF, PADDING, QUOTE, SPACE, checked_count


cpdef enum:
    CRI, DOCKER

cdef enum:
    NO_STREAM = -1
    # How many bytes of the other stream may pass before a line's next piece is given up on. Rows
    # wait meanwhile, so a larger value costs memory, and delay in a log that is followed.
    MOST_BYTES_BETWEEN = 1 << 20


cdef struct Record:
    Py_ssize_t start, stop  # Of its message.
    Py_ssize_t end  # Where the next line starts.
    Py_ssize_t tag  # Where a CRI line has its P or F.
    int stream  # 0 for stdout and 1 for stderr.
    bint partial


cdef inline Py_ssize_t find(
    const uint8_t* text, Py_ssize_t at, Py_ssize_t stop, uint8_t byte
) noexcept nogil:
    cdef const void* found = memchr(text + at, byte, stop - at) if at < stop else NULL
    return stop if found == NULL else <const uint8_t*>found - text


cdef inline int stream_at(const uint8_t* name) noexcept nogil:
    if not memcmp(name, b"stdout", 6):
        return 0
    return NO_STREAM if memcmp(name, b"stderr", 6) else 1


cdef inline bint is_escaped(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    """Only for a byte within a string, whose opening quote ends the search."""
    cdef Py_ssize_t first = at
    while text[first - 1] == BACKSLASH:
        first -= 1
    return (at - first) & 1


cdef inline void read_cri(
    const uint8_t* text, Py_ssize_t at, Py_ssize_t stop, Record* record
) noexcept nogil:
    """Read ``TIME STREAM TAG MESSAGE``."""
    cdef Py_ssize_t stream = find(text, at, stop, SPACE) + 1, tag = stream + 7
    if tag < stop and text[tag - 1] == SPACE and text[tag] in b"PF":
        record.stream, record.partial, record.tag = stream_at(text + stream), text[tag] == c"P", tag
        record.start, record.stop = min(find(text, tag, stop, SPACE) + 1, stop), stop


cdef inline Py_ssize_t after(
    const uint8_t* text, Py_ssize_t at, Py_ssize_t stop, const char* token, Py_ssize_t size
) noexcept nogil:
    """Pass any spaces and then a token. Return ``stop`` if it is not there."""
    while at < stop and text[at] == SPACE:
        at += 1
    return at + size if at + size <= stop and not memcmp(text + at, token, size) else stop


cdef inline void read_docker(
    const uint8_t* text, Py_ssize_t at, Py_ssize_t stop, Record* record
) noexcept nogil:
    """Read ``{"log":"MESSAGE","stream":"STREAM",...}``."""
    cdef Py_ssize_t name, close
    cdef Py_ssize_t start = after(text, after(text, at, stop, b'{"log":', 7), stop, b'"', 1)
    close = find(text, start, stop, QUOTE)
    while close < stop and is_escaped(text, close):
        close = find(text, close + 1, stop, QUOTE)
    name = after(text, after(text, close, stop, b'",', 2), stop, b'"stream":', 9)
    name = after(text, name, stop, b'"', 1)
    if name + 6 < stop:
        record.stream, record.start, record.stop = stream_at(text + name), start, close
        record.partial = not (text[close - 1] == c"n" and is_escaped(text, close - 1))


cdef inline Record read_record(
    const uint8_t* text, Py_ssize_t at, Py_ssize_t size, int runtime
) noexcept nogil:
    cdef Py_ssize_t stop = find(text, at, size, LF)
    cdef Record record = Record(at, at, min(stop + 1, size), at, NO_STREAM, False)
    if stop > at and text[stop - 1] == CR:
        stop -= 1
    if runtime == CRI:
        read_cri(text, at, stop, &record)
    else:
        read_docker(text, at, stop, &record)
    return record


cdef inline uint8_t* append(
    uint8_t* out, const uint8_t* text, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    memcpy(out, text + start, stop - start)
    return out + stop - start


cdef uint8_t* append_joined(
    uint8_t* out, const uint8_t* text, Py_ssize_t at, Py_ssize_t size, int runtime
) noexcept nogil:
    """Write the line whose first piece is at ``at``, with the messages of all its pieces."""
    cdef Record first = read_record(text, at, size, runtime), later = first
    cdef uint8_t* tag = out + first.tag - at
    out = append(out, text, at, first.stop)
    while later.end < size:
        later = read_record(text, later.end, size, runtime)
        if later.stream == first.stream:
            out = append(out, text, later.start, later.stop)
            if not later.partial:
                if runtime == CRI:
                    tag[0] = c"F"
                break
    return append(out, text, first.stop, first.end)


cdef void rewrite(uint8_t* out, uint8_t* copy, Py_ssize_t size, int runtime) noexcept nogil:
    """Join the pieces in ``size`` bytes, which start and end outside any split line."""
    cdef Py_ssize_t blanks, at = 0
    cdef Record record
    cdef bint unfinished[2]
    unfinished[:] = [False, False]
    memcpy(copy, out, size)
    while at < size:
        record = read_record(copy, at, size, runtime)
        if record.stream != NO_STREAM and unfinished[record.stream]:
            blanks = (record.end - at) - (record.stop - record.start)
            memset(out, SPACE, blanks - 1)
            out[blanks - 1] = LF
            out += blanks
        elif record.stream != NO_STREAM and record.partial:
            out = append_joined(out, copy, at, size, runtime)
        else:
            out = append(out, copy, at, record.end)
        if record.stream != NO_STREAM:
            unfinished[record.stream] = record.partial
        at = record.end


def join(uint8_t[::1] text, Py_ssize_t size, int runtime, bint final):
    """Join the split lines in the first ``size`` bytes, which need room for a copy after them.

    Return how many bytes are settled, and whether any line among them lacks its last piece. The
    rest begins with a line whose last piece may yet come. If ``final``, there is no rest.
    """
    if not 0 <= size <= (text.shape[0] - 4 * PADDING) // 2:
        raise ValueError("these lines have no room after them")
    cdef uint8_t* data = &text[0]
    cdef uint8_t* copy = data + size + 3 * PADDING
    cdef Py_ssize_t at = 0, settled = 0, last_piece = 0
    cdef bint gave_up = False
    cdef Record record
    cdef bint unfinished[2]
    unfinished[:] = [False, False]
    with nogil:
        while at < size:
            record = read_record(data, at, size, runtime)
            at = record.end
            if record.stream != NO_STREAM:
                unfinished[record.stream] = record.partial
                if record.partial:
                    last_piece = at
            if at - last_piece > MOST_BYTES_BETWEEN or (final and at == size):
                gave_up |= unfinished[0] or unfinished[1]
                unfinished[:] = [False, False]
            if not (unfinished[0] or unfinished[1]):
                if last_piece > settled:
                    rewrite(data + settled, copy, at - settled, runtime)
                settled = at
    return settled, gave_up


def are_partial(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, int runtime
):
    """Say which lines are pieces that another should follow."""
    cdef Py_ssize_t row, count = checked_count(text, starts, stops)
    cdef Record record
    found = np.empty(count, np.bool_)
    cdef uint8_t[::1] out = found.view(np.uint8)
    with nogil:
        for row in range(count):
            record = read_record(&text[0], starts[row], stops[row], runtime)
            out[row] = record.partial and record.stream != NO_STREAM
    return found


def as_lines(const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops):
    """Copy messages to be the lines of a new text, laid out as `_cut.padded` does.

    Return it, and the starts and stops of the lines without the white space around them.
    """
    cdef Py_ssize_t row, start, stop, size = 0, count = checked_count(text, starts, stops)
    with nogil:
        for row in range(count):
            size += stops[row] - starts[row] + 1
    if size >= 1 << 29:
        raise ValueError("the text is too long to cut at once")
    lines, bounds = np.empty(3 * size + 6 * PADDING, np.uint8), np.empty((2, count), np.int32)
    cdef uint8_t[::1] out = lines
    cdef int32_t[:, ::1] ends = bounds
    with nogil:
        size = 0
        for row in range(count):
            start, stop = starts[row], stops[row]
            while start < stop and text[start] in b" \t\r\n":
                start += 1
            while start < stop and text[stop - 1] in b" \t\r\n":
                stop -= 1
            memcpy(&out[size], &text[start], stop - start)
            ends[0, row], ends[1, row] = <int32_t>size, <int32_t>(size + stop - start)
            size += stop - start + 1
            out[size - 1] = LF
        memset(&out[size], LF, 3 * PADDING)
    return lines, bounds[0], bounds[1]
