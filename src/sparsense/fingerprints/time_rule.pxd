"""The canonical text of ISO 8601 dates and times, for value_rule.pxd."""

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcmp, memcpy

from sparsense.values.spans cimport is_digit


cdef enum:
    KEEP = -1
    DAY = 86400


cdef struct Moment:
    int year, month, day, second


cdef inline int pair(const uint8_t* text, int most) noexcept nogil:
    """Read two digits. Anything else, or a larger number, makes any sum of pairs negative."""
    cdef int value = 10 * (text[0] - 48) + (text[1] - 48)
    return value if is_digit(text[0]) & is_digit(text[1]) & (value <= most) else -100_000


cdef inline void write_pair(uint8_t* out, int value, uint8_t after) noexcept nogil:
    out[0], out[1], out[2] = 48 + value // 10, 48 + value % 10, after


cdef inline int days_in(int year, int month) noexcept nogil:
    if month == 2:
        return 28 + (year % 4 == 0 and (year % 100 != 0 or year % 400 == 0))
    return 30 + ((month + month // 8) & 1)


cdef inline void carry_day(Moment* moment) noexcept nogil:
    """Bring the second back into its day, from less than a day away."""
    if moment.second >= DAY:
        moment.second, moment.day = moment.second - DAY, moment.day + 1
        if moment.day > days_in(moment.year, moment.month):
            moment.year += moment.month == 12
            moment.month, moment.day = moment.month % 12 + 1, 1
    elif moment.second < 0:
        moment.second, moment.day = moment.second + DAY, moment.day - 1
        if moment.day == 0:
            moment.year -= moment.month == 1
            moment.month = (moment.month + 10) % 12 + 1
            moment.day = days_in(moment.year, moment.month)


cdef inline int64_t fraction_end(const uint8_t* cell, int64_t at, int64_t size) noexcept nogil:
    if at + 1 < size and (cell[at] == c"." or cell[at] == c",") and is_digit(cell[at + 1]):
        at += 1
        while at < size and is_digit(cell[at]):
            at += 1
    return at


cdef inline int64_t write_fraction(const uint8_t* mark, int64_t size, uint8_t* out) noexcept nogil:
    while size > 1 and mark[size - 1] == c"0":
        size -= 1
    if size <= 1:
        return 0
    memcpy(out, mark, size)
    out[0] = c"."
    return size


cdef inline bint remove_zone(const uint8_t* zone, int64_t size, Moment* moment) noexcept nogil:
    """Subtract a zone's offset from the moment. Return False if the text is no zone."""
    if size > 1 and zone[0] == c" ":
        zone, size = zone + 1, size - 1
    if size == 0 or size == 1 and zone[0] | 32 == c"z" or size == 3 and not memcmp(zone, b"UTC", 3):
        return True
    if size < 3 or (zone[0] != c"+" and zone[0] != c"-"):
        return False
    cdef int offset = 3600 * pair(zone + 1, 23)
    if size == 5 or size == 6 and zone[3] == c":":
        offset += 60 * pair(zone + size - 2, 59)
    elif size == 9 and zone[3] == zone[6] == c":":
        offset += 60 * pair(zone + 4, 59) + pair(zone + 7, 59)
    elif size != 3:
        return False
    moment.second += offset if zone[0] == c"-" else -offset
    return offset >= 0


cdef inline bint is_plain_time(const uint8_t* cell, int64_t size) noexcept nogil:
    """Say whether a cell that starts like 2025-01- is canonical already, if it is a time at all."""
    if size != 19:
        return size == 10 and cell[4] == c"-"
    return cell[10] == c" " and cell[16] == c":" and memcmp(cell + 11, b"00:00:00", 8) != 0


cdef inline int64_t instant(const uint8_t* cell, int64_t size, uint8_t* out) noexcept nogil:
    """Write a time in UTC. The cell has at least 10 bytes, and starts like 2025-01-."""
    if size < 16 or cell[13] != c":":
        return KEEP
    cdef Moment moment = Moment(
        100 * pair(cell, 99) + pair(cell + 2, 99), pair(cell + 5, 12), pair(cell + 8, 31), 0
    )
    cdef int64_t end = 16, fraction = 0
    if moment.month < 1 or not 0 < moment.day <= days_in(moment.year, moment.month):
        return KEEP
    moment.second = 3600 * pair(cell + 11, 23) + 60 * pair(cell + 14, 59)
    if size >= 19 and cell[16] == c":":
        moment.second += pair(cell + 17, 59)
        end = fraction_end(cell, 19, size)
        fraction = write_fraction(cell + 19, end - 19, out + 19)
    if moment.second < 0 or (cell[10] != c" " and cell[10] | 32 != c"t"):
        return KEEP
    if not remove_zone(cell + end, size - end, &moment):
        return KEEP
    carry_day(&moment)
    if not 0 <= moment.year <= 9999:
        return KEEP
    write_pair(out, moment.year // 100, 0)
    write_pair(out + 2, moment.year % 100, c"-")
    write_pair(out + 5, moment.month, c"-")
    write_pair(out + 8, moment.day, c" ")
    write_pair(out + 11, moment.second // 3600, c":")
    write_pair(out + 14, moment.second // 60 % 60, c":")
    write_pair(out + 17, moment.second % 60, c".")
    return 19 + fraction if moment.second or fraction else 10


cdef inline int64_t clock_time(const uint8_t* cell, int64_t size, uint8_t* out) noexcept nogil:
    """Trim a time of day. The cell has over 8 bytes, and starts with two digits and a colon."""
    if cell[5] != c":" or fraction_end(cell, 8, size) < size:
        return KEEP
    if pair(cell, 23) + pair(cell + 3, 59) + pair(cell + 6, 59) < 0:
        return KEEP
    memcpy(out, cell, 8)
    return 8 + write_fraction(cell + 8, size - 8, out + 8)
