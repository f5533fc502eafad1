"""Matches lines against a compiled ``--log-format``: fixed text and variables in turn.

A variable runs up to the next fixed text, and there is no backtracking, so a line is read in one
way or not at all. Every variable whose shape is known is checked, which is what catches a format
that is not the log's.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcmp

from sparsense.tables.text.logs._line cimport (
    ACCESS_FIELDS, CLIENT, METHOD, PATH, QUERY, Line, count_with_room, find, is_address, is_blank,
    is_dash, is_escaped, is_status, keep, keep_request, keep_target, unescape, wants,
)
from sparsense.values.spans cimport QUOTE, SPACE, is_digit


cpdef enum:
    # The shapes of variables. Those that are lists may be ``a, b : c``, as nginx writes retries.
    TEXT, WORD, NUMBER, STATUS, ADDRESS, TIME, WORD_LIST, NUMBER_LIST, QUERY_SUFFIX

cpdef enum:
    # The usual fields that a variable also gives.
    NOTHING, FIRST_AS_CLIENT, REQUEST, REQUEST_WITH_HOST, TARGET

cpdef enum:
    FIRST_VARIABLE = ACCESS_FIELDS  # Its number as a field. The lower ones are an access log's.
    NOT_THIS_FORMAT = -7  # A positive fault is 1 plus the field that has the wrong shape.


cdef struct Step:  # As `log_format.Variable`.
    int64_t shape, gives, spaces, stop_byte


cdef struct Template:
    const Step* steps
    const uint8_t* fixed  # Text i comes before variable i, and the last one after them all.
    const int64_t* offsets
    Py_ssize_t count, required


cdef inline Py_ssize_t fixed_size(const Template* format, Py_ssize_t index) noexcept nogil:
    return format.offsets[index + 1] - format.offsets[index]


cdef inline bint has_fixed(
    const Line* line, Py_ssize_t at, const Template* format, Py_ssize_t index
) noexcept nogil:
    cdef Py_ssize_t size = fixed_size(format, index)
    return at + size <= line.stop and not memcmp(
        line.text + at, format.fixed + format.offsets[index], size
    )


cdef inline bint continues_list(const Line* line, Py_ssize_t at) noexcept nogil:
    """Say whether a byte is part of the ``, `` or `` : `` between a list's items."""
    cdef const uint8_t* text = line.text
    if at == line.at or at + 1 >= line.stop or text[at] != SPACE:
        return False
    return text[at - 1] == c"," or (text[at + 1] == c":" and text[at + 2] == SPACE) or (
        at - 2 > line.at and text[at - 1] == c":" and text[at - 2] == SPACE
    )


cdef inline Py_ssize_t before_port(const Line* line) noexcept nogil:
    """Return the last colon of the word, since an IPv6 address has its own."""
    cdef Py_ssize_t colon = line.at, at = line.at
    while at < line.stop and not (is_blank(line.text[at]) or line.text[at] in b'"|,;'):
        if line.text[at] == c":":
            colon = at
        at += 1
    return colon


cdef inline Py_ssize_t variable_end(
    const Line* line, const Template* format, Py_ssize_t index
) noexcept nogil:
    """Return where the fixed text after a variable is, or the line's end."""
    cdef const Step* step = &format.steps[index]
    cdef Py_ssize_t at = line.at, after = index + 1
    cdef bint is_list = step.shape == WORD_LIST or step.shape == NUMBER_LIST
    cdef bint escaped
    cdef uint8_t first
    while after < format.count and not fixed_size(format, after):
        after += 1
    if not fixed_size(format, after):
        return line.stop
    first = format.fixed[format.offsets[after]]
    for _ in range(step.spaces if first == SPACE else 0):
        at = min(find(line, at, line.stop, SPACE) + 1, line.stop)
    if step.shape == ADDRESS and first == c":":
        at = before_port(line)
    while True:
        at = find(line, at, line.stop, first)
        if at == line.stop:
            return at
        escaped = first == QUOTE and is_escaped(line, at)
        if not (escaped or (is_list and continues_list(line, at))):
            if has_fixed(line, at, format, after):
                return at
            if after >= format.required and first == QUOTE and at + 1 == line.stop:
                return at
        at += 1


