"""Picks fields out of JSON Lines as text, exactly as they are written.

Arrow's JSON reader turns large ids into floats, refuses a field that is a number in one row and a
string in another, and cannot skip a row. This kernel checks each line's grammar and copies only
strings with escapes. Each line is followed by a line end, which stops every inner loop.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memcmp, memcpy, strlen

from sparsense._simd cimport load_word, trailing_zeros
from sparsense.values.spans cimport (
    BACKSLASH, CR, LF, PADDING, QUOTE, SPACE, TAB, checked_count, hex_value, is_digit,
)


cpdef enum:
    NOT_JSON = -3
    TOO_DEEP = -4
    NOT_A_VALUE = -5
    NEW_FIELD = -6
    REPEATED_FIELD = -8  # The line is read, with the last of the field's values.

cdef enum:
    DEPTH = 64

# Python writes the last three for floats. As weights they are refused later, with their line.
cdef const char* WORDS[6]
WORDS[:] = ["null", "true", "false", "NaN", "Infinity", "-Infinity"]


cdef struct Walk:
    uint8_t* text
    uint8_t* path  # The dotted name of the value at hand.
    Py_ssize_t spare, fields, stride
    const uint8_t* names
    const int64_t* offsets
    int32_t* spans  # This row's, in an array of shape (fields, 2, rows).
    bint whole
    bint repeated  # Whether the line has given one field two different values.


cdef inline Py_ssize_t after_space(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    while text[at] == SPACE or text[at] == TAB:
        at += 1
    return at


cdef inline Py_ssize_t after_digits(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    while is_digit(text[at]):
        at += 1
    return at


cdef inline Py_ssize_t plain_end(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    """Find a quote, backslash or line end. Subtracting sets the top bit of the smaller bytes."""
    cdef uint64_t each = 0x0101010101010101ULL, word, quotes, slashes, stops
    while True:
        word = load_word(text + at)
        quotes, slashes = word ^ (each * QUOTE), word ^ (each * BACKSLASH)
        stops = (quotes - each) & ~quotes | (slashes - each) & ~slashes
        stops = (stops | (word - each * (CR + 1)) & ~word) & (each << 7)
        if not stops:
            at += 8
            continue
        at += trailing_zeros(stops) >> 3
        if text[at] in (QUOTE, BACKSLASH, LF, CR):
            return at
        at += 1


cdef inline int code_unit(const uint8_t* at) noexcept nogil:
    r"""Read ``\uXXXX``, or return -1."""
    cdef int place, unit = 0
    if at[0] != BACKSLASH or at[1] != c"u":
        return -1
    for place in range(2, 6):
        if hex_value(at[place]) < 0:
            return -1
        unit = 16 * unit + hex_value(at[place])
    return unit


cdef Py_ssize_t unescape(
    const uint8_t* text, Py_ssize_t at, uint8_t* out, Py_ssize_t* size
) noexcept nogil:
    """Append the string that starts at ``at`` to ``out``. Return its closing quote, or -1."""
    cdef const char* escapes = '"\\/bfnrt'
    cdef const char* meanings = '"\\/\b\f\n\r\t'
    cdef Py_ssize_t end
    cdef int code, low, more, place
    while True:
        end = plain_end(text, at)
        memcpy(out + size[0], text + at, end - at)
        size[0], at = size[0] + end - at, end
        if text[at] != BACKSLASH:
            return at if text[at] == QUOTE else -1
        code = code_unit(text + at)
        if code < 0:
            for place in range(8):
                code = meanings[place] if text[at + 1] == escapes[place] else code
            if code < 0:
                return -1
            at += 2
        else:
            at += 6
            low = code_unit(text + at)
            if 0xD800 <= code < 0xDC00 <= low < 0xE000:
                at, code = at + 6, 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00)
        more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        out[size[0]] = <uint8_t>((code >> 6 * more) | (0xFF80 >> more if more else 0))
        for place in range(1, more + 1):
            out[size[0] + place] = 0x80 | (code >> 6 * (more - place)) & 0x3F
        size[0] += more + 1


cdef inline Py_ssize_t bare_end(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    """Return where a number or a word ends, or -1."""
    cdef Py_ssize_t word, digits = at + (text[at] == c"-"), end = after_digits(text, digits)
    if end == digits:
        for word in range(6):
            if not memcmp(text + at, WORDS[word], strlen(WORDS[word])):
                return at + strlen(WORDS[word])
        return -1
    if text[end] == c".":
        end = after_digits(text, end + 1)
    if text[end] | 32 == c"e":
        end = after_digits(text, end + 1 + (text[end + 1] in b"-+"))
    return end if is_digit(text[end - 1]) else -1


cdef inline Py_ssize_t field_of(const Walk* walk, Py_ssize_t length) noexcept nogil:
    """Return the field whose name is the path, or -1."""
    cdef Py_ssize_t field
    for field in range(walk.fields):
        if walk.offsets[field + 1] - walk.offsets[field] == length:
            if not memcmp(walk.path, walk.names + walk.offsets[field], length):
                return field
    return -1


cdef inline void keep(
    Walk* walk, Py_ssize_t field, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef int32_t* kept_start = &walk.spans[2 * field * walk.stride]
    cdef int32_t* kept_stop = kept_start + walk.stride
    if kept_stop[0]:
        walk.repeated |= kept_stop[0] - kept_start[0] != stop - start or (
            memcmp(walk.text + kept_start[0], walk.text + start, stop - start) != 0
        )
    kept_start[0], kept_stop[0] = <int32_t>start, <int32_t>stop


cdef void keep_compact(Walk* walk, Py_ssize_t field, Py_ssize_t at, Py_ssize_t end) noexcept nogil:
    """Keep a list as its JSON, without the spaces between its items."""
    cdef Py_ssize_t start = walk.spare
    cdef bint inside = False, escaped = False
    cdef uint8_t byte
    while at < end:
        byte, at = walk.text[at], at + 1
        if inside or byte not in (SPACE, TAB):
            walk.text[walk.spare] = byte
            walk.spare += 1
        inside ^= byte == QUOTE and not escaped
        escaped = byte == BACKSLASH and not escaped
    keep(walk, field, start, walk.spare)


cdef Py_ssize_t read_value(
    Walk* walk, Py_ssize_t at, Py_ssize_t length, int depth, bint named
) noexcept nogil:
    """Return where the value ends, or a fault. If it is ``named``, ``length`` is its path's."""
    cdef uint8_t* text = walk.text
    cdef Py_ssize_t end, start = at + 1, stop, field = field_of(walk, length) if named else -1
    if text[at] == c"{" or text[at] == c"[":
        if depth == DEPTH:
            return TOO_DEEP
        # An empty list or object is a missing value. Its closing bracket's code is 2 higher.
        if field >= 0 and not walk.whole and text[after_space(text, start)] != text[at] + 2:
            return NOT_A_VALUE
        if text[at] == c"{" or not walk.whole:
            walk.path[length] = c"."
            return read_items(walk, at, length + 1, depth + 1, named)
        end = read_items(walk, at, length, depth + 1, False)
        if end >= 0 and field >= 0:
            keep_compact(walk, field, at, end)
        return NEW_FIELD if end >= 0 and named and field < 0 else end
    if text[at] == QUOTE:
        end = stop = plain_end(text, start)
        if text[end] != QUOTE:
            start = stop = walk.spare
            end = unescape(text, at + 1, text, &stop)
            walk.spare = stop if field >= 0 else start
        end += end >= 0
    else:
        start = at
        end = stop = bare_end(text, at)
    if end < 0:
        return NOT_JSON
    if text[at] == c"n":
        start = stop = 0
    elif walk.whole and named and field < 0:
        return NEW_FIELD
    if field >= 0:
        keep(walk, field, start, stop)
    return end


