"""Reads the parts of Parquet pages that say how large their values can be."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset


cdef enum:  # Types in Thrift's compact protocol, in which the headers are written.
    IS_TRUE = 1
    IS_FALSE = 2
    BYTE = 3
    SHORT = 4
    LONG = 6
    DOUBLE = 7
    STRING = 8
    STRUCT = 12

cdef enum:
    DATA_PAGE = 0
    DICTIONARY_PAGE = 2
    DATA_PAGE_V2 = 3
    SHARED_PREFIXES = 7  # The encoding DELTA_BYTE_ARRAY.
    FIELDS = 9  # A header's last field is number 8.
    DEEPEST = 8


cdef struct Cursor:
    const uint8_t* data
    int64_t at, size  # Reading past the end gives zeros, and leaves ``at`` beyond ``size``.


cdef struct Header:
    int64_t kind, size, stored, values, encoding


def longest_entry(const uint8_t[::1] page):
    """Return the longest length in a dictionary page, where each entry follows its length."""
    cdef int64_t at = 0, length, longest = 0
    with nogil:
        while at + 4 <= page.shape[0]:
            length = page[at] | page[at + 1] << 8 | page[at + 2] << 16 | <int64_t>page[at + 3] << 24
            at, longest = at + 4 + length, max(longest, length)
    return min(longest, page.shape[0])


cdef inline uint8_t next_byte(Cursor* cursor) noexcept:
    cursor.at += 1
    return cursor.data[cursor.at - 1] if cursor.at <= cursor.size else 0


cdef int64_t unsigned_number(Cursor* cursor) except -1:
    cdef uint64_t number = 0
    cdef uint8_t byte
    cdef int shift
    for shift in range(0, 56, 7):
        byte = next_byte(cursor)
        number |= <uint64_t>(byte & 127) << shift
        if byte < 128:
            return <int64_t>number
    raise ValueError("a page header has too long a number")


cdef int64_t signed_number(Cursor* cursor) except? -1:
    cdef int64_t number = unsigned_number(cursor)
    return (number >> 1) ^ -(number & 1)


cdef int read_struct(Cursor* cursor, int depth, int64_t* own, int64_t* inner) except -1:
    """Store a struct's integers by field number, and those of its own structs, unless NULL."""
    cdef int64_t field = 0, value
    cdef bint wanted
    cdef uint8_t kind, mark = next_byte(cursor)
    while mark:
        field, kind = field + (mark >> 4) if mark >> 4 else signed_number(cursor), mark & 15
        if SHORT <= kind <= LONG:
            value = signed_number(cursor)
            if own and 0 <= field < FIELDS:
                own[field] = value
        elif kind == STRUCT and depth < DEEPEST:
            wanted = inner != NULL and 0 <= field < FIELDS
            read_struct(cursor, depth + 1, inner + FIELDS * field if wanted else NULL, NULL)
        elif kind in (BYTE, DOUBLE, STRING):
            value = unsigned_number(cursor) if kind == STRING else 8 if kind == DOUBLE else 1
            cursor.at += value
        elif kind not in (IS_TRUE, IS_FALSE):
            raise ValueError("a page header cannot be read")
        mark = next_byte(cursor)
    return 0


cdef int read_header(Cursor* cursor, Header* header) except -1:
    """Return whether the header ends within the data. A page of another kind has no values."""
    cdef int64_t own[FIELDS]
    cdef int64_t inner[FIELDS * FIELDS]
    cdef int64_t* details
    memset(own, -1, sizeof(own))
    memset(inner, -1, sizeof(inner))
    read_struct(cursor, 0, own, inner)
    if cursor.at > cursor.size:
        return False
    header[0] = Header(own[1], own[2], own[3], 0, 0)
    if header.kind in (DATA_PAGE, DICTIONARY_PAGE, DATA_PAGE_V2):
        details = inner + FIELDS * (5 + header.kind)  # They are in field 5, 7 or 8.
        header.values = details[1]
        header.encoding = details[4 if header.kind == DATA_PAGE_V2 else 2]
    if min(header.kind, header.size, header.stored, header.values, header.encoding) < 0:
        raise ValueError("a page header lacks a size")
    return True


def page_header(bytes data):
    """Return a page's kind, unpacked size, values, encoding, header size and stored size.

    Return None if the header goes on past the data.
    """
    cdef Cursor cursor = Cursor(data, 0, len(data))
    cdef Header header
    if not read_header(&cursor, &header):
        return None
    return header.kind, header.size, header.values, header.encoding, cursor.at, header.stored


def unpacked_bound(bytes file, int64_t rows, int64_t columns):
    """Return a bound on the bytes that any one column of a whole file unpacks to.

    Return infinity unless its pages lie end to end and hold one value for each row and column.
    """
    cdef Cursor cursor = Cursor(file, len(b"PAR1"), len(file))
    cdef Header header
    cdef double sizes = 0, longest = 0, left = <double>rows * columns
    try:
        while left > 0 and cursor.at < cursor.size and read_header(&cursor, &header):
            cursor.at, sizes = cursor.at + header.stored, sizes + header.size
            if header.kind == DICTIONARY_PAGE or header.encoding == SHARED_PREFIXES:
                longest = max(longest, <double>header.size)  # Each row may repeat all of it.
            if header.kind != DICTIONARY_PAGE:
                left -= header.values
    except ValueError:
        return INFINITY
    return INFINITY if left else sizes + rows * (8 + longest)
