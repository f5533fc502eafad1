"""The rule for equal values: each cell's canonical text, and its hash.

Stored fingerprints freeze it, and docs/fingerprint-file.md states it. A step that takes `out`
returns the length of what it wrote there, or KEEP if the cell stands for itself.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from sparsense._mixing cimport GOLDEN, MIX_A, MIX_B
from sparsense._simd cimport for_avx2, high_product, load_word, trailing_zeros, use_avx2
from sparsense.fingerprints._numbers cimport GROWTH, MOST_ZEROS, decimal, digits_end
from sparsense.fingerprints._times cimport KEEP, clock_time, instant, is_digit, is_plain_time
from sparsense.fingerprints.spans cimport Spans, cell_at, size_at, spans_of
from sparsense.values.key_word cimport key_word
from sparsense.values.xxh64 cimport xxh64

import numpy as np


cdef extern from *:
    const uint64_t SALT "0xF7A0761D6478BDC1ULL"
    const uint64_t DATE_MARKS "0x8000008000000000ULL"  # 2025-01-
    const uint64_t CLOCK_MARKS "0x0000800000800000ULL"  # 12:30:00

cdef bint HAS_AVX2 = use_avx2()
cdef bytes CONSTANTS = b"\xff" * 16 + b"\0" * 16 + b"01" + b"\0" * 16
cdef const uint8_t* ONES = CONSTANTS  # Loaded from 16 - n on, they mask n bytes.
cdef const uint8_t* DIGITS = ONES + 32


cdef enum:
    TYPED = 1
    NULL_CELL = 2
    BETWEEN_PARTS = 0xFE  # UTF-8 has neither this nor the 0xFF of a null.


cdef struct Column:
    Spans spans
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


cdef inline const uint8_t* truth(const uint8_t* cell, uint64_t head, int64_t* size) noexcept nogil:
    cdef bint is_true = (size[0] == 4) & (head | 0x20202020ULL == 0x65757274ULL)
    cdef bint is_false = (size[0] == 5) & (head | 0x2020202020ULL == 0x65736C6166ULL)
    if not is_true | is_false:
        return cell
    size[0] = 1
    return DIGITS + is_true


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


cdef int64_t rewritten(
    const uint8_t* cell, int64_t size, uint64_t others, bint typed, const Column* how, uint8_t* out
) noexcept nogil:
    """Apply the rules that parse a cell. ``others`` marks its first bytes that are no digits."""
    if size == 36 and cell[8] == c"-" and uuid(cell, out) != KEEP:
        return size
    if size >= 10 and others == DATE_MARKS and cell[4] == c"-" and cell[7] == c"-":
        return instant(cell, size, out)
    if size > 8 and others == CLOCK_MARKS and cell[2] == c":":
        return clock_time(cell, size, out)
    return decimal(cell, size, typed, how.mark, how.places, out)


cdef inline const uint8_t* canonical(
    const Column* column, int64_t row, uint8_t* out, int64_t* length
) noexcept nogil:
    """Return where the canonical text is, and set its length. It reads 8 bytes past the cell.

    `out` has room for the cell and twice GROWTH more. The first byte that is no digit shows which
    rule may apply, so most cells are neither parsed nor copied.
    """
    cdef const uint8_t* cell = cell_at(&column.spans, row)
    cdef int64_t size = size_at(&column.spans, row), found
    length[0] = size
    if column.as_text:
        if column.spans.kinds[row] & NULL_CELL:
            length[0] = 1
            return ONES
        return cell
    cdef uint64_t inside = load_word(ONES + 16 - min(size, 8)), head = load_word(cell) & inside
    cdef uint64_t others = other_than_digits(head) & inside
    if (size <= 8) & (others == 0):  # Nothing, a whole number, or a code such as 007.
        return cell
    cdef int64_t first = trailing_zeros(others | 1ULL << 63) >> 3
    cdef bint may_be_exponent = (cell[first] | 32 == c"e") & (cell[first + 1] <= c"-")
    if (cell[first] > c":") & (not may_be_exponent) & (size != 36):
        return truth(cell, head, length)
    if others == DATE_MARKS and is_plain_time(cell, size):
        return cell
    if found := plain_decimal(cell, size, column.mark, column.places):
        length[0] = found
        return cell
    found = rewritten(cell, size, others, column.spans.kinds[row] & TYPED, column, out)
    if found == KEEP:
        return cell
    length[0] = found
    return out


cdef Column column_of(cells, rule, int64_t rows) except *:
    places = -1 if rule.places is None else rule.places
    return Column(spans_of(cells, rows), rule.as_text, ord(rule.mark), places)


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


cdef inline void hash_column(
    Column column, uint64_t* hashes, int64_t lanes, bint quick, uint8_t* scratch
) noexcept nogil:
    cdef const uint8_t* value
    cdef uint64_t* state
    cdef int64_t row, size, lane
    for row in range(column.spans.rows):
        value = canonical(&column, row, scratch, &size)
        for lane in range(lanes):
            state = hashes + lane * column.spans.rows + row
            state[0] = quick_hash(value, size, state[0]) if quick else xxh64(value, size, state[0])


cdef for_avx2 hash_column_avx2(
    Column column, uint64_t* hashes, int64_t lanes, bint quick, uint8_t* scratch
) noexcept nogil:
    """The commonest case gets a loop of its own, with every step inlined."""
    if quick and lanes == 1:
        hash_column(column, hashes, 1, True, scratch)
    else:
        hash_column(column, hashes, lanes, quick, scratch)


def hash_cells(cells, rule, uint64_t[:, ::1] hashes, bint quick):
    """Replace each row's hashes by those of its canonical cell, with the old ones as seeds."""
    cdef Column column = column_of(cells, rule, hashes.shape[1])
    cdef uint8_t[::1] scratch = np.zeros(column.spans.longest + 2 * GROWTH, np.uint8)
    with nogil:
        if HAS_AVX2:
            hash_column_avx2(column, &hashes[0, 0], hashes.shape[0], quick, &scratch[0])
        else:
            hash_column(column, &hashes[0, 0], hashes.shape[0], quick, &scratch[0])


cdef inline int64_t join_key(
    const Column* columns, int64_t count, int64_t row, uint8_t* key
) noexcept nogil:
    cdef const uint8_t* value
    cdef int64_t part, size, end = 0
    for part in range(count):
        value = canonical(columns + part, row, key + end, &size)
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
            room += columns[part].spans.longest + GROWTH + 1
        key = np.zeros(room, np.uint8)
        with nogil:
            for row in range(rows):
                words[row] = key_word(&key[0], join_key(columns, count, row, &key[0]), room)
    finally:
        PyMem_Free(columns)
    return result