cdef Py_ssize_t read_items(
    Walk* walk, Py_ssize_t at, Py_ssize_t prefix, int depth, bint named
) noexcept nogil:
    """Walk an object or a list, whose items' paths start with ``prefix`` bytes."""
    cdef const uint8_t* text = walk.text
    cdef uint8_t closer = text[at] + 2
    cdef Py_ssize_t length, item = 0
    at = after_space(text, at + 1)
    if text[at] == closer:
        return at + 1
    while True:
        length = prefix
        if closer == c"}":
            at = unescape(text, at + 1, walk.path, &length) if text[at] == QUOTE else -1
            if at < 0 or text[after_space(text, at + 1)] != c":":
                return NOT_JSON
            at = after_space(text, after_space(text, at + 1) + 1)
        elif named and item < 10:
            walk.path[length], length = <uint8_t>(48 + item), length + 1
        elif named:
            length += snprintf(<char*>walk.path + length, 21, "%lld", <long long>item)
        at = read_value(walk, at, length, depth, named)
        if at < 0:
            return at
        at = after_space(text, at)
        if text[at] != c",":
            return at + 1 if text[at] == closer else NOT_JSON
        at, item = after_space(text, at + 1), item + 1


def fields(
    uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, Py_ssize_t spare,
    names, bint whole,
):
    """Return each name's starts and stops in lines, which are 0 for null, and each line's fault.

    Copies go to ``text`` from ``spare`` on. With ``whole``, a list is one value, and a value that
    has none of the names is a fault.
    """
    cdef Py_ssize_t row, end, size = 0, count = checked_count(text, starts, stops)
    with nogil:
        for row in range(count):
            size += stops[row] - starts[row]
            if text[after_space(&text[0], stops[row])] not in (LF, CR):
                size = text.shape[0]
    if not 0 <= spare <= text.shape[0] - size - PADDING:
        raise ValueError("these are not whole lines with room after them")
    cdef bytes joined = b"".join(names)
    cdef int64_t[::1] offsets = np.cumsum([0, *map(len, names)], dtype=np.int64)
    cdef uint8_t[::1] path = np.empty(size + 24 * (DEPTH + 1), np.uint8)
    spans, faults = np.zeros((len(names) + 1, 2, count + 1), np.int32), np.zeros(count, np.int32)
    cdef int32_t[:, :, ::1] out = spans
    cdef int32_t[::1] fault = faults
    cdef Walk walk = Walk(
        &text[0], &path[0], spare, len(names), count + 1, joined, &offsets[0], NULL, whole, False
    )
    with nogil:
        for row in range(count):
            if starts[row] < stops[row]:
                walk.spans, walk.repeated, end = &out[0, 0, row], False, NOT_JSON
                if text[starts[row]] == c"{":
                    end = read_items(&walk, starts[row], 0, 1, True)
                if end != stops[row]:
                    fault[row] = <int32_t>end if end < 0 else NOT_JSON
                elif walk.repeated:
                    fault[row] = REPEATED_FIELD
    return spans[:, :, :count], faults


