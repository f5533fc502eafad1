"""One text key as a 64-bit word. docs/sketch-file.md gives the layout, which must never change."""

from libc.stdint cimport uint8_t, uint64_t

from sparsense._simd cimport load_word
from sparsense.values.xxh64 cimport xxh64


cdef extern from *:
    """
    #define HASHED_BIT (1ULL << 63)
    #define INTEGER_ZERO (3ULL << 60)
    #define ADDRESS_TAG (8ULL << 56)
    #define KEY_EACH_BYTE 0x0101010101010101ULL
    """
    const uint64_t HASHED_BIT, INTEGER_ZERO, ADDRESS_TAG, KEY_EACH_BYTE


cdef inline uint64_t _head(const uint8_t* key, size_t length, size_t readable) noexcept nogil:
    """Return a key's first 8 bytes, or all if it has fewer."""
    cdef uint64_t head = 0
    cdef size_t place
    if length >= 8:
        return load_word(key)
    if readable >= 8:
        return load_word(key) & ((<uint64_t>1 << 8 * length) - 1)
    for place in range(length):
        head |= <uint64_t>key[place] << 8 * place
    return head


cdef inline uint64_t _pack_digits(uint64_t head, size_t length) noexcept nogil:
    """Pack the commonest integers, of 1 to 8 digits, with all the digits worked on at once."""
    cdef uint64_t digits = (head ^ KEY_EACH_BYTE * 0x30) << (64 - 8 * length)
    if (digits + KEY_EACH_BYTE * 0x76) & KEY_EACH_BYTE * 0x80:  # A byte is above nine.
        return 0
    if (length > 1) & ((head & 255) == 0x30):
        return 0
    digits = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FFULL
    digits = (digits * 100 + (digits >> 16)) & 0x0000FFFF0000FFFFULL
    return INTEGER_ZERO + ((digits * 10000 + (digits >> 32)) & 0xFFFFFFFFULL)


cdef inline uint64_t _pack_integer(const uint8_t* key, size_t length) noexcept nogil:
    cdef size_t place, first = key[0] == c"-"
    cdef uint64_t value = 0
    cdef uint8_t digit
    if not 0 < length - first <= 18 or (key[first] == c"0" and length > 1):
        return 0
    for place in range(first, length):
        digit = key[place] - c"0"
        if digit > 9:
            return 0
        value = value * 10 + digit
    return INTEGER_ZERO - value if first else INTEGER_ZERO + value


cdef inline uint64_t _pack_address(const uint8_t* key, size_t length) noexcept nogil:
    cdef uint64_t address = 0, part = 0, digits = 0, dots = 0
    cdef uint8_t digit
    cdef size_t place
    for place in range(length):
        digit = key[place] - c"0"
        if key[place] == c"." and digits:
            address, part, digits, dots = (address + part) << 8, 0, 0, dots + 1
        elif digit <= 9 and (part or not digits):
            part, digits = part * 10 + digit, digits + 1
            if part > 255:
                return 0
        else:
            return 0
    return ADDRESS_TAG | (address + part) if dots == 3 and digits else 0


cdef inline uint64_t key_word(const uint8_t* key, size_t length, size_t readable) noexcept nogil:
    """Return the word of a key of ``length`` bytes.

    ``readable``, at least ``length``, says how many bytes from ``key`` on may be read. A short key
    is quicker if that is 8 or more. The caller holds keys to their limit.
    """
    cdef uint64_t word, head = _head(key, length, readable)
    # No digit, dot or minus has either top bit, so one test spares most keys the parsers.
    if not head & KEY_EACH_BYTE * 0xC0 and 0 < length <= 19:
        word = _pack_digits(head, length) if length <= 8 else 0
        if not word:
            word = _pack_integer(key, length)
        if not word and 7 <= length <= 15:
            word = _pack_address(key, length)
        if word:
            return word
    if length <= 7:
        return <uint64_t>length << 56 | head
    return xxh64(key, length, 0) | HASHED_BIT
