"""The canonical text of decimal numbers, for value_rule.pxd. No digit passes through a float."""

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memmove, memset

from sparsense.fingerprints.time_rule cimport KEEP
from sparsense.values.spans cimport is_digit


cdef enum:
    MOST_ZEROS = 20  # A number that needs more to be written out gets an exponent.
    GROWTH = 32  # A canonical text is at most this much longer than its cell.


cdef struct Number:  # Its value is `count` digits, times 10^exponent.
    bint negative
    int64_t count, exponent


cdef inline int64_t digits_end(const uint8_t* cell, int64_t at, int64_t size) noexcept nogil:
    while at < size and is_digit(cell[at]):
        at += 1
    return at


cdef inline bint parse(
    const uint8_t* cell, int64_t size, bint typed, uint8_t mark, uint8_t* digits, Number* number
) noexcept nogil:
    """Say whether a cell is a number. If so, copy out its digits and fill in ``number``."""
    cdef bint signed_ = cell[0] == c"-" or cell[0] == c"+", pointed, exponent_signed
    cdef int64_t point = digits_end(cell, signed_, size), whole = point - signed_
    cdef int64_t end = point, fraction = 0, exponent = 0, at
    pointed = point < size and (cell[point] == c"." or cell[point] == mark)
    if pointed:
        end = digits_end(cell, point + 1, size)
        fraction = end - point - 1
    if (fraction if pointed else whole) == 0 or (whole > 1 and cell[signed_] == c"0"):
        return False
    if end < size:
        at = end + 1
        exponent_signed = at < size and (cell[at] == c"-" or cell[at] == c"+")
        at += exponent_signed
        if cell[end] | 32 != c"e" or not 0 < size - at <= 9 or digits_end(cell, at, size) < size:
            return False
        if not (pointed or signed_ or exponent_signed):
            return False
        for at in range(at, size):
            exponent = 10 * exponent + (cell[at] - 48)
        if cell[end + 1] == c"-":
            exponent = -exponent
    elif cell[0] == c"+" and not pointed:  # A telephone number.
        return False
    elif fraction == 3 and cell[point] != mark and not typed:
        if 0 < whole <= 3 and cell[signed_] != c"0":  # Beside decimal commas, 1.250 may be 1250.
            return False
    memcpy(digits, cell + signed_, whole)
    memcpy(digits + whole, cell + end - fraction, fraction)
    number[0] = Number(cell[0] == c"-", whole + fraction, exponent - fraction)
    return True


cdef inline void drop_zeros(const uint8_t* digits, Number* number) noexcept nogil:
    while number.count and digits[number.count - 1] == c"0":
        number.count -= 1
        number.exponent += 1


cdef inline void round_to(int64_t places, uint8_t* digits, Number* number) noexcept nogil:
    """Round half to even. The digits have no zero at either end."""
    cdef int64_t kept = number.count + number.exponent + places
    cdef bint up = kept >= 0 and digits[kept] >= c"5"
    if up and digits[kept] == c"5" and kept + 1 == number.count:
        up = kept > 0 and digits[kept - 1] & 1
    number.count, number.exponent = max(kept, 0), -places
    if up:
        while number.count and digits[number.count - 1] == c"9":
            number.count -= 1
            number.exponent += 1
        if number.count:
            digits[number.count - 1] += 1
        else:
            digits[0], number.count = c"1", 1
    drop_zeros(digits, number)


cdef inline int64_t write_exponent(int64_t exponent, uint8_t* out) noexcept nogil:
    cdef int64_t size = 3, rest = -exponent if exponent < 0 else exponent, limit = 10, at
    while rest >= limit:
        size, limit = size + 1, 10 * limit
    out[0], out[1] = c"e", (c"-" if exponent < 0 else c"+")
    for at in range(size - 1, 1, -1):
        out[at], rest = 48 + rest % 10, rest // 10
    return size


cdef inline int64_t decimal(
    const uint8_t* cell, int64_t size, bint typed, uint8_t mark, int64_t places, uint8_t* out
) noexcept nogil:
    """Write a number with no needless zero or sign, rounded unless ``places`` is negative."""
    cdef uint8_t* digits = out + GROWTH
    cdef Number number
    if not parse(cell, size, typed, mark, digits, &number):
        return KEEP
    drop_zeros(digits, &number)
    while number.count and digits[0] == c"0":
        digits += 1
        number.count -= 1
    if number.count and 0 <= places < -number.exponent:
        round_to(places, digits, &number)
    if number.count == 0:
        out[0] = c"0"
        return 1
    cdef int64_t count = number.count, whole = count + number.exponent, sign = number.negative
    out[0] = c"-"
    out += sign
    if number.exponent > MOST_ZEROS or whole < -MOST_ZEROS:
        memmove(out, digits, count)
        return sign + count + write_exponent(number.exponent, out + count)
    if number.exponent >= 0:
        memmove(out, digits, count)
        memset(out + count, c"0", number.exponent)
        return sign + whole
    if whole > 0:
        memmove(out, digits, whole)
        out[whole] = mark
        memmove(out + whole + 1, digits + whole, count - whole)
        return sign + count + 1
    memset(out, c"0", 2 - whole)
    out[1] = mark
    memmove(out + 2 - whole, digits, count)
    return sign + 2 - whole + count
