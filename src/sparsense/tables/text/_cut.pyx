"""Cuts CSV, TSV, whitespace-separated logs and plain lines into cells, row by row.

Arrow's CSV reader cannot tell a quoted space from padding, split a log on whitespace, keep a row of
another width or give a value's line, and it lets an unclosed quote swallow rows. Hence this kernel.

A first pass sets a bit for every byte that could end a cell, so the second jumps from one to the
next. Cells stay where they are; only those with escapes are copied, to the room after the text.
`_grid` is the quicker way to the same cells, for blocks whose rows are all alike.
"""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from sparsense._simd cimport load_word, mark_avx2, mark_portable, use_avx2
from sparsense.tables.text._marks cimport (
    Text, count_bits, ends_line, next_line, next_mark, pads, swallows_rows,
)
from sparsense.values.spans cimport BACKSLASH, CR, LF, PADDING, QUOTE, SPACE, TAB, checked_count

from sparsense._limits import LINE_BYTES


cdef enum:
    # What a quote at a cell's start means: nothing; a quoted cell if it closes well; a quoted cell.
    LITERAL, LENIENT, STRICT

cdef enum:
    UNCLOSED = -1
    UNFINISHED = -2
    BAD_QUOTE = -1
    TOO_LONG = -2

cdef bint AVX2 = use_avx2()
cdef Py_ssize_t LONGEST = LINE_BYTES


cdef struct Row:
    int32_t* starts
    int32_t* stops
    Py_ssize_t width, filled, breaks
    Py_ssize_t spare  # Where the next unescaped cell goes.
    bint saw_backslash


cdef inline bint ends_cell(uint8_t byte, uint8_t delimiter) noexcept nogil:
    return byte == delimiter or ends_line(byte) or (byte == TAB and delimiter == SPACE)


cdef inline Py_ssize_t after_padding(const Text* text, Py_ssize_t at) noexcept nogil:
    while pads(text.data[at], text.delimiter):
        at += 1
    return at


cdef inline Py_ssize_t line_end(const Text* text, Py_ssize_t at) noexcept nogil:
    at = next_mark(text, at)
    while not ends_line(text.data[at]):
        at = next_mark(text, at + 1)
    return at


