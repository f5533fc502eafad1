"""Picks the named fields out of log lines: Common and Combined Log Format, syslog and logfmt."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memchr, memcmp

from sparsense._simd cimport prefetch
from sparsense.values.spans cimport (
    BACKSLASH, PADDING, QUOTE, SPACE, TAB, checked_count, is_digit, is_letter,
)


cpdef enum:
    ACCESS, SYSLOG, LOGFMT

cpdef enum:
    NOT_THIS_FORMAT = -7

cdef enum:
    CLIENT, USER, TIME, METHOD, PATH, QUERY, STATUS, BYTES, REFERRER, AGENT, ACCESS_FIELDS

cdef enum:
    SYSLOG_TIME, HOST, PROGRAM, MESSAGE


cdef struct Line:
    uint8_t* text
    Py_ssize_t at, stop, spare, dash
    int32_t* spans  # This row's, in an array of shape (wanted fields, 2, rows).
    Py_ssize_t stride
    const int64_t* slots  # For each field its place among the wanted, or -1.


cdef inline void keep(Line* line, int field, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef int64_t slot = line.slots[field]
    if slot >= 0:
        line.spans[2 * slot * line.stride] = <int32_t>start
        line.spans[(2 * slot + 1) * line.stride] = <int32_t>stop


cdef inline Py_ssize_t find(
    const Line* line, Py_ssize_t at, Py_ssize_t stop, uint8_t byte
) noexcept nogil:
    """Return where the byte first is, or ``stop``."""
    cdef const void* found = memchr(line.text + at, byte, stop - at) if at < stop else NULL
    return stop if found == NULL else <const uint8_t*>found - line.text


cdef inline bint is_blank(uint8_t byte) noexcept nogil:
    return byte == SPACE or byte == TAB


cdef inline Py_ssize_t take_word(Line* line) noexcept nogil:
    """Move to the next word, and return where this one stops."""
    cdef Py_ssize_t stop
    while line.at < line.stop and not is_blank(line.text[line.at]):
        line.at += 1
    stop = line.at
    while line.at < line.stop and is_blank(line.text[line.at]):
        line.at += 1
    return stop


cdef inline void keep_word(Line* line, int field) noexcept nogil:
    cdef Py_ssize_t start = line.at
    keep(line, field, start, take_word(line))


cdef inline bint is_escaped(const Line* line, Py_ssize_t at) noexcept nogil:
    cdef Py_ssize_t first = at
    while line.text[first - 1] == BACKSLASH:
        first -= 1
    return (at - first) & 1


cdef inline bint take_quoted(
    Line* line, Py_ssize_t* start, Py_ssize_t* stop, bint wanted, bint before_digit
) noexcept nogil:
    """Take a quoted field. A quote closes it only at a word's end, as some servers escape none."""
    cdef uint8_t* text = line.text
    cdef Py_ssize_t at = line.at + 1, end = line.at
    if line.at == line.stop or text[line.at] != QUOTE:
        return False
    while True:
        end = find(line, end + 1, line.stop, QUOTE)
        if end == line.stop:
            return False
        if (end + 1 == line.stop or is_blank(text[end + 1])) and not is_escaped(line, end):
            if not before_digit or is_digit(text[end + 2]) or text[end + 2] == c"-":
                break
    start[0], stop[0], line.at = at, end, end
    take_word(line)
    if wanted and find(line, at, end, BACKSLASH) < end:
        start[0] = line.spare
        while at < end:
            at += text[at] == BACKSLASH and text[at + 1] in (QUOTE, BACKSLASH)
            text[line.spare], line.spare, at = text[at], line.spare + 1, at + 1
        stop[0] = line.spare
    return True


