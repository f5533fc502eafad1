"""The Gregorian calendar, for the kernels that read dates."""

from libc.stdint cimport int64_t


cdef inline int64_t days_since_1970(int64_t year, int64_t month, int64_t day) noexcept nogil:
    """Years start in March here, so that a leap day comes last, and 400 early, to be positive."""
    year, month = year + 400 - (month <= 2), (month + 9) % 12
    day += (153 * month + 2) // 5
    return 365 * year + year // 4 - year // 100 + year // 400 + day - 865566
