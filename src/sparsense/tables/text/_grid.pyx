"""Cuts a regular block of delimited text 64 bytes at a time, quotes included.

A block is regular if its rows all have one number of cells, every quote opens or closes a cell or
is doubled, and its lines end with LF or CRLF. Any other block is left to `_cut`, row by row, which
also defines what the cells are.

The method is that of Langdale and Lemire (2019). The running XOR of the quotes' bits marks the
bytes inside quotes, and the delimiters and line feeds outside them end the cells. Only those places
are listed. A column loses its spaces and quotes when it is asked for, so the others cost no more.
"""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memchr, memcpy

from sparsense._simd cimport prefetch
from sparsense.tables.text._marks cimport Text, pads, swallows_rows
from sparsense.values.spans cimport CR, LF, PADDING, QUOTE, SPACE, TAB


cdef extern from "sparsense/_simd_text.h" nogil:
    # ``vector`` must be a constant, from a wrapper that returns `for_clmul`.
    ctypedef void for_clmul "SP_FOR_CLMUL"
    bint use_clmul "sp_use_clmul" ()
    uint64_t where "sp_where" (bint vector, const uint8_t* data, uint8_t byte)
    uint64_t prefix_xor "sp_prefix_xor" (bint vector, uint64_t bits)
    int count_ones "sp_count_ones" (bint vector, uint64_t bits)
    int lowest_one "sp_lowest_one" (bint vector, uint64_t bits)


cdef enum:
    # How many rows ahead a loop asks for its text. A wide block does not fit the nearer caches.
    AHEAD = 16

cdef bint VECTOR = use_clmul()


cdef struct Scan:
    const uint8_t* data
    Py_ssize_t size
    uint8_t delimiter
    bint quoted  # Whether quotes mean anything.
    uint64_t* bits  # One for each byte that ends a cell.
    Py_ssize_t cells, rows
    bint irregular, breaks_in_quotes, ends_in_quotes
    bint bare  # Whether it is sure that no cell has quotes, padding or a CR to drop.


cdef inline void find_ends(Scan* scan, bint vector, bint quoted) noexcept nogil:
    """Set the bits of the bytes that end cells, count them, and check the quotes and line ends."""
    cdef Py_ssize_t word, cells = 0, rows = 0, words = (scan.size + 63) // 64
    cdef const uint8_t* data
    cdef uint8_t delimiter = scan.delimiter
    cdef uint64_t feeds, returns, ends, quotes, closing, within, inside = 0, wrong = 0, breaks = 0
    # What the word before ended with: a cell's end or a closing quote; the latter; a CR.
    cdef uint64_t may_open = 1, was_closing = 0, was_return = 0
    # Looking for padding here only saves time with vectors, and if lines are cut at all.
    cdef uint64_t blanks, dressed = not vector or delimiter == LF, was_end = 1, was_blank = 0
    for word in range(words):
        data = scan.data + 64 * word
        feeds, returns = where(vector, data, LF), where(vector, data, CR)
        wrong |= (returns << 1 | was_return) & ~feeds
        was_return = returns >> 63
        if word == words - 1:  # Line feeds follow the text.
            within = ~0ULL >> (64 * words - scan.size)
            feeds &= within
        ends = feeds | where(vector, data, delimiter)
        if word == words - 1:
            ends &= within
        if quoted:
            quotes = where(vector, data, QUOTE)
            inside = prefix_xor(vector, quotes) ^ (0 - (inside >> 63))
            breaks |= feeds & inside
            ends, feeds, closing = ends & ~inside, feeds & ~inside, quotes & ~inside
            wrong |= quotes & inside & ~((ends | closing) << 1 | may_open)
            wrong |= (closing << 1 | was_closing) & ~(ends | quotes | returns)
            may_open, was_closing = (ends | closing) >> 63, closing >> 63
            dressed |= quotes
        if not dressed:
            blanks = (where(vector, data, SPACE) | where(vector, data, TAB)) & ~ends
            dressed = returns | blanks & (ends << 1 | was_end) | ends & (blanks << 1 | was_blank)
            was_end, was_blank = ends >> 63, blanks >> 63
        scan.bits[word] = ends
        cells += count_ones(vector, ends)
        rows += count_ones(vector, feeds)
    scan.cells, scan.rows, scan.irregular = cells, rows, wrong != 0
    scan.breaks_in_quotes, scan.ends_in_quotes, scan.bare = breaks != 0, inside >> 63, not dressed