cdef inline bint has_shape(
    const Line* line, Py_ssize_t start, Py_ssize_t stop, int64_t shape
) noexcept nogil:
    cdef const uint8_t* text = line.text
    cdef Py_ssize_t at
    if shape == TEXT or shape == QUERY_SUFFIX or is_dash(line, start, stop):
        return True
    if shape == STATUS:
        return is_status(line, start, stop)
    if shape == ADDRESS:
        return is_address(line, start, stop) or (
            stop - start >= 5 and not memcmp(text + start, b"unix:", 5)
        )
    if shape == TIME:
        return stop - start >= 8 and is_digit(text[start])
    for at in range(start, stop):
        if shape == WORD and is_blank(text[at]):
            return False
        if shape == NUMBER and not (is_digit(text[at]) or text[at] in b".-"):
            return False
        if shape == NUMBER_LIST and not (is_digit(text[at]) or text[at] in b".-,: "):
            return False
    return True


cdef inline void keep_variable(
    Line* line, const Step* step, int field, Py_ssize_t start, Py_ssize_t stop, bint in_quotes
) noexcept nogil:
    cdef bint gives_request = step.gives >= REQUEST and (
        wants(line, METHOD) or wants(line, PATH) or wants(line, QUERY)
    )
    if step.shape == QUERY_SUFFIX and start < stop and line.text[start] == c"?":
        start += 1
    if in_quotes and (gives_request or wants(line, field)):
        unescape(line, &start, &stop)
    keep(line, field, start, stop)
    if step.gives == FIRST_AS_CLIENT:
        keep(line, CLIENT, start, find(line, start, stop, c","))
    elif gives_request and step.gives == TARGET:
        keep_target(line, start, stop)
    elif gives_request:
        keep_request(line, start, stop, step.gives == REQUEST_WITH_HOST)


cdef inline int read_line(Line* line, const Template* format) noexcept nogil:
    cdef Py_ssize_t index, end
    cdef const Step* step
    cdef bint in_quotes = False
    for index in range(format.count):
        step = &format.steps[index]
        if not has_fixed(line, line.at, format, index):
            # Where the later variables are optional, only a closing quote may be left.
            if index >= format.required and line.at + in_quotes == line.stop:
                return 0
            return NOT_THIS_FORMAT
        for end in range(line.at, line.at + fixed_size(format, index)):
            in_quotes ^= line.text[end] == QUOTE
        line.at += fixed_size(format, index)
        end = variable_end(line, format, index)
        if step.stop_byte:
            end = find(line, line.at, end, <uint8_t>step.stop_byte)
        if not has_shape(line, line.at, end, step.shape):
            return <int>(1 + FIRST_VARIABLE + index)
        keep_variable(line, step, <int>(FIRST_VARIABLE + index), line.at, end, in_quotes)
        line.at = end
    if not has_fixed(line, line.at, format, format.count):
        return NOT_THIS_FORMAT
    return 0 if line.at + fixed_size(format, format.count) == line.stop else NOT_THIS_FORMAT


def fields(
    uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, Py_ssize_t spare,
    fixed, steps, Py_ssize_t required, wanted,
):
    """Return the starts and stops of the ``wanted`` fields, and each line's fault.

    A line may end after ``required`` variables. Copies go to ``text`` from ``spare`` on.
    """
    cdef Py_ssize_t row, count = count_with_room(text, starts, stops, spare)
    if not steps or len(fixed) != len(steps) + 1:
        raise ValueError("fixed text must come before, between and after the variables")
    places = np.full(FIRST_VARIABLE + len(steps), -1, np.int64)
    places[list(wanted)] = range(len(wanted))
    cdef int64_t[::1] slots = places, offsets = np.cumsum([0, *map(len, fixed)], dtype=np.int64)
    cdef int64_t[:, ::1] table = np.array(steps, np.int64).reshape(len(steps), 4)
    cdef bytes joined = b"".join(fixed)
    cdef Template format = Template(
        <const Step*>&table[0, 0], joined, &offsets[0], len(steps), required
    )
    spans, faults = np.zeros((len(wanted) + 1, 2, count + 1), np.int32), np.zeros(count, np.int32)
    cdef int32_t[:, :, ::1] out = spans
    cdef int32_t[::1] fault = faults
    cdef Line line = Line(&text[0], 0, 0, spare + 1, spare, NULL, count + 1, &slots[0])
    with nogil:
        text[spare] = c"-"
        for row in range(count):
            line.at, line.stop, line.spans = starts[row], stops[row], &out[0, 0, row]
            if line.at < line.stop:
                fault[row] = read_line(&line, &format)
    return spans[:, :, :count], faults