cdef inline void keep_request(Line* line, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """What is not a request has the log's own ``-`` as its method and path."""
    cdef const uint8_t* text = line.text
    cdef Py_ssize_t mark, at = start, end = stop
    while at < stop and (is_letter(text[at]) or text[at] in b"-_"):
        at += 1
    if at == start or at + 1 >= stop or text[at] != SPACE:
        keep(line, METHOD, line.dash, line.dash + 1)
        keep(line, PATH, line.dash, line.dash + 1)
        return
    keep(line, METHOD, start, at)
    at += 1
    while end > at and text[end - 1] != SPACE:
        end -= 1
    stop = end - 1 if end > at and not memcmp(text + end, b"HTTP/", 5) else stop
    mark = find(line, at, stop, c"?")
    keep(line, PATH, at, mark)
    keep(line, QUERY, min(mark + 1, stop), stop)


cdef inline void keep_client_and_user(Line* line, Py_ssize_t bracket) noexcept nogil:
    """Read ``[HOST:PORT] CLIENT[, PROXY...] IDENT USER``, where the user may have spaces."""
    cdef const uint8_t* text = line.text
    cdef Py_ssize_t start = line.at, stop = take_word(line), colon = find(line, start, stop, c":")
    # A virtual host has one colon, and an address after it where the ident's dash would be.
    if colon < stop and find(line, colon + 1, stop, c":") == stop and text[stop - 1] != c",":
        if text[line.at] != c"-" and line.at < bracket:
            start = line.at
            stop = take_word(line)
    start += text[start] == QUOTE
    keep(line, CLIENT, start, find(line, start, max(start, stop - (text[stop - 1] == QUOTE)), c","))
    while text[stop - 1] == c"," and line.at < bracket:
        stop = take_word(line)
    take_word(line)
    keep(line, USER, min(line.at, bracket - 1), bracket - 1)


cdef inline bint read_access(Line* line) noexcept nogil:
    cdef const uint8_t* text = line.text
    cdef Py_ssize_t start, stop, close, bracket = line.at
    cdef int field
    while True:
        bracket = find(line, bracket + 1, line.stop, c"[")
        if bracket == line.stop:
            return False
        if is_blank(text[bracket - 1]) and is_digit(text[bracket + 1]):
            break
    close = bracket + 27  # The usual time's length.
    if close >= line.stop or text[close] != c"]" or text[close - 6] != SPACE:
        close = find(line, bracket, line.stop, c"]")
    if line.slots[CLIENT] >= 0 or line.slots[USER] >= 0:
        keep_client_and_user(line, bracket)
    keep(line, TIME, bracket + 1, close)
    line.at = close
    take_word(line)
    if not take_quoted(line, &start, &stop, line.slots[PATH] >= 0 or line.slots[QUERY] >= 0, True):
        return False
    if line.slots[METHOD] >= 0 or line.slots[PATH] >= 0 or line.slots[QUERY] >= 0:
        keep_request(line, start, stop)
    keep_word(line, STATUS)
    if line.at == line.stop:
        return False
    if line.slots[BYTES] < 0 and line.slots[REFERRER] < 0 and line.slots[AGENT] < 0:
        return True
    keep_word(line, BYTES)
    if line.slots[REFERRER] >= 0 or line.slots[AGENT] >= 0:
        for field in range(REFERRER, AGENT + 1):
            if line.at < line.stop and text[line.at] == QUOTE:
                if not take_quoted(line, &start, &stop, True, False):
                    return False
                keep(line, field, start, stop)
    return True


cdef inline void skip_structured_data(Line* line) noexcept nogil:
    while line.at < line.stop and line.text[line.at] == c"[":
        line.at = find(line, line.at, line.stop, c"]")
        while line.at < line.stop and is_escaped(line, line.at):
            line.at = find(line, line.at + 1, line.stop, c"]")
        line.at += line.at < line.stop
    take_word(line)


cdef inline bint read_syslog(Line* line) noexcept nogil:
    """Read RFC 3164's form, also with an ISO time, and RFC 5424's."""
    cdef const uint8_t* text = line.text
    cdef Py_ssize_t start, stop, tag, clock
    cdef bint modern = False
    if text[line.at] == c"<":
        line.at = min(find(line, line.at, line.stop, c">") + 1, line.stop)
        modern = text[line.at] == c"1" and text[line.at + 1] == SPACE
        if modern:
            take_word(line)
    start, clock = line.at, line.at + 11
    if is_letter(text[start]):
        take_word(line)
        take_word(line)
        clock = line.at
    stop = take_word(line)
    if not (clock + 8 <= stop and text[clock + 2] == c":" and is_digit(text[clock + 7])):
        return False
    keep(line, SYSLOG_TIME, start, stop)
    keep_word(line, HOST)
    start = line.at
    if modern:
        keep_word(line, PROGRAM)
        take_word(line)
        take_word(line)
        skip_structured_data(line)
    else:
        stop = take_word(line)
        if stop > start and text[stop - 1] != c":" and text[line.at - 1] == SPACE:
            # A name with a space, as in ``Web Helper[12]:``.
            stop = take_word(line)
            stop = stop if text[stop - 1] == c":" and text[stop - 2] == c"]" else start
        if stop > start and text[stop - 1] == c":":
            tag = find(line, start, stop - 1, c"[")
            keep(line, PROGRAM, start, tag)
        else:
            line.at = start
    keep(line, MESSAGE, line.at, line.stop)
    return True


cdef inline bint read_logfmt(
    Line* line, const uint8_t* names, const int64_t* offsets, Py_ssize_t count
) noexcept nogil:
    cdef const uint8_t* text = line.text
    cdef Py_ssize_t name, length, start, stop
    cdef int field, wanted
    cdef bint any_pair = False
    while line.at < line.stop:
        name = line.at
        while line.at < line.stop and text[line.at] != c"=" and not is_blank(text[line.at]):
            line.at += 1
        if line.at == line.stop or text[line.at] != c"=":
            take_word(line)
            continue
        length, wanted, any_pair = line.at - name, -1, True
        for field in range(count):
            if offsets[field + 1] - offsets[field] == length:
                wanted = wanted if memcmp(text + name, names + offsets[field], length) else field
        start = line.at = line.at + 1
        if start == line.stop or text[start] != QUOTE:
            stop = take_word(line)
        elif not take_quoted(line, &start, &stop, wanted >= 0, False):
            return False
        if wanted >= 0:
            keep(line, wanted, start, stop)
    return any_pair


def fields(
    uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, Py_ssize_t spare,
    int form, names, wanted,
):
    """Return the starts and stops of the ``wanted`` among ``names``, and each line's fault.

    Copies go to ``text`` from ``spare`` on.
    """
    cdef Py_ssize_t row, size = 0, count = checked_count(text, starts, stops), known = len(names)
    with nogil:
        for row in range(count):
            size += stops[row] - starts[row]
    if not 0 <= spare < text.shape[0] - size - PADDING:
        raise ValueError("these lines have no room after them")
    places = np.full(max(known, ACCESS_FIELDS), -1, np.int64)
    places[list(wanted)] = range(len(wanted))
    cdef int64_t[::1] slots = places, offsets = np.cumsum([0, *map(len, names)], dtype=np.int64)
    cdef bytes joined = b"".join(names)
    cdef const uint8_t* spelled = joined
    spans, faults = np.zeros((len(wanted) + 1, 2, count + 1), np.int32), np.zeros(count, np.int32)
    cdef int32_t[:, :, ::1] out = spans
    cdef int32_t[::1] fault = faults
    cdef Line line = Line(&text[0], 0, 0, spare + 1, spare, NULL, count + 1, &slots[0])
    cdef bint fits
    with nogil:
        text[spare] = c"-"
        for row in range(count):
            line.at, line.stop, line.spans = starts[row], stops[row], &out[0, 0, row]
            prefetch(line.text + starts[min(row + 8, count - 1)])
            prefetch(line.text + starts[min(row + 8, count - 1)] + 63)
            if line.at == line.stop:
                continue
            if form == ACCESS:
                fits = read_access(&line)
            elif form == SYSLOG:
                fits = read_syslog(&line)
            else:
                fits = read_logfmt(&line, spelled, &offsets[0], known)
            fault[row] = 0 if fits else NOT_THIS_FORMAT
    return spans[:, :, :count], faults
