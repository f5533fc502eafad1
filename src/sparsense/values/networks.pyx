"""Writes IP addresses as the networks that they are in, such as ``10.1.2.0/24``."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memchr, memmove, memset

from sparsense.values.spans cimport PADDING, checked_count, hex_value, is_digit

cdef enum:
    LONGEST = 43  # Eight groups of four digits, seven colons, and /128.


cdef int64_t read_ipv4(const uint8_t* at, const uint8_t* stop) noexcept nogil:
    """Return an IPv4 address, or -1. A leading zero is refused, since some take it for octal."""
    cdef int64_t address = 0, part = 0
    cdef int digits = 0, dots = 0
    while at < stop:
        if at[0] == c"." and digits and dots < 3:
            address, part, digits, dots = (address + part) << 8, 0, 0, dots + 1
        elif is_digit(at[0]) and (part or not digits) and 10 * part + at[0] - 48 <= 255:
            part, digits = 10 * part + at[0] - 48, digits + 1
        else:
            return -1
        at += 1
    return address + part if dots == 3 and digits else -1


cdef bint read_ipv6(const uint8_t* at, const uint8_t* stop, uint32_t* groups) noexcept nogil:
    """Fill the eight ``groups``, or return False. ``gap`` is how many stand before ``::``."""
    cdef const uint8_t* start
    cdef int count = 0, gap = -1
    cdef int64_t value
    if stop - at >= 2 and at[0] == c":" and at[1] == c":":
        gap, at = 0, at + 2
    while at < stop:
        start, value = at, 0
        while at < stop and at - start < 4 and hex_value(at[0]) >= 0:
            value, at = 16 * value + hex_value(at[0]), at + 1
        if at < stop and at[0] == c"." and count <= 6:  # The last two groups, written as IPv4.
            value, at = read_ipv4(start, stop), stop
            groups[count], count = <uint32_t>(value >> 16), count + 1
        if at == start or count == 8 or value < 0:
            return False
        groups[count], count = value & 0xFFFF, count + 1
        if at < stop:
            if at[0] != c":" or at + 1 == stop or (at[1] == c":" and gap >= 0):
                return False
            gap, at = (count, at + 2) if at[1] == c":" else (gap, at + 1)
    if gap < 0 or count == 8:
        return gap < 0 and count == 8
    memmove(groups + gap + 8 - count, groups + gap, 4 * (count - gap))
    memset(groups + gap, 0, 4 * (8 - count))
    return True


cdef inline uint8_t* write_number(uint8_t* out, uint32_t value, uint32_t base) noexcept nogil:
    cdef const char* digits = "0123456789abcdef"
    cdef uint32_t unit = 1
    while value // unit >= base:
        unit *= base
    while unit:
        out[0], out, unit = digits[value // unit % base], out + 1, unit // base
    return out


cdef inline uint8_t* write_ipv4(uint8_t* out, int64_t address, int bits) noexcept nogil:
    cdef int part
    address = address >> (32 - bits) << (32 - bits)
    for part in range(4):
        out = write_number(out, (address >> (24 - 8 * part)) & 255, 10)
        out[0], out = c"." if part < 3 else c"/", out + 1
    return write_number(out, bits, 10)


cdef uint8_t* write_ipv6(uint8_t* out, uint32_t* groups, int bits) noexcept nogil:
    """As RFC 5952 has it, the first longest run of two or more zeros becomes ``::``."""
    cdef int group, dropped, run = 0, longest = 1, gap = 8
    for group in range(8):
        dropped = min(max(16 * (group + 1) - bits, 0), 16)
        groups[group] = groups[group] >> dropped << dropped
        run = 0 if groups[group] else run + 1
        if run > longest:
            longest, gap = run, group + 1 - run
    for group in range(8):
        if group == gap:
            out[0], out[1], out = c":", c":", out + 2
        elif not gap < group < gap + longest:
            if group and group != gap + longest:
                out[0], out = c":", out + 1
            out = write_number(out, groups[group], 16)
    out[0] = c"/"
    return write_number(out + 1, bits, 10)


cdef inline const uint8_t* before(
    const uint8_t* at, const uint8_t* stop, uint8_t byte
) noexcept nogil:
    """Return where a byte first occurs, or else ``stop``."""
    cdef const void* found = memchr(at, byte, stop - at)
    return stop if found == NULL else <const uint8_t*>found


cdef inline const uint8_t* before_port(const uint8_t* at, const uint8_t* stop) noexcept nogil:
    """Return where a last ``:digits`` begins, which load balancers add without brackets."""
    cdef const uint8_t* end = stop
    while end > at and stop - end < 5 and is_digit((end - 1)[0]):
        end -= 1
    if at + 1 < end < stop and (end - 1)[0] == c":" and (end - 2)[0] != c":":
        return end - 1
    return stop


cdef uint8_t* write_network(
    uint8_t* out, const uint8_t* at, const uint8_t* stop, int bits
) noexcept nogil:
    """Pass over a port, brackets and a zone. An IPv4 address within IPv6 is that address.

    Of a list, as X-Forwarded-For has it, the first address is the client's.
    """
    cdef uint32_t groups[8]
    stop = before(at, stop, c",")
    cdef int64_t address = read_ipv4(at, before(at, stop, c":"))
    if address < 0:
        if at < stop and at[0] == c"[":
            at, stop = at + 1, before(at + 1, stop, c"]")
        stop = before(at, stop, c"%")
        if not (read_ipv6(at, stop, groups) or read_ipv6(at, before_port(at, stop), groups)):
            return out
        if groups[0] | groups[1] | groups[2] | groups[3] | groups[4] or groups[5] != 0xFFFF:
            return write_ipv6(out, groups, bits)
        address = groups[6] << 16 | groups[7]
    return write_ipv4(out, address, min(bits, 32))


def networks(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, int bits
):
    """Return cells with each address's network, which are empty for what is no address."""
    cdef Py_ssize_t row, count = checked_count(text, starts, stops)
    if not 0 <= bits <= 128 or count >= 1 << 25:
        raise ValueError("these networks cannot be spelled at once")
    spelled, ends = np.empty(LONGEST * count + PADDING, np.uint8), np.zeros(count + 1, np.int32)
    cdef uint8_t[::1] out = spelled
    cdef int32_t[::1] end = ends
    cdef uint8_t* at = &out[0]
    with nogil:
        for row in range(count):
            at = write_network(at, &text[starts[row]], &text[stops[row]], bits)
            end[row + 1] = <int32_t>(at - &out[0])
    return spelled, ends[:count], ends[1:]
