"""Walks a Parquet dictionary page, in which each entry follows its length."""

from libc.stdint cimport int64_t, uint8_t


def longest_entry(const uint8_t[::1] page):
    """Return the length of the longest entry."""
    cdef int64_t at = 0, length, longest = 0
    with nogil:
        while at + 4 <= page.shape[0]:
            length = page[at] | page[at + 1] << 8 | page[at + 2] << 16 | <int64_t>page[at + 3] << 24
            at, longest = at + 4 + length, max(longest, length)
    return min(longest, page.shape[0])