cdef inline void add_cell(Row* row, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    row.starts[row.width], row.stops[row.width] = <int32_t>start, <int32_t>stop
    row.width += 1
    if stop > start:
        row.filled = row.width


cdef void add_unescaped(
    const Text* text, Row* row, Py_ssize_t at, Py_ssize_t stop, bint backslashes
) noexcept nogil:
    cdef uint8_t* data = text.data
    cdef Py_ssize_t start = row.spare
    while at < stop:
        at += data[at] == QUOTE or (
            backslashes and data[at] == BACKSLASH and data[at + 1] in (QUOTE, BACKSLASH)
        )
        data[row.spare] = data[at]
        row.spare += 1
        at += 1
    add_cell(row, start, row.spare)


cdef inline Py_ssize_t add_quoted(
    const Text* text, Row* row, Py_ssize_t opened, bint backslashes
) noexcept nogil:
    """Return where the quoted cell ends, or why it does not."""
    cdef const uint8_t* data = text.data
    cdef Py_ssize_t end, breaks = 0, at = next_mark(text, opened + 1)
    cdef bint escapes = False, in_log = text.delimiter == SPACE
    while at < text.size:
        if data[at] == QUOTE and data[at + 1] != QUOTE:
            end = at + 1 if in_log else after_padding(text, at + 1)
            if not ends_cell(data[end], text.delimiter):
                return UNCLOSED
            if escapes:
                add_unescaped(text, row, opened + 1, at, backslashes)
            else:
                add_cell(row, opened + 1, at)
            row.breaks += breaks
            return end
        if data[at] == QUOTE:
            escapes, at = True, at + 1
        elif data[at] == BACKSLASH and data[at + 1] in (QUOTE, BACKSLASH):
            row.saw_backslash = True
            escapes, at = escapes or backslashes, at + backslashes
        elif ends_line(data[at]):
            if in_log:
                return UNCLOSED
            breaks += next_line(text, at) == at + 1
        at = next_mark(text, at + 1)
    return UNCLOSED if text.final or at - opened > LONGEST else UNFINISHED


cdef inline Py_ssize_t bracket_end(const Text* text, Py_ssize_t at) noexcept nogil:
    """Return where a log's ``[10/Oct/2025:13:55:36 +0000]`` closes, or ``at`` if it does not."""
    cdef Py_ssize_t end = at + 1
    while not ends_line(text.data[end]) and text.data[end] != c"[":
        if text.data[end] == c"]":
            return end
        end += 1
    return at


cdef inline Py_ssize_t add_plain(const Text* text, Row* row, Py_ssize_t at) noexcept nogil:
    cdef const uint8_t* data = text.data
    cdef Py_ssize_t stop, end = at
    if text.delimiter == SPACE and data[at] == c"[":
        end = bracket_end(text, at)
    end = next_mark(text, end)
    while not ends_cell(data[end], text.delimiter):
        end = next_mark(text, end + 1)
    stop = end
    while stop > at and pads(data[stop - 1], text.delimiter):
        stop -= 1
    add_cell(row, at, stop)
    return end


cdef Py_ssize_t cut_row(
    const Text* text, Row* row, Py_ssize_t start, int quotes, bint backslashes
) noexcept nogil:
    """Return where the row's line end is, or UNFINISHED."""
    cdef const uint8_t* data = text.data
    cdef Py_ssize_t end, at = start
    row.width = row.filled = row.breaks = 0
    while True:
        at, end = after_padding(text, at), UNCLOSED
        if data[at] == QUOTE and quotes != LITERAL:
            end = add_quoted(text, row, at, backslashes)
            if end == UNCLOSED and row.saw_backslash and not backslashes:
                end = add_quoted(text, row, at, True)
            if end == UNFINISHED:
                return end
            if end == UNCLOSED and quotes == STRICT:
                end, row.width = line_end(text, at), 0
                add_cell(row, start, end)
                row.filled = BAD_QUOTE
                return end
            if end != UNCLOSED and row.width == 1 and ends_line(data[end]):
                row.filled = 1  # A lone "" is not blank.
        at = add_plain(text, row, at) if end == UNCLOSED else end
        if text.delimiter == SPACE:
            at = after_padding(text, at)
        if ends_line(data[at]):
            return at
        at += text.delimiter != SPACE


cdef inline Py_ssize_t cut_plain_row(const Text* text, Row* row, Py_ssize_t at) noexcept nogil:
    """The usual row, which has no quotes or padding. Return -1 for any other."""
    cdef const uint8_t* data = text.data
    cdef int32_t* starts = row.starts
    cdef int32_t* stops = row.stops
    cdef Py_ssize_t end, width = 0, filled = 0
    while True:
        end = next_mark(text, at)
        starts[width], stops[width] = <int32_t>at, <int32_t>end
        width += 1
        if end > at:
            if data[at] == SPACE or data[end - 1] == SPACE:
                return -1
            filled = width
        if ends_line(data[end]):
            row.width, row.filled, row.breaks = width, filled, 0
            return end
        if data[end] != text.delimiter:
            return -1
        at = end + 1


cdef Py_ssize_t cut_any_row(
    const Text* text, Row* row, Py_ssize_t start, int quotes, Py_ssize_t widest, uint8_t* stray
) noexcept nogil:
    cdef Py_ssize_t spare = row.spare, end
    row.saw_backslash = False
    end = cut_row(text, row, start, quotes, text.delimiter == SPACE)
    if end >= 0 and row.saw_backslash and not 0 <= row.filled <= widest:
        row.spare = spare
        end = cut_row(text, row, start, quotes, True)
    if end >= 0 and row.breaks and row.width > 1:
        stray[0] = swallows_rows(text, start, end, row.width, quotes == STRICT)
        if stray[0] and quotes == LENIENT:
            row.spare = spare
            end = cut_row(text, row, start, LITERAL, False)
    return end


def padded(parts):
    """Join whole lines. Return them with twice their room after them, and their size."""
    cdef const uint8_t[::1] part
    cdef Py_ssize_t size = sum(map(len, parts)), at = 0
    if size >= 1 << 29:
        raise ValueError("the text is too long to cut at once")
    joined = np.empty(3 * size + 6 * PADDING, np.uint8)
    cdef uint8_t[::1] data = joined
    for piece in filter(len, parts):
        if hasattr(piece, "read_into"):
            piece.read_into(joined[at : at + len(piece)])
        else:
            part = piece
            with nogil:
                memcpy(&data[at], &part[0], part.shape[0])
        at += len(piece)
    if size and not ends_line(data[size - 1]):
        raise ValueError("the text must end with a line end")
    memset(&data[size], LF, 3 * PADDING)
    return joined, size


def cut(
    uint8_t[::1] data, Py_ssize_t size, uint8_t delimiter, int quotes, Py_ssize_t widest, bint final
):
    """Cut text from `padded`.

    Return the cells' starts and stops, the arrays of `Rows`, and the bytes and lines they take.
    """
    if not 0 <= 3 * size <= data.shape[0] - 6 * PADDING or data[size] != LF:
        raise ValueError("the text has no padding after it")
    cdef Py_ssize_t word, most = 0, words = size // 64 + 3
    cdef uint64_t[::1] marks = np.empty(words, np.uint64)
    cdef Text text = Text(&data[0], <uint8_t*>&marks[0], size, delimiter, final)
    cdef uint8_t three[3]
    three[0] = delimiter
    three[1], three[2] = (LF, LF) if quotes == LITERAL else (QUOTE, BACKSLASH)
    with nogil:
        if AVX2:
            mark_avx2(text.data, words, three, CR, &marks[0])
        else:
            mark_portable(text.data, words, three, CR, &marks[0])
        for word in range(words):
            most += count_bits(marks[word])
    numbers, strays = np.empty((8, most), np.int32), np.zeros(most, np.bool_)
    cdef int32_t[:, ::1] out = numbers
    cdef uint8_t[::1] stray = strays.view(np.uint8)
    cdef Py_ssize_t end, start, at = 0, line = 0, count = 0, cells = 0
    cdef Row row
    row.spare = text.size + 3 * PADDING
    with nogil:
        while at < text.size:
            # Files joined by ``cat`` have a byte-order mark at the start of any line.
            start = at + 3 if load_word(text.data + at) & 0xFFFFFF == 0xBFBBEF else at
            row.starts, row.stops = &out[0, cells], &out[1, cells]
            end = -1 if delimiter == SPACE else cut_plain_row(&text, &row, start)
            if end < 0:
                end = cut_any_row(&text, &row, start, quotes, widest, &stray[count])
            if end < 0:
                break
            out[2, count], out[3, count] = <int32_t>cells, <int32_t>row.width
            out[4, count] = <int32_t>(TOO_LONG if end - at > LONGEST else row.filled)
            out[5, count] = <int32_t>line
            out[6, count], out[7, count] = <int32_t>start, <int32_t>end
            count, cells = count + 1, cells + row.width
            at, line = next_line(&text, end), line + row.breaks + 1
    return numbers[:2, :cells], (*numbers[2:, :count], strays[:count]), at, line


def as_written(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, uint8_t delimiter
):
    """Give unquoted cells their padding back. Return starts, stops, and which cells had quotes."""
    cdef Py_ssize_t row, count = checked_count(text, starts, stops)
    cdef Py_ssize_t size = text.shape[0] // 3 - 2 * PADDING
    cdef int32_t start, stop
    padded, were_quoted = np.empty((2, count), np.int32), np.empty(count, np.bool_)
    cdef int32_t[:, ::1] out = padded
    cdef uint8_t[::1] quoted = were_quoted.view(np.uint8)
    with nogil:
        for row in range(count):
            start, stop = starts[row], stops[row]
            quoted[row] = start >= size or (start > 0 and text[start - 1] == QUOTE)
            if stop and not quoted[row]:
                while start and pads(text[start - 1], delimiter):
                    start -= 1
                while stop < size and pads(text[stop], delimiter):
                    stop += 1
            out[0, row], out[1, row] = start, stop
    return padded[0], padded[1], were_quoted


def join_columns(
    const uint8_t[::1] text, const int32_t[:, ::1] starts, const int32_t[:, ::1] stops
):
    """Join each row's cells with spaces, in a new text. ``starts[i]`` belongs to column i."""
    cdef Py_ssize_t column, row, at, size = 0, count = starts.shape[1]
    for column in range(starts.shape[0]):
        count = checked_count(text, starts[column], stops[column])
    joined = np.zeros(int(np.subtract(stops, starts).sum()) + starts.size + PADDING, np.uint8)
    bounds = np.empty((2, count), np.int32)
    cdef uint8_t[::1] out = joined
    cdef int32_t[:, ::1] ends = bounds
    with nogil:
        for row in range(count):
            ends[0, row] = <int32_t>size
            for column in range(starts.shape[0]):
                if size > ends[0, row] and stops[column, row] > starts[column, row]:
                    out[size] = SPACE
                    size += 1
                for at in range(starts[column, row], stops[column, row]):
                    out[size] = text[at]
                    size += 1
            ends[1, row] = <int32_t>size
    return joined, bounds[0], bounds[1]
