"""Loops that write values as text. Each returns the offsets and the bytes of a column."""

from libc.stdint cimport INT32_MAX, INT64_MAX, int64_t, uint8_t, uint64_t, uintptr_t
from libc.string cimport memchr, memcpy, memset

import numpy as np

from sparsense._simd cimport trailing_zeros

cdef enum:
    # A number that would need more zeros than this beside its digits gets an exponent.
    MOST_ZEROS = 40
    LONGEST_TIME = 48
    DAY = 86400
    EIGHT_DIGITS = 100_000_000

cdef const char* HEX = b"0123456789abcdef"


cdef int check_cuts(const int64_t[::1] offsets, const uint8_t[::1] data) except -1:
    cdef Py_ssize_t row, count = offsets.shape[0] - 1
    cdef bint wrong = count < 0 or offsets[0] < 0 or offsets[count] > data.shape[0]
    with nogil:
        for row in range(count):
            wrong |= offsets[row] > offsets[row + 1]
    if wrong:
        raise ValueError("the offsets do not fit the text")
    return 0


cdef inline uint8_t* put(uint8_t* out, const void* text, Py_ssize_t size) noexcept nogil:
    if size:
        memcpy(out, text, size)
    return out + size


cdef inline uint8_t* put_char(uint8_t* out, uint8_t byte) noexcept nogil:
    out[0] = byte
    return out + 1


cdef inline uint8_t* put_zeros(uint8_t* out, Py_ssize_t count) noexcept nogil:
    memset(out, c"0", count)
    return out + count


cdef inline uint8_t* put_digits(uint8_t* out, uint64_t number, int width) noexcept nogil:
    cdef int place
    for place in range(width - 1, -1, -1):
        out[place] = c"0" + number % 10
        number //= 10
    return out + width


cdef inline uint8_t* put_number(uint8_t* out, uint64_t number, int least) noexcept nogil:
    cdef int width = 0
    cdef uint64_t rest = number
    while rest:
        width, rest = width + 1, rest // 10
    return put_digits(out, number, max(width, least))