cdef class Unfolder:
    """Turns a stream of JSON lists of objects, or of objects over many lines, into JSON Lines.

    With ``envelope``, each list is that field of an object, as in ``{"Records": [...]}``.
    """

    cdef Py_ssize_t depth
    cdef bint listed, inside, escaped
    cdef uint8_t last  # The last byte outside the objects, or "}" after one.
    cdef bytes envelope
    cdef const uint8_t* name
    cdef Py_ssize_t name_size
    cdef Py_ssize_t outer_depth  # Within an envelope, but outside its list.
    cdef Py_ssize_t matched  # The length of its last string if that starts the name, or else -1.
    cdef bint had_list

    def __init__(self, bytes envelope=b""):
        self.envelope = envelope
        self.name, self.name_size = self.envelope, len(envelope)

    @property
    def complete(self):
        """Whether the stream could end here."""
        return not (self.depth or self.listed or self.outer_depth)

    def convert(self, const uint8_t[::1] data):
        """Return the next bytes, and whether they stop short at something out of place."""
        cdef Py_ssize_t at, size = 0
        cdef uint8_t byte
        cdef bint wrong = False
        lines = np.empty(2 * data.shape[0] + 1, np.uint8)
        cdef uint8_t[::1] out = lines
        with nogil:
            for at in range(data.shape[0]):
                byte = data[at]
                if self.name_size and not self.listed:
                    wrong = not self.skips_envelope(byte)
                    if wrong:
                        break
                    continue
                if self.inside:
                    self.inside = self.escaped or byte != QUOTE
                    self.escaped = byte == BACKSLASH and not self.escaped
                elif byte <= SPACE:
                    if not self.depth or (size and out[size - 1] == SPACE):
                        continue
                    byte = SPACE
                elif self.depth:
                    self.inside = byte == QUOTE
                    self.depth += (byte in b"{[") - (byte in b"}]")
                    if not self.depth:
                        out[size], size, byte, self.last = byte, size + 1, LF, c"}"
                elif byte == c"{" and not (self.listed and self.last == c"}"):
                    self.depth = 1
                else:
                    wrong = not self.passes(byte)
                    if wrong:
                        break
                    continue
                out[size], size = byte, size + 1
        return lines[:size].tobytes(), wrong

    cdef inline bint passes(self, uint8_t byte) noexcept nogil:
        """Take a bracket or comma of the outer list."""
        cdef uint8_t last = self.last
        self.last = byte
        if byte == c",":
            return self.listed and last == c"}"
        if byte == (c"]" if self.listed else c"[") and last != c",":
            self.listed = not self.listed
            return True
        return False

    cdef inline bint skips_envelope(self, uint8_t byte) noexcept nogil:
        """Take a byte of the object around the list. Say whether it may stand there."""
        if self.inside:
            self.inside = self.escaped or byte != QUOTE
            self.escaped = byte == BACKSLASH and not self.escaped
            if self.inside and self.matched >= 0:
                if self.matched < self.name_size and self.name[self.matched] == byte:
                    self.matched += 1
                else:
                    self.matched = -1
        elif byte <= SPACE:
            pass
        elif not self.outer_depth:
            self.outer_depth, self.matched, self.had_list = 1, -1, False
            return byte == c"{"
        elif byte == QUOTE:
            self.inside, self.matched = True, 0
        elif byte == c"[" and self.outer_depth == 1 and self.matched == self.name_size:
            self.listed, self.had_list, self.last, self.matched = True, True, byte, -1
        else:
            self.outer_depth += (byte in b"{[") - (byte in b"}]")
            return self.outer_depth or self.had_list
        return True
