"""Hashes JSON and PostgreSQL's array literals by their values, in one pass of recursive descent.

An object's hash is the sum of its members' hashes, so their order does not matter and nothing is
sorted. Spacing, escapes and the spelling of numbers do not matter either.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from sparsense._mixing cimport mixed
from sparsense.fingerprints.number_rule cimport decimal
from sparsense.fingerprints.time_rule cimport KEEP
from sparsense.fingerprints.value_rule cimport Rule, canonical
from sparsense.questions.compare.cells._mixing cimport pair_hash, text_hash
from sparsense.values.spans cimport BACKSLASH, CR, LF, QUOTE, SPACE, TAB, hex_value


cdef enum:
    MAX_DEPTH = 200  # It bounds the stack. Anything nested deeper is compared as text.

cdef enum:  # These keep values of different kinds apart.
    NULL_TAG = 1000
    STRING_TAG
    ARRAY_TAG
    OBJECT_TAG


cdef struct Parser:
    const uint8_t* at
    const uint8_t* end
    uint8_t* token  # The string or word that was read last, without escapes.
    uint8_t* scratch
    uint64_t seed
    bint by_value  # Items follow the rule for cells, so "1.50" equals 1.5.
    bint booleans  # The items t and f are true and false.
    bint braces_are_arrays  # As in PostgreSQL's {1,2}.
    bint failed


cdef inline bint is_space(uint8_t byte) noexcept nogil:
    return byte == SPACE or byte == TAB or byte == LF or byte == CR


cdef inline bint take(Parser* parser, uint8_t byte) noexcept nogil:
    """Pass over spaces, and then over this byte if it comes next."""
    while parser.at < parser.end and is_space(parser.at[0]):
        parser.at += 1
    cdef bint found = parser.at < parser.end and parser.at[0] == byte
    parser.at += found
    return found


cdef inline int64_t escaped_unit(const uint8_t* at, const uint8_t* end) noexcept nogil:
    """Return the UTF-16 code unit of an escape such as u00e9 with its backslash, or -1."""
    cdef int64_t unit = 0, index
    if end - at < 6 or at[0] != BACKSLASH or at[1] != c"u":
        return -1
    for index in range(2, 6):
        if hex_value(at[index]) < 0:
            return -1
        unit = 16 * unit + hex_value(at[index])
    return unit


cdef inline int64_t write_utf8(uint32_t point, uint8_t* out) noexcept nogil:
    cdef int64_t index, size = 1 + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    for index in range(size - 1, 0, -1):
        out[index], point = 0x80 | point & 63, point >> 6
    out[0] = point if size == 1 else <uint8_t>(0xFF00 >> size) | point
    return size


cdef inline int64_t take_escape(Parser* parser, uint8_t* out) noexcept nogil:
    """Write the character that a backslash begins, and return its length."""
    cdef int64_t low, point = escaped_unit(parser.at, parser.end)
    if point >= 0:
        parser.at += 6
        low = escaped_unit(parser.at, parser.end)
        if 0xD800 <= point < 0xDC00 and 0xDC00 <= low < 0xE000:
            point, parser.at = 0x10000 + (point - 0xD800 << 10) + low - 0xDC00, parser.at + 6
        return write_utf8(point, out)
    out[0], parser.at = parser.at[1], parser.at + 2
    for index in range(5):
        if out[0] == (<const char*>b"btnfr")[index]:
            out[0] = (<const char*>b"\b\t\n\f\r")[index]
    return 1


cdef inline int64_t take_string(Parser* parser) noexcept nogil:
    """Read the rest of a string into ``token``, and return its length."""
    cdef int64_t size = 0
    while parser.at < parser.end and parser.at[0] != QUOTE:
        if parser.at[0] == BACKSLASH and parser.at + 1 < parser.end:
            size += take_escape(parser, parser.token + size)
        else:
            parser.token[size], size, parser.at = parser.at[0], size + 1, parser.at + 1
    parser.failed |= not take(parser, QUOTE)
    return size


cdef inline int64_t take_word(Parser* parser) noexcept nogil:
    """Read a value that has no quotes into ``token``, and return its length."""
    cdef const uint8_t* start = parser.at
    while parser.at < parser.end and parser.at[0] not in b",]}":
        parser.at += 1
    cdef int64_t size = parser.at - start
    while size and is_space(start[size - 1]):
        size -= 1
    memcpy(parser.token, start, size)
    parser.failed |= size == 0
    return size


cdef inline uint64_t item_hash(Parser* parser, int64_t size) noexcept nogil:
    """Hash ``token`` by the rule for cells."""
    cdef Rule rule = Rule(False, True, c".", -1)
    if parser.booleans and size == 1 and parser.token[0] in b"tf":
        parser.token[0] = c"1" if parser.token[0] == c"t" else c"0"
    cdef const uint8_t* value = canonical(parser.token, size, &rule, parser.scratch, &size)
    return text_hash(value, size, parser.seed)


cdef inline uint64_t string_hash(Parser* parser, int64_t size) noexcept nogil:
    """Hash ``token`` as a string."""
    return pair_hash(text_hash(parser.token, size, parser.seed), STRING_TAG, parser.seed)


cdef inline uint64_t word_hash(Parser* parser, int64_t size) noexcept nogil:
    """Hash ``token`` as null, a number, or a word such as true."""
    cdef uint8_t* word = parser.token
    if size == 4 and not memcmp(word, b"NULL" if parser.braces_are_arrays else b"null", 4):
        return pair_hash(0, NULL_TAG, parser.seed)
    if parser.by_value:
        return item_hash(parser, size)
    if parser.braces_are_arrays:  # There a string needs no quotes.
        return string_hash(parser, size)
    cdef int64_t length = decimal(word, size, True, c".", -1, parser.scratch)
    if length == KEEP:  # The rule for cells takes 1e5 for a number only if it has a sign.
        word -= 1  # There is room for one byte before the token.
        word[0] = c"+"
        length = decimal(word, size + 1, True, c".", -1, parser.scratch)
    if length == KEEP:
        return text_hash(parser.token, size, parser.seed)
    return text_hash(parser.scratch, length, parser.seed)


cdef inline uint64_t value_hash(Parser* parser, int depth) noexcept nogil:
    """Read one value and return its hash, or set ``failed``."""
    cdef uint64_t state = 0, name
    cdef int64_t size
    cdef uint8_t closing
    if take(parser, QUOTE):
        size = take_string(parser)
        return item_hash(parser, size) if parser.by_value else string_hash(parser, size)
    if not parser.braces_are_arrays and take(parser, c"["):
        closing = c"]"
    elif take(parser, c"{"):
        closing = c"}"
    else:
        return word_hash(parser, take_word(parser))
    cdef bint is_object = closing == c"}" and not parser.braces_are_arrays
    cdef bint more = not take(parser, closing)
    parser.failed |= depth > MAX_DEPTH
    while more and not parser.failed:
        if is_object:
            parser.failed |= not take(parser, QUOTE)
            name = string_hash(parser, take_string(parser))
            parser.failed |= not take(parser, c":")
            state += mixed(mixed(name) + value_hash(parser, depth + 1))
        else:
            state = mixed(state + parser.seed) + value_hash(parser, depth + 1)
        more = take(parser, c",")
        parser.failed |= not (more or take(parser, closing))
    return pair_hash(state, OBJECT_TAG if is_object else ARRAY_TAG, parser.seed)