cdef inline uint8_t* put_escaped(
    uint8_t* out, const uint8_t* text, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(size):
        if text[at] == c"\t" or text[at] == c"\\":
            out = put_char(out, c"\\")
        out = put_char(out, c"t" if text[at] == c"\t" else text[at])
    return out


cdef inline uint64_t eight_digits(uint64_t number) noexcept nogil:
    """Return the digits of a number below 10^8, one a byte, with the first in the lowest.

    Each step halves every field at once, dividing by a multiplication and a shift.
    """
    cdef uint64_t fours = number // 10_000 | number % 10_000 << 32
    cdef uint64_t high = fours * 10_486 >> 20 & 0x0000007F0000007FULL
    cdef uint64_t pairs = high | (fours - 100 * high) << 16
    high = pairs * 103 >> 10 & 0x000F000F000F000FULL
    return high | (pairs - 10 * high) << 8


cdef inline uint8_t* put_word(uint8_t* out, uint64_t digits, bint trimmed) noexcept nogil:
    """Write eight digits, without their leading zeros if ``trimmed``. It needs room for all."""
    cdef int zeros = trailing_zeros(digits | 1ULL << 63) // 8 if trimmed else 0
    digits = (digits + 0x3030303030303030ULL) >> 8 * zeros
    memcpy(out, &digits, 8)
    return out + 8 - zeros


def integers(const int64_t[::1] values, *, bint is_signed):
    """Write integers in decimal. Unless they are signed, their bits are read as unsigned."""
    cdef Py_ssize_t row, count = values.shape[0]
    offsets, data = np.zeros(count + 1, np.int64), np.empty(20 * count + 16, np.uint8)
    cdef int64_t[::1] ends = offsets
    cdef uint8_t[::1] text = data
    cdef uint8_t* out = &text[0]
    cdef uint64_t number
    with nogil:
        for row in range(count):
            number = <uint64_t>values[row]
            if is_signed and values[row] < 0:
                out, number = put_char(out, c"-"), -number
            if number >= <uint64_t>EIGHT_DIGITS * EIGHT_DIGITS:
                out = put_word(out, eight_digits(number // EIGHT_DIGITS // EIGHT_DIGITS), True)
                out = put_word(out, eight_digits(number // EIGHT_DIGITS % EIGHT_DIGITS), False)
            elif number >= EIGHT_DIGITS:
                out = put_word(out, eight_digits(number // EIGHT_DIGITS), True)
            out = put_word(out, eight_digits(number % EIGHT_DIGITS), number < EIGHT_DIGITS)
            ends[row + 1] = out - &text[0]
    return offsets, data[: ends[count]]


def joined(parts):
    """Join (offsets, data) pairs row by row with tabs, and escape their tabs and backslashes."""
    cdef Py_ssize_t row, part, size, count = len(parts[0][0]) - 1, width = len(parts)
    cdef Py_ssize_t room = count * width + 16
    cdef const int64_t[::1] offsets
    cdef const uint8_t[::1] data
    cdef const uint8_t* text
    cdef const int64_t* cuts
    cdef bint escapes
    # For each part: its offsets, its bytes, how many there are, and whether any needs an escape.
    cdef uintptr_t[:, ::1] table = np.empty((width, 4), np.uintp)
    for part in range(width):
        offsets, data = parts[part]
        check_cuts(offsets, data)
        if offsets.shape[0] != count + 1:
            raise ValueError("the parts differ in length")
        text, size = &data[0] + offsets[0], offsets[count] - offsets[0]
        with nogil:
            escapes = size and (memchr(text, 9, size) != NULL or memchr(text, 92, size) != NULL)
        table[part, 0], table[part, 1] = <uintptr_t>&offsets[0], <uintptr_t>&data[0]
        table[part, 2], table[part, 3] = data.shape[0], escapes
        room += size << escapes
    cdef int64_t[::1] ends = np.zeros(count + 1, np.int64)
    cdef uint8_t[::1] written = np.empty(room, np.uint8)
    cdef uint8_t* out = &written[0]
    with nogil:
        for row in range(count):
            for part in range(width):
                cuts = <const int64_t*>table[part, 0] + row
                text, size = <const uint8_t*>table[part, 1] + cuts[0], cuts[1] - cuts[0]
                if table[part, 3]:
                    out = put_escaped(out, text, size)
                elif size <= 16 and <uintptr_t>cuts[0] + 16 <= table[part, 2]:
                    out = put(out, text, 16) - 16 + size  # One move; the excess is overwritten.
                else:
                    out = put(out, text, size)
                out = put_char(out, c"\t")
            out -= 1
            ends[row + 1] = out - &written[0]
    return ends.base, written.base[: ends[count]]


cdef inline uint8_t* put_decimal(
    uint8_t* out, const uint8_t* digits, Py_ssize_t count, int64_t point
) noexcept nogil:
    """Write significant digits, of which ``point`` stand before the decimal point."""
    if point < -MOST_ZEROS or point > count + MOST_ZEROS:
        out = put_char(out, digits[0])
        if count > 1:
            out = put(put_char(out, c"."), digits + 1, count - 1)
        out = put(out, b"e+" if point > 0 else b"e-", 2)
        return put_number(out, point - 1 if point > 0 else 1 - point, 1)
    if point <= 0:
        return put(put_zeros(put(out, b"0.", 2), -point), digits, count)
    if point >= count:
        return put_zeros(put(out, digits, count), point - count)
    return put(put_char(put(out, digits, point), c"."), digits + point, count - point)


cdef inline int64_t read_exponent(const uint8_t* text, const uint8_t* end) noexcept nogil:
    cdef int64_t sign = 1, exponent = 0
    while text < end:
        if text[0] == c"-":
            sign = -1
        elif c"0" <= text[0] <= c"9" and exponent < INT32_MAX:
            exponent = 10 * exponent + text[0] - c"0"
        text += 1
    return sign * exponent


cdef inline uint8_t* put_plain(
    uint8_t* out, const uint8_t* text, const uint8_t* end, uint8_t* digits
) noexcept nogil:
    cdef bint negative = text[0] == c"-", fraction = False
    cdef Py_ssize_t count = 0
    cdef int64_t point = 0
    text += negative
    if text == end or text[0] | 32 == c"n":
        return out
    if text[0] | 32 == c"i":
        return put(out, b"-inf", 4) if negative else put(out, b"inf", 3)
    while text < end and text[0] | 32 != c"e":
        if text[0] == c".":
            fraction = True
        elif count or text[0] != c"0":
            digits[count] = text[0]
            count, point = count + 1, point + (not fraction)
        else:
            point -= fraction
        text += 1
    while count and digits[count - 1] == c"0":
        count -= 1
    if not count:
        return put_char(out, c"0")
    if negative:
        out = put_char(out, c"-")
    return put_decimal(out, digits, count, point + read_exponent(text, end))


def plain_numbers(const int64_t[::1] offsets, const uint8_t[::1] data):
    """Rewrite printed numbers (``1.50``, ``1.5E+3``, ``-0``, ``NaN``) with no needless digit."""
    check_cuts(offsets, data)
    cdef Py_ssize_t row, count = offsets.shape[0] - 1, size = offsets[count] - offsets[0]
    cdef int64_t[::1] ends = np.zeros(count + 1, np.int64)
    cdef uint8_t[::1] written = np.empty(size + count * (MOST_ZEROS + 4) + 1, np.uint8)
    cdef uint8_t[::1] digits = np.empty(size + 1, np.uint8)
    cdef uint8_t* out = &written[0]
    with nogil:
        for row in range(count):
            if offsets[row] < offsets[row + 1]:
                out = put_plain(out, &data[offsets[row]], &data[offsets[row + 1]], &digits[0])
            ends[row + 1] = out - &written[0]
    return ends.base, written.base[: ends[count]]


cdef inline (int64_t, int64_t) floor_divide(int64_t number, int64_t by) noexcept nogil:
    cdef int64_t whole = number // by, rest = number % by
    return (whole - 1, rest + by) if rest < 0 else (whole, rest)


cdef inline uint8_t* put_date(uint8_t* out, int64_t days) noexcept nogil:
    """Count in eras of 400 years that begin on 1 March, so that a leap day ends its year."""
    cdef int64_t era, day, year, month
    era, day = floor_divide(days + 719468, 146097)
    year = (day - day // 1460 + day // 36524 - day // 146096) // 365
    day -= 365 * year + year // 4 - year // 100
    month = (5 * day + 2) // 153
    day -= (153 * month + 2) // 5
    year += 400 * era + (month >= 10)
    if year < 0:
        out, year = put_char(out, c"-"), -year
    out = put_digits(put_char(put_number(out, year, 4), c"-"), (month + 2) % 12 + 1, 2)
    return put_digits(put_char(out, c"-"), day + 1, 2)


cdef inline uint8_t* put_clock(uint8_t* out, uint64_t second, uint64_t nanos) noexcept nogil:
    out = put_digits(put_char(put_number(out, second // 3600, 2), c":"), second // 60 % 60, 2)
    out = put_digits(put_char(out, c":"), second % 60, 2)
    if not nanos:
        return out
    out = put_digits(put_char(out, c"."), nanos % 1000000000, 9)
    return out - 3 * (nanos % 1000 == 0) - 3 * (nanos % 1000000 == 0)


def times(
    const int64_t[::1] seconds, const int64_t[::1] nanos, *, bint date, bint clock, bint utc
):
    """Write seconds since 1970. The largest of each sign stands for infinity."""
    cdef Py_ssize_t row, count = seconds.shape[0]
    if nanos.shape[0] != count:
        raise ValueError("seconds and nanoseconds differ in length")
    cdef int64_t[::1] ends = np.zeros(count + 1, np.int64)
    cdef uint8_t[::1] written = np.empty(count * LONGEST_TIME + 1, np.uint8)
    cdef uint8_t* out = &written[0]
    cdef int64_t day, second
    with nogil:
        for row in range(count):
            second = seconds[row]
            if second == INT64_MAX or second <= -INT64_MAX:
                out = put(out, b"infinity", 8) if second > 0 else put(out, b"-infinity", 9)
            else:
                if date:
                    day, second = floor_divide(second, DAY)
                    out = put_date(out, day)
                if clock:
                    out = put_clock(put_char(out, c" ") if date else out, second, nanos[row])
                if utc:
                    out = put_char(out, c"Z")
            ends[row + 1] = out - &written[0]
    return ends.base, written.base[: ends[count]]


cdef inline bint is_text(const uint8_t* text, const uint8_t* end) noexcept nogil:
    """Say whether bytes are UTF-8 that cannot be taken for other bytes in hexadecimal."""
    cdef uint8_t lead, low, high
    cdef int more
    if end - text >= 2 and text[0] == c"\\" and text[1] == c"x":
        return False
    while text < end:
        lead, text = text[0], text + 1
        if lead < 0x80:
            continue
        more = 1 + (lead >= 0xE0) + (lead >= 0xF0)
        if not 0xC2 <= lead <= 0xF4 or end - text < more:
            return False
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        while more:
            if not low <= text[0] <= high:
                return False
            text, more, low, high = text + 1, more - 1, 0x80, 0xBF
    return True


def binary(const int64_t[::1] offsets, const uint8_t[::1] data, *, bint uuid):
    """Write UUIDs; or keep bytes that are text, and write the others in hexadecimal."""
    check_cuts(offsets, data)
    cdef Py_ssize_t row, at, size, count = offsets.shape[0] - 1
    cdef int64_t[::1] ends = np.zeros(count + 1, np.int64)
    cdef uint8_t[::1] written = np.empty(2 * (offsets[count] - offsets[0]) + 4 * count + 1, "u1")
    cdef uint8_t* out = &written[0]
    cdef const uint8_t* text
    with nogil:
        for row in range(count):
            text, size = &data[offsets[row]], offsets[row + 1] - offsets[row]
            if not uuid and is_text(text, text + size):
                out = put(out, text, size)
            else:
                out = put(out, b"\\x", 0 if uuid else 2)
                for at in range(size):
                    if uuid and at in (4, 6, 8, 10):
                        out = put_char(out, c"-")
                    out = put_char(put_char(out, HEX[text[at] >> 4]), HEX[text[at] & 15])
            ends[row + 1] = out - &written[0]
    return ends.base, written.base[: ends[count]]