cdef inline void list_ends_by(
    const Scan* scan, int32_t* places, bint vector, Py_ssize_t step
) noexcept nogil:
    """Write ``step`` places at a time, and let the next word's overwrite the excess.

    That keeps the branch predictable, where a loop over each bit would not be.
    """
    cdef Py_ssize_t word, slot, done, count
    cdef uint64_t bits
    for word in range((scan.size + 63) // 64):
        bits, done = scan.bits[word], 0
        count = count_ones(vector, bits)
        while True:
            for slot in range(step):
                places[done + slot] = <int32_t>(64 * word + lowest_one(vector, bits))
                bits &= bits - 1
            done += step
            if done >= count:
                break
        places += count


cdef inline void list_ends(const Scan* scan, int32_t* places, bint vector) noexcept nogil:
    if 64 * scan.cells < scan.size:  # Such as the whole lines of a log.
        list_ends_by(scan, places, vector, 1)
    else:
        list_ends_by(scan, places, vector, 8)


cdef for_clmul find_ends_vector(Scan* scan) noexcept nogil:
    if scan.quoted:
        find_ends(scan, True, True)
    else:
        find_ends(scan, True, False)


cdef for_clmul list_ends_vector(const Scan* scan, int32_t* places) noexcept nogil:
    list_ends(scan, places, True)


cdef inline void bare_cell(
    const uint8_t* data, int32_t* start, int32_t* stop, uint8_t delimiter
) noexcept nogil:
    """Drop the CR of a line end, and the padding. Most cells have no byte so low at either end."""
    cdef int32_t first = start[0], last = stop[0]
    if data[first] > SPACE and data[last - (last > 0)] > SPACE:
        return
    if last > first and data[last - 1] == CR:
        last -= 1
    while first < last and pads(data[first], delimiter):
        first += 1
    while first < last and pads(data[last - 1], delimiter):
        last -= 1
    start[0], stop[0] = first, last


cdef inline Py_ssize_t count_filled(
    const Scan* scan, const int32_t* places, Py_ssize_t width
) noexcept nogil:
    """Count a row's cells up to the last that is not empty. A lone ``""`` is not empty."""
    cdef int32_t start, stop
    cdef Py_ssize_t filled = width
    while filled:
        start, stop = places[filled - 1] + 1, places[filled]
        bare_cell(scan.data, &start, &stop, scan.delimiter)
        if stop > start:
            if stop - start != 2 or width == 1 or not scan.quoted or scan.data[start] != QUOTE:
                break
        filled -= 1
    return filled


cdef bint describe_full_rows(
    const Scan* scan, const int32_t* places, Py_ssize_t width, int32_t[:, ::1] out
) noexcept nogil:
    """The usual case of `describe_rows`, without branches: bare rows whose last cell is filled."""
    cdef const uint8_t* data = scan.data
    cdef int32_t* filled = &out[0, 0]
    cdef int32_t* begins = &out[1, 0]
    cdef int32_t* ends = &out[2, 0]
    cdef Py_ssize_t row, rows = scan.rows
    cdef int32_t begin, end
    cdef int wrong = 0
    for row in range(rows):
        begin, end = places[0] + 1, places[width]
        wrong |= (data[end] != LF) | (data[begin] == 0xEF) | (places[width - 1] + 1 == end)
        filled[row], begins[row], ends[row] = <int32_t>width, begin, end
        places += width
    return not wrong


cdef bint describe_rows(
    const Scan* scan, const int32_t* places, Py_ssize_t width, Py_ssize_t widest,
    int32_t[:, ::1] out,
) noexcept nogil:
    """Fill in the arrays of `Rows`. Say whether all rows are this wide, and need no more care."""
    cdef const uint8_t* data = scan.data
    cdef Py_ssize_t row, filled
    cdef int32_t begin, end
    cdef bint wrong = False
    if scan.bare and width <= widest and describe_full_rows(scan, places, width, out):
        return True
    for row in range(scan.rows):
        begin, end = places[0] + 1, places[width]
        prefetch(data + places[min(AHEAD, scan.rows - row) * width] + 1)
        # 0xEF may start a byte-order mark, which files joined by ``cat`` have on any line.
        wrong |= (data[end] != LF) | (data[begin] == 0xEF and data[begin + 1] == 0xBB)
        if end > begin and data[end - 1] > QUOTE and data[end - 1] != scan.delimiter:
            filled = width
        else:
            filled = count_filled(scan, places, width)
            end -= end > begin and data[end - 1] == CR
        wrong |= filled > widest
        out[0, row], out[1, row], out[2, row] = <int32_t>filled, begin, end
        places += width
    return not wrong


cdef Py_ssize_t number_lines(
    const Scan* scan, Py_ssize_t width, bint strict, const int32_t[:, ::1] bounds,
    int32_t[::1] lines,
) noexcept nogil:
    """Number the rows' first lines where cells have line breaks, and return the number of lines.

    Return -1 if some quotes may be strays that have swallowed rows.
    """
    cdef Text text = Text(<uint8_t*>scan.data, NULL, scan.size, scan.delimiter, False)
    cdef Py_ssize_t row, at, breaks, line = 0
    for row in range(scan.rows):
        breaks = 0
        for at in range(bounds[1, row], bounds[2, row]):
            breaks += scan.data[at] == LF
        if breaks and width > 1:
            if swallows_rows(&text, bounds[1, row], bounds[2, row], width, strict):
                return -1
        lines[row] = <int32_t>line
        line += breaks + 1
    return line


def cut(
    const uint8_t[::1] text, Py_ssize_t size, uint8_t delimiter, bint quoted, bint strict,
    Py_ssize_t widest, bint final,
):
    """Cut text from `_cut.padded`, or return None if it is not regular.

    Return where the cells end, after a first -1; the rows' width, ``filled``, ``lines``, ``begins``
    and ``ends``; the number of lines that they take; and whether the cells are known to be bare.
    """
    if not 0 < size <= text.shape[0] - 3 * PADDING or text[size - 1] != LF:
        return None
    cdef uint64_t[::1] bits = np.empty(size // 64 + 1, np.uint64)
    cdef Scan scan = Scan(
        &text[0], size, delimiter, quoted, &bits[0], 0, 0, False, False, False, False
    )
    with nogil:
        if VECTOR:
            find_ends_vector(&scan)
        else:
            find_ends(&scan, False, quoted)
    if scan.irregular or not scan.rows or (scan.ends_in_quotes and final):
        return None
    if scan.cells % scan.rows and not scan.ends_in_quotes:
        return None
    listed = np.empty(1 + scan.cells + 8, np.int32)
    cdef int32_t[::1] places = listed
    with nogil:
        places[0] = -1
        if VECTOR:
            list_ends_vector(&scan, &places[1])
        else:
            list_ends(&scan, &places[1], False)
        while text[places[scan.cells]] != LF:  # These cells' row goes on in the next block.
            scan.cells -= 1
    if scan.cells % scan.rows:
        return None
    cdef Py_ssize_t width = scan.cells // scan.rows, passed = scan.rows
    described, numbers = np.empty((3, scan.rows), np.int32), np.arange(scan.rows, dtype=np.int32)
    cdef int32_t[:, ::1] out = described
    cdef int32_t[::1] lines = numbers
    with nogil:
        if not describe_rows(&scan, &places[0], width, widest, out):
            passed = -1
        elif scan.breaks_in_quotes:
            passed = number_lines(&scan, width, strict, out, lines)
    if passed < 0:
        return None
    filled, begins, ends = described
    return listed[: 1 + scan.cells], width, filled, numbers, begins, ends, passed, scan.bare


cdef inline int32_t copy_undoubled(
    uint8_t* out, const uint8_t* data, int32_t at, int32_t stop
) noexcept nogil:
    """Copy what a cell has between its quotes, with one quote for each pair. Return its length."""
    cdef const uint8_t* quote
    cdef int32_t run, size = 0
    while at < stop:
        quote = <const uint8_t*>memchr(data + at, QUOTE, stop - at)
        run = stop - at if quote == NULL else <int32_t>(quote - data) + 1 - at
        memcpy(out + size, data + at, run)
        size, at = size + run, at + run + 1
    return size


cdef inline void unquote(
    uint8_t* data, int32_t* start, int32_t* stop, Py_ssize_t shift
) noexcept nogil:
    """Drop a cell's quotes. If it has doubled ones, copy it ``shift`` bytes on without them."""
    cdef int32_t first = start[0] + 1, last = stop[0] - 1
    start[0], stop[0] = first, last
    if memchr(data + first, QUOTE, last - first) != NULL:
        start[0] = <int32_t>(first + shift)
        stop[0] = start[0] + copy_undoubled(data + start[0], data, first, last)


def pick(
    uint8_t[::1] text, const int32_t[::1] places, const int32_t[::1] firsts, Py_ssize_t index,
    uint8_t delimiter, bint quoted,
):
    """Return the starts and stops of the cells numbered ``firsts + index``, from `cut`'s places."""
    cdef Py_ssize_t row, cell, count = firsts.shape[0], cells = places.shape[0] - 1
    cdef Py_ssize_t shift = text.shape[0] // 3 + PADDING  # The size, and the line feeds after it.
    cdef uint8_t* data = &text[0]
    cdef int32_t start, stop
    if cells < 0 or places[cells] + shift + PADDING > text.shape[0]:
        raise ValueError("these cells have no room after them")
    picked = np.empty((2, count), np.int32)
    cdef int32_t[:, ::1] out = picked
    with nogil:
        for row in range(count):
            cell, start, stop = firsts[row] + index, 0, 0
            if <size_t>cell < <size_t>cells:
                start, stop = places[cell] + 1, places[cell + 1]
                bare_cell(data, &start, &stop, delimiter)
                if quoted and data[start] == QUOTE and stop - start > 1:
                    unquote(data, &start, &stop, shift)
            out[0, row], out[1, row] = start, stop
    return picked[0], picked[1]


def pick_bare(const int32_t[::1] places, Py_ssize_t width, Py_ssize_t index):
    """Return a column of all rows, if there is nothing to drop. This never looks at the text."""
    if not 0 <= index < width:
        raise ValueError("the table does not have this column")
    cdef Py_ssize_t row, rows = (places.shape[0] - 1) // width
    cdef const int32_t* ends = &places[index]
    picked = np.empty((2, rows), np.int32)
    cdef int32_t[:, ::1] out = picked
    cdef int32_t* starts = &out[0, 0]
    cdef int32_t* stops = &out[1, 0]
    with nogil:
        for row in range(rows):
            starts[row], stops[row] = ends[row * width] + 1, ends[row * width + 1]
    return picked[0], picked[1]


def copy_columns(
    const uint8_t[::1] text, const int32_t[::1] places, Py_ssize_t width,
    const int32_t[::1] columns, uint8_t delimiter, bint quoted,
):
    """Copy a few columns of a wide table to a small text. Return it, and their starts and stops.

    This visits each row once. Picking them where they are would cost a cache miss for each cell,
    and another in every kernel that reads it.
    """
    cdef Py_ssize_t row, slot, size = 0, wanted = columns.shape[0]
    if width < 1 or not wanted or not 0 <= np.min(columns) <= np.max(columns) < width:
        raise ValueError("the table does not have these columns")
    cdef Py_ssize_t rows = (places.shape[0] - 1) // width
    cdef const uint8_t* data = &text[0]
    cdef const int32_t* ends
    cdef int32_t start, stop, at
    with nogil:
        for slot in range(wanted):
            ends = &places[columns[slot]]
            for row in range(rows):
                size += ends[row * width + 1] - ends[row * width]
    copied, bounds = np.empty(size + PADDING, np.uint8), np.empty((wanted, 2, rows), np.int32)
    cdef uint8_t[::1] copy = copied
    cdef int32_t[:, :, ::1] out = bounds
    with nogil:
        size = 0
        for row in range(rows):
            for slot in range(wanted):
                ends = &places[row * width + columns[slot]]
                prefetch(data + ends[min(AHEAD, rows - 1 - row) * width + 1])
                start, stop = ends[0] + 1, ends[1]
                bare_cell(data, &start, &stop, delimiter)
                out[slot, 0, row] = <int32_t>size
                if quoted and data[start] == QUOTE and stop - start > 1:
                    size += copy_undoubled(&copy[size], data, start + 1, stop - 1)
                else:
                    # The next cell overwrites the excess, so usual lengths cost no branch.
                    memcpy(&copy[size], data + start, 32)
                    for at in range(32, stop - start, 32):
                        memcpy(&copy[size + at], data + start + at, 32)
                    size += stop - start
                out[slot, 1, row] = <int32_t>size
    return copied, bounds
