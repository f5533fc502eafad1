"""The rule for equal values: each cell's canonical text, and its hash.

Stored fingerprints freeze it, and docs/fingerprint-file.md states it. Each step returns the length
of what it wrote to `out`, or KEEP if the cell stands for itself.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from sparsense._mixing cimport GOLDEN, MIX_A, MIX_B
from sparsense._simd cimport high_product, load_word, trailing_zeros
from sparsense.fingerprints._numbers cimport GROWTH, MOST_ZEROS, decimal, digits_end
from sparsense.fingerprints._times cimport KEEP, clock_time, instant, is_digit
from sparsense.fingerprints.spans cimport Spans, cell_at, kind_at, size_at, spans_of
from sparsense.sketches.key_word cimport key_word
from sparsense.sketches.xxh64 cimport xxh64

import numpy as np


cdef extern from *:
    const uint64_t SALT "0xF7A0761D6478BDC1ULL"

cdef bytes ONES_THEN_ZEROS = b"\xff" * 16 + b"\0" * 16
cdef const uint8_t* ONES = ONES_THEN_ZEROS


cdef enum:
    TYPED = 1
    NULL_CELL = 2
    NULL_BYTE = 0xFF  # UTF-8 has neither of these.
    BETWEEN_PARTS = 0xFE


cdef struct Rule:
    bint as_text
    uint8_t mark
    int64_t places  # Negative for no rounding.


cdef inline int64_t uuid(const uint8_t* cell, uint8_t* out) noexcept nogil:
    cdef int at
    cdef uint8_t wrong = 0, hyphens = 0
    for at in range(36):  # No branch, so that it is done in vectors.
        hyphens += cell[at] == c"-"
        wrong |= not (is_digit(cell[at]) | (<uint8_t>((cell[at] | 32) - 97) < 6) | (cell[at] == 45))
        out[at] = cell[at] | 32
    if wrong or hyphens != 4 or not cell[8] == cell[13] == cell[18] == cell[23] == c"-":
        return KEEP
    return 36


cdef inline uint64_t other_than_digits(uint64_t word) noexcept nogil:
    """Set the top bit of each byte that is no digit."""
    word ^= 0x3030303030303030ULL
    return ((word & 0x7F7F7F7F7F7F7F7FULL) + 0x7676767676767676ULL | word) & 0x8080808080808080ULL


cdef inline int64_t truth(uint64_t head, int64_t size, uint8_t* out) noexcept nogil:
    cdef bint is_true = (size == 4) & (head | 0x20202020ULL == 0x65757274ULL)
    cdef bint is_false = (size == 5) & (head | 0x2020202020ULL == 0x65736C6166ULL)
    out[0] = 48 + is_true
    return 1 if is_true | is_false else KEEP


cdef inline int64_t plain_decimal(
    const uint8_t* cell, int64_t size, uint8_t mark, int64_t places
) noexcept nogil:
    """Return how much of a number such as 12.50 is canonical already, or 0 for any other cell."""
    cdef int64_t sign = cell[0] == c"-", point = sign, end
    cdef uint64_t others = other_than_digits(load_word(cell + sign))
    point += trailing_zeros(others | 1ULL << 63) >> 3
    if not sign < point < size - 1 or cell[point] != mark or size > MOST_ZEROS:
        return 0
    if (cell[sign] == c"0") & ((point > 1) | sign) or digits_end(cell, point + 1, size) < size:
        return 0
    end = size
    while cell[end - 1] == c"0":
        end -= 1
    return 0 if 0 <= places < end - point - 1 else end - (end == point + 1)


cdef inline const uint8_t* canonical(
    const uint8_t* cell, int64_t* length, uint8_t kind, const Rule* rule, uint8_t* out
) noexcept nogil:
    """Return where the canonical text is, and set its length. It reads 8 bytes past the cell.

    `out` has room for the cell and twice GROWTH more. The first byte that is no digit shows which
    rule may apply, so most cells are neither parsed nor copied.
    """
    cdef int64_t size = length[0], found = KEEP
    if rule.as_text or size == 0:
        if rule.as_text and kind & NULL_CELL:
            out[0], length[0] = NULL_BYTE, 1
            return out
        return cell
    cdef uint64_t inside = ~0ULL >> 64 - 8 * min(size, 8), head = load_word(cell) & inside
    cdef uint64_t others = other_than_digits(head) & inside
    cdef int64_t first = trailing_zeros(others | 1ULL << 63) >> 3
    if size <= 8 and not others:  # A whole number, or a code such as 007.
        return cell
    if size == 36 and cell[8] == c"-" and (found := uuid(cell, out)) != KEEP:
        pass
    elif (cell[first] > c":") & ((cell[first] | 32 != c"e") | (cell[first + 1] > c"-")):
        found = truth(head, size, out)
    elif size >= 10 and others == 0x8000008000000000ULL and cell[4] == c"-" and cell[7] == c"-":
        found = instant(cell, size, out)
    elif size > 8 and others == 0x0000800000800000ULL and cell[2] == c":":
        found = clock_time(cell, size, out)
    elif found := plain_decimal(cell, size, rule.mark, rule.places):
        out = <uint8_t*>cell
    else:
        found = decimal(cell, size, kind & TYPED, rule.mark, rule.places, out)
    if found == KEEP:
        return cell
    length[0] = found
    return out


cdef struct Column:
    Spans spans
    Rule rule
    int64_t longest


cdef Column column_of(cells, rule, int64_t rows) except *:
    cdef Spans spans = spans_of(cells)
    cdef int64_t row, size, longest = 0, outside = 0
    with nogil:
        for row in range(spans.rows):
            size = size_at(&spans, row)
            longest, outside = max(longest, size), outside | size
    if outside < 0 or spans.rows != rows:
        raise ValueError("the spans do not fit their text or their rows")
    places = -1 if rule.places is None else rule.places
    return Column(spans, Rule(rule.as_text, ord(rule.mark), places), longest)


cdef inline const uint8_t* value_at(
    const Column* column, int64_t row, uint8_t* scratch, int64_t* size
) noexcept nogil:
    size[0] = size_at(&column.spans, row)
    return canonical(
        cell_at(&column.spans, row), size, kind_at(&column.spans, row), &column.rule, scratch
    )


cdef inline uint64_t fold(uint64_t a, uint64_t b) noexcept nogil:
    return a * b ^ high_product(a, b)


cdef inline uint64_t first_bytes(const uint8_t* text, int64_t count) noexcept nogil:
    return load_word(text) & load_word(ONES + 16 - count)


cdef inline uint64_t quick_hash(const uint8_t* text, int64_t size, uint64_t state) noexcept nogil:
    """Fold 128-bit products, as wyhash does. Up to 16 bytes take no branch.

    A word equal to SALT would wipe the state, but no UTF-8 has SALT's bytes.
    """
    cdef uint64_t length = size
    while size > 16:
        state = fold(load_word(text) ^ SALT, load_word(text + 8) ^ state)
        state, text, size = state + GOLDEN, text + 16, size - 16
    state = fold(first_bytes(text, size) ^ SALT, first_bytes(text + 8, size - 8) ^ state)
    return fold(state ^ MIX_A, MIX_B + 2 * length)


def hash_cells(cells, rule, uint64_t[:, ::1] hashes, bint quick):
    """Replace each row's hashes by those of its canonical cell, with the old ones as seeds."""
    cdef int64_t row, size, lane, lanes = hashes.shape[0], rows = hashes.shape[1]
    cdef Column column = column_of(cells, rule, rows)
    cdef uint8_t[::1] scratch = np.zeros(column.longest + 2 * GROWTH, np.uint8)
    cdef const uint8_t* value
    with nogil:
        for row in range(rows):
            value = value_at(&column, row, &scratch[0], &size)
            for lane in range(lanes):
                if quick:
                    hashes[lane, row] = quick_hash(value, size, hashes[lane, row])
                else:
                    hashes[lane, row] = xxh64(value, size, hashes[lane, row])


