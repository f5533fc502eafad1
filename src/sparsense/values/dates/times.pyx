"""Reads cells as instants, and writes the minute, hour, day or month that each is in."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

from sparsense._simd cimport load_word
from sparsense.values.calendar cimport days_since_1970
from sparsense.values.spans cimport PADDING, SPACE, TAB, checked_count, is_digit, is_letter


cpdef enum:  # What a cell is. Those before NOT_A_TIME are times.
    TIME
    YEARLESS
    EARLY  # A count of seconds before 1973, which is more likely some other number.
    NOT_A_TIME
    TWO_WAYS  # Such as 01/02/2025.
    ZONE_NAME  # A time with an abbreviation such as CEST, which only a zone can settle.

cpdef enum:  # Which clock a time is on.
    UNIVERSAL  # It has an offset, or is a count since 1970.
    LOCAL
    DATE_ONLY
    REPEATED  # Local, in an hour that a zone's clocks showed twice. The caller finds these.

cpdef enum:
    UNSAID, DAY_FIRST, MONTH_FIRST, YEAR_FIRST

cdef const char* MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"
cdef const char* WEEKDAYS = "montuewedthufrisatsun"


cdef struct Time:
    const uint8_t* at
    const uint8_t* stop
    int64_t year, month, day, seconds, nanoseconds  # The seconds are since midnight in UTC.
    uint64_t clock  # One of the constants, or the letters of an abbreviation.
    int digits  # How many the last number had.


cdef inline uint8_t peek(const Time* time) noexcept nogil:
    return time.at[0] if time.at < time.stop else 0


cdef inline bint take(Time* time, uint8_t byte) noexcept nogil:
    cdef bint found = time.at < time.stop and time.at[0] == byte
    time.at += found
    return found


cdef inline void skip_spaces(Time* time) noexcept nogil:
    while peek(time) in (SPACE, TAB):
        time.at += 1


cdef inline int64_t number(Time* time, int most) noexcept nogil:
    cdef uint64_t value = 0
    time.digits = 0
    while time.digits < most and is_digit(peek(time)):
        value, time.at, time.digits = 10 * value + time.at[0] - 48, time.at + 1, time.digits + 1
    return <int64_t>value


cdef int take_name(Time* time, const char* names, int count) noexcept nogil:
    """Take a word that starts like one of these, and return its number from 1, or 0."""
    cdef uint64_t word = (load_word(time.at) | 0x202020) & 0xFFFFFF
    cdef int index
    for index in range(count if time.stop - time.at >= 3 else 0):
        if not memcmp(&word, names + 3 * index, 3):
            while is_letter(peek(time)):
                time.at += 1
            return index + 1
    return 0


cdef inline bint is_date(int64_t year, int64_t month, int64_t day) noexcept nogil:
    cdef bint leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not (1 <= month <= 12 and day >= 1):
        return False
    return day <= (28 + leap if month == 2 else 30 + ((month + (month >> 3)) & 1))


cdef inline void take_fraction(Time* time) noexcept nogil:
    if peek(time) in b".," and time.at + 1 < time.stop and is_digit(time.at[1]):
        time.at += 1
        time.nanoseconds = number(time, 9)
        for _ in range(time.digits, 9):
            time.nanoseconds *= 10
        while is_digit(peek(time)):
            time.at += 1


cdef bint take_clock(Time* time) noexcept nogil:
    cdef int64_t hour = number(time, 2), minute = 0, second = 0
    if not time.digits:
        return False
    if take(time, c":") or is_digit(peek(time)):
        minute = number(time, 2)
        if time.digits != 2:
            return False
        if take(time, c":") or is_digit(peek(time)):
            second = number(time, 2)
            if time.digits != 2:
                return False
            take_fraction(time)
    skip_spaces(time)
    if time.stop - time.at >= 2 and time.at[0] in b"aApP" and time.at[1] in b"mM":
        if not 1 <= hour <= 12:
            return False
        hour, time.at = hour % 12 + 12 * (time.at[0] in b"pP"), time.at + 2
    time.seconds = 3600 * hour + 60 * minute + min(second, 59)  # A leap second stays in its minute.
    return minute < 60 and second <= 60 and time.seconds <= 86400


cdef void take_abbreviation(Time* time) noexcept nogil:
    """Take two to five capitals. After an offset, as in ``+0200 CEST``, they add nothing."""
    cdef const uint8_t* start = time.at
    cdef uint64_t letters = 0
    while c"A" <= peek(time) <= c"Z":
        letters, time.at = letters << 8 | time.at[0], time.at + 1
    if not 2 <= time.at - start <= 5:
        time.at = start
    elif time.clock == LOCAL:
        time.clock = letters
    skip_spaces(time)


cdef bint take_zone(Time* time) noexcept nogil:
    cdef int64_t hours, minutes, sign
    skip_spaces(time)
    if take(time, c"Z") or take(time, c"z") or take_name(time, "utcgmt", 2):
        time.clock = UNIVERSAL
    if peek(time) in b"+-":
        time.clock = UNIVERSAL
        sign, time.at = -1 if time.at[0] == c"-" else 1, time.at + 1
        hours = number(time, 2)
        if not time.digits or hours > 23:
            return False
        take(time, c":")
        minutes = number(time, 2)
        time.seconds -= sign * (3600 * hours + 60 * minutes)
        if time.digits == 1 or minutes > 59:
            return False
    skip_spaces(time)
    if time.clock != DATE_ONLY:
        take_abbreviation(time)
    return True


cdef inline int64_t full_year(int64_t year, int digits) noexcept nogil:
    return year if digits == 4 else year + (2000 if year < 69 else 1900) if digits == 2 else -1


cdef int take_named_date(Time* time) noexcept nogil:
    """Read ``Jun  2`` and ``June 2, 2025``. Where no year follows, it may come after the clock."""
    cdef const uint8_t* before
    time.month = take_name(time, MONTHS, 12)
    skip_spaces(time)
    time.day = number(time, 2)
    before = time.at
    take(time, c",")
    skip_spaces(time)
    time.year = number(time, 4)
    if time.digits == 4:
        return TIME
    time.at = before
    return YEARLESS


cdef int take_numbered_date(Time* time, int order) noexcept nogil:
    cdef int64_t second, third, first = number(time, 8)
    cdef int digits = time.digits
    cdef uint8_t mark = peek(time)
    if digits == 8:
        time.year, time.month, time.day = first // 10000, first // 100 % 100, first % 100
        return TIME
    if mark not in b"-/. " or digits not in (1, 2, 4):
        return NOT_A_TIME
    time.at += 1
    if is_letter(peek(time)) and digits <= 2:
        time.day, time.month = first, take_name(time, MONTHS, 12)
        time.year = number(time, 4) if take(time, mark) else -1
        time.year = full_year(time.year, time.digits)
        return TIME
    second = number(time, 2)
    if not take(time, mark):
        if mark != c"-" or time.digits != 2:
            return NOT_A_TIME
        if digits == 4:
            time.year, time.month, time.day = first, second, 1
            return TIME
        time.month, time.day = first, second
        return YEARLESS if peek(time) == c"T" else NOT_A_TIME
    third = number(time, 2 if digits == 4 else 4)
    if mark == SPACE or not time.digits:
        return NOT_A_TIME
    if digits == 4 or (order == YEAR_FIRST and time.digits <= 2):
        time.year, time.month, time.day = full_year(first, digits), second, third
        return TIME
    time.year = full_year(third, time.digits)
    if order not in (DAY_FIRST, MONTH_FIRST):
        if time.digits == 2 or (first != second and 1 <= first <= 12 and 1 <= second <= 12):
            return TWO_WAYS
        order = DAY_FIRST if first > 12 else MONTH_FIRST
    time.day = first if order == DAY_FIRST else second
    time.month = first + second - time.day
    return TIME


cdef inline bint is_date_and_hour(int64_t count) noexcept nogil:
    """Say whether ten digits could be YYYYMMDDhh. As seconds, they would be in 2033 to 2036."""
    cdef int64_t year = count // 1_000_000
    return (
        1990 <= year < 2100
        and is_date(year, count // 10_000 % 100, count // 100 % 100)
        and count % 100 < 24
    )


cdef int read_count(Time* time, int order, int64_t* seconds) noexcept nogil:
    """Read seconds to nanoseconds since 1970. Return -1 for a cell that may be a date instead."""
    cdef const uint8_t* start = time.at
    cdef int64_t unit = 1, count = number(time, 19), date = count
    cdef int digits = time.digits
    if digits in (8, 12, 14):
        date = count // (1 if digits == 8 else 10_000 if digits == 12 else 1_000_000)
        if 19000000 < date < 21000000 and is_date(date // 10000, date // 100 % 100, date % 100):
            return -1
    if digits == 6 and time.at == time.stop and is_date(0, count // 100 % 100, count % 100):
        if order != YEAR_FIRST:
            return TWO_WAYS
        date = full_year(count // 10000, 2)
        seconds[0] = 86400 * days_since_1970(date, count // 100 % 100, count % 100)
        time.clock = DATE_ONLY
        return TIME
    if digits == 10 and time.at == time.stop and is_date_and_hour(count):
        if order != YEAR_FIRST:
            return TWO_WAYS
        date = days_since_1970(count // 1_000_000, count // 10_000 % 100, count // 100 % 100)
        seconds[0], time.clock = 86400 * date + 3600 * (count % 100), LOCAL
        return TIME
    take_fraction(time)
    if time.at < time.stop or not digits or count < 0 or (start[0] == c"0" and digits > 1):
        return -1
    while count // unit >= 100000000000LL:
        unit *= 1000
    seconds[0] = count // unit
    time.nanoseconds = count % unit * (1_000_000_000 // unit) + time.nanoseconds // unit
    return EARLY if seconds[0] < 100_000_000 else TIME


cdef int read_time(Time* time, int order, int64_t year, int64_t* seconds) noexcept nogil:
    cdef const uint8_t* start
    cdef int kind
    if peek(time) == c"[" and (time.stop - 1)[0] == c"]":
        time.at, time.stop = time.at + 1, time.stop - 1
    skip_spaces(time)
    start, time.seconds, time.nanoseconds, time.clock = time.at, 0, 0, UNIVERSAL
    kind = read_count(time, order, seconds)
    if kind >= 0:
        return kind
    time.at, time.nanoseconds = start, 0
    if is_letter(peek(time)) and take_name(time, WEEKDAYS, 7):
        take(time, c",")
        skip_spaces(time)
    kind = take_named_date(time) if is_letter(peek(time)) else take_numbered_date(time, order)
    if kind >= NOT_A_TIME:
        return kind
    if peek(time) in b"Tt:,_":
        time.at += 1
    skip_spaces(time)
    time.clock = LOCAL if is_digit(peek(time)) else DATE_ONLY
    if time.clock == LOCAL and not take_clock(time):
        return NOT_A_TIME
    if not take_zone(time):
        return NOT_A_TIME
    if kind == YEARLESS:
        time.year = number(time, 4)
        kind, time.year = (TIME, time.year) if time.digits == 4 else (YEARLESS, year)
        if 0 < time.digits < 4:
            return NOT_A_TIME
    if time.at < time.stop or time.year < 0:
        return NOT_A_TIME
    if not is_date(0 if kind == YEARLESS else time.year, time.month, time.day):
        return NOT_A_TIME
    seconds[0] = 86400 * days_since_1970(time.year, time.month, time.day) + time.seconds
    if not -62167219200LL <= seconds[0] < 253402300800LL:
        return NOT_A_TIME
    if time.clock > REPEATED:
        time.clock = time.clock << 8 | kind
        return ZONE_NAME
    return kind


def instants(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, int order,
    int year,
):
    """Return seconds since 1970, nanoseconds, kinds and clocks. ``year`` is for cells with none.

    A time without an offset is read as if in UTC. For a ZONE_NAME, the clock holds the
    abbreviation's letters, and in its lowest byte the kind that the cell has otherwise.
    """
    cdef Py_ssize_t row, count = checked_count(text, starts, stops)
    parts, kinds = np.zeros((3, count), np.int64), np.empty(count, np.uint8)
    cdef int64_t[:, ::1] out = parts
    cdef uint8_t[::1] kind = kinds
    cdef Time time
    with nogil:
        for row in range(count):
            time.at, time.stop = &text[starts[row]], &text[stops[row]]
            kind[row] = read_time(&time, order, year, &out[0, row])
            out[1, row], out[2, row] = time.nanoseconds, <int64_t>time.clock
    return parts[0], parts[1], kinds, parts[2]


cdef inline void write_pair(uint8_t* out, int64_t value) noexcept nogil:
    out[0], out[1] = <uint8_t>(48 + value // 10), <uint8_t>(48 + value % 10)


cdef inline void write_minute(uint8_t* out, int64_t seconds) noexcept nogil:
    """Undo `days_since_1970`, by cycles of 400 years."""
    cdef uint64_t minutes = <uint64_t>(seconds + 865565LL * 86400) // 60
    cdef int64_t days = minutes // 1440, day = days % 146097
    cdef int64_t year = (day - day // 1460 + day // 36524 - day // 146096) // 365
    day -= 365 * year + year // 4 - year // 100
    cdef int64_t month = (5 * day + 2) // 153
    year += 400 * (days // 146097 - 1) + (month >= 10)
    memcpy(out, b"YYYY-MM-DDThh:mm", 16)
    write_pair(out, year // 100)
    write_pair(out + 2, year % 100)
    write_pair(out + 5, (month + 2) % 12 + 1)
    write_pair(out + 8, day - (153 * month + 2) // 5 + 1)
    write_pair(out + 11, minutes % 1440 // 60)
    write_pair(out + 14, minutes % 60)


def spell(const int64_t[::1] seconds, const uint8_t[::1] kinds, int length):
    """Return cells with the first ``length`` bytes of ``2025-06-02T10:15``, or empty ones."""
    cdef Py_ssize_t row, count = min(seconds.shape[0], kinds.shape[0])
    if not 5 <= length <= 16 or count >= 1 << 26:
        raise ValueError("these times cannot be spelled at once")
    text, spans = np.zeros(16 * count + PADDING, np.uint8), np.zeros((2, count), np.int32)
    cdef uint8_t[::1] out = text
    cdef int32_t[:, ::1] span = spans
    with nogil:
        for row in range(count):
            if kinds[row] < NOT_A_TIME:
                write_minute(&out[16 * row], seconds[row])
                span[0, row] = <int32_t>(16 * row + 5 * (kinds[row] == YEARLESS))
                span[1, row] = <int32_t>(16 * row + length)
    return text, spans[0], spans[1]
