"""The rule for equal values: the canonical text of a cell, as a step that kernels inline.

Stored fingerprints freeze the rule, and docs/fingerprint-file.md states it. A step that takes `out`
returns the length of what it wrote there, or KEEP if the cell is its own canonical text.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from sparsense._simd cimport load_word, trailing_zeros
from sparsense.fingerprints.number_rule cimport GROWTH, MOST_ZEROS, decimal, digits_end
from sparsense.fingerprints.time_rule cimport KEEP, clock_time, instant, is_plain_time
from sparsense.values.spans cimport checked_count, is_digit


cdef extern from *:
    """
    static const uint8_t SP_BYTE_MASKS[32] = {
        255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255
    };
    static const uint8_t SP_ZERO_ONE[32] = "01";
    """
    const uint8_t* BYTE_MASKS "SP_BYTE_MASKS"
    const uint8_t* DIGITS "SP_ZERO_ONE"
    # What `other_than_digits` gives for the first 8 bytes of a date and of a time of day.
    const uint64_t DATE_MARKS "0x8000008000000000ULL"  # 2025-01-
    const uint64_t CLOCK_MARKS "0x0000800000800000ULL"  # 12:30:00


cdef struct Rule:  # A `values.ValueRule`.
    bint as_text, typed
    uint8_t mark
    int64_t places  # Negative for no rounding.


cdef inline Rule rule_of(rule) except *:
    cdef Rule plain
    plain.as_text, plain.typed, plain.mark = rule.as_text, rule.typed, ord(rule.mark)
    plain.places = -1 if rule.places is None else rule.places
    return plain


cdef inline int64_t scratch_size(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops
) except -1:
    """Check a column's `Spans`, and return how much room `canonical` needs for any of its cells."""
    cdef Py_ssize_t row
    cdef int32_t longest = 0
    for row in range(checked_count(text, starts, stops)):
        longest = max(longest, stops[row] - starts[row])
    return <int64_t>longest + 2 * GROWTH


cdef inline uint64_t first_bytes(const uint8_t* text, int64_t count) noexcept nogil:
    """Load a word, and keep only its first ``count`` bytes. ``count`` is from -8 to 16."""
    return load_word(text) & load_word(BYTE_MASKS + 16 - count)


cdef inline int64_t uuid(const uint8_t* cell, uint8_t* out) noexcept nogil:
    """Write a cell of 36 bytes in lower case, if it is a UUID."""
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
    """Return "1" for "true" and "0" for "false", in any case, and otherwise the cell itself."""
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


cdef inline int64_t rewritten(
    const uint8_t* cell, int64_t size, uint64_t others, const Rule* rule, uint8_t* out
) noexcept nogil:
    """Apply the rules that parse a cell. ``others`` marks its first bytes that are no digits."""
    if size == 36 and cell[8] == c"-" and uuid(cell, out) != KEEP:
        return size
    if size >= 10 and others == DATE_MARKS and cell[4] == c"-" and cell[7] == c"-":
        return instant(cell, size, out)
    if size > 8 and others == CLOCK_MARKS and cell[2] == c":":
        return clock_time(cell, size, out)
    return decimal(cell, size, rule.typed, rule.mark, rule.places, out)


cdef inline const uint8_t* canonical(
    const uint8_t* cell, int64_t size, const Rule* rule, uint8_t* out, int64_t* length
) noexcept nogil:
    """Return where the canonical text is, and set its length. It reads 8 bytes past the cell.

    `out` has `scratch_size` bytes. The first byte that is no digit shows which rule may apply, so
    most cells are neither parsed nor copied.
    """
    cdef int64_t found
    length[0] = size
    if rule.as_text:
        return cell
    cdef uint64_t inside = load_word(BYTE_MASKS + 16 - min(size, 8))
    cdef uint64_t head = load_word(cell) & inside, others = other_than_digits(head) & inside
    if (size <= 8) & (others == 0):  # Nothing, a whole number, or a code such as 007.
        return cell
    cdef int64_t first = trailing_zeros(others | 1ULL << 63) >> 3
    cdef bint may_be_exponent = (cell[first] | 32 == c"e") & (cell[first + 1] <= c"-")
    if (cell[first] > c":") & (not may_be_exponent) & (size != 36):
        return truth(cell, head, length)
    if others == DATE_MARKS and is_plain_time(cell, size):
        return cell
    if found := plain_decimal(cell, size, rule.mark, rule.places):
        length[0] = found
        return cell
    found = rewritten(cell, size, others, rule, out)
    if found == KEEP:
        return cell
    length[0] = found
    return out