cdef inline int64_t join_key(
    const Column* columns, int64_t count, int64_t row, uint8_t* key
) noexcept nogil:
    cdef const uint8_t* value
    cdef int64_t part, size, end = 0
    for part in range(count):
        value = value_at(columns + part, row, key + end, &size)
        if value != key + end:
            memcpy(key + end, value, size)
        key[end + size] = BETWEEN_PARTS
        end += size + 1
    return end - 1


def pack_keys(list cells, list rules):
    """Return the word of each row's canonical cells, joined. They may be of any length."""
    cdef int64_t count = len(cells), rows = len(cells[0].starts), room = 2 * GROWTH, part, row
    result = np.empty(rows, np.uint64)
    cdef uint64_t[::1] words = result
    cdef uint8_t[::1] key
    cdef Column* columns = <Column*>PyMem_Malloc(count * sizeof(Column))
    if columns == NULL:
        raise MemoryError
    try:
        for part, (column, rule) in enumerate(zip(cells, rules, strict=True)):
            columns[part] = column_of(column, rule, rows)
            room += columns[part].longest + GROWTH + 1
        key = np.zeros(room, np.uint8)
        with nogil:
            for row in range(rows):
                words[row] = key_word(&key[0], join_key(columns, count, row, &key[0]), room)
    finally:
        PyMem_Free(columns)
    return result
