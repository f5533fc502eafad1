"""Text keys as 64-bit words. docs/sketch-file.md gives the layout, which must never change.

Decimal integers, IPv4 addresses and short strings are packed reversibly, so they come back from the
counters alone. Anything else is hashed, and has the top bit set.
"""

from operator import methodcaller

import numpy as np

from sparsense._jit import frozen, kernel, step
from sparsense._limits import KEY_BYTES, show_bytes
from sparsense._typing import Array, Bools, Bytes, Ints, Words
from sparsense.errors import LimitError
from sparsense.sketches._xxh64 import read_bytes, read_word, xxh64
from sparsense.sketches.texts import Texts, gather

HASHED = np.uint64(1 << 63)
_INTEGER_ZERO = 3 << 60
_ADDRESS = np.uint64(8 << 56)
_LETTERS = np.uint64(0xC0C0C0C0C0C0C0C0)  # No digit, dot or minus has either of these bits.
_EACH_BYTE = np.uint64(0x0101010101010101)
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_NO_MATCH = np.uint64(0)
_MINUS, _DOT, _DIGIT_ZERO = b"-.0"


def text_words(texts: Texts) -> Words:
    """Return each string's word."""
    offsets = frozen(texts.offsets.astype(np.int64, copy=False))
    words = np.empty(len(texts), np.uint64)
    longest = _pack_all(offsets, frozen(texts.data), words)
    if longest > KEY_BYTES:
        raise LimitError(
            f"a key is {longest:,} bytes long, and the limit is {show_bytes(KEY_BYTES)}. "
            "Check that the right column is the key."
        )
    return words


@step
def _head(data: Bytes, start: int, length: int) -> np.uint64:
    """Return a key's first 8 bytes, or all if it has fewer."""
    if start + 8 > len(data):
        return read_bytes(data, start, length)
    return read_word(data, start) & _LOW_BYTES[min(length, 8)]  # type: ignore[no-any-return]


@step
def _pack_digits(head: np.uint64, length: int) -> np.uint64:
    """Pack the commonest integers, of up to 8 digits, with all the digits worked on at once."""
    digits = (head ^ _EACH_BYTE * np.uint64(_DIGIT_ZERO)) << np.uint64(64 - 8 * length)
    above_nine = (digits + _EACH_BYTE * np.uint64(0x76)) & _EACH_BYTE * np.uint64(0x80)
    if above_nine or (length > 1 and head & np.uint64(255) == _DIGIT_ZERO):
        return _NO_MATCH
    pairs = (digits * np.uint64(10) + (digits >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
    fours = (pairs * np.uint64(100) + (pairs >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
    value = (fours * np.uint64(10_000) + (fours >> np.uint64(32))) & np.uint64(0xFFFFFFFF)
    return np.uint64(_INTEGER_ZERO) + value


@step
def _pack_integer(data: Bytes, start: int, stop: int) -> np.uint64:
    negative = data[np.uint64(start)] == _MINUS
    first = start + negative
    if not 0 < stop - first <= 18 or (data[np.uint64(first)] == _DIGIT_ZERO and stop - start > 1):
        return _NO_MATCH
    value = 0
    for place in range(first, stop):
        digit = data[np.uint64(place)] - _DIGIT_ZERO
        if not 0 <= digit <= 9:
            return _NO_MATCH
        value = value * 10 + digit
    return np.uint64(_INTEGER_ZERO - value if negative else _INTEGER_ZERO + value)


@step
def _pack_address(data: Bytes, start: int, stop: int) -> np.uint64:
    address = part = digits = dots = 0
    for place in range(start, stop):
        byte = data[np.uint64(place)]
        if byte == _DOT and digits:
            address, part, digits, dots = (address + part) << 8, 0, 0, dots + 1
        elif 0 <= byte - _DIGIT_ZERO <= 9 and (part or not digits):
            part, digits = part * 10 + byte - _DIGIT_ZERO, digits + 1
            if part > 255:
                return _NO_MATCH
        else:
            return _NO_MATCH
    return _ADDRESS | np.uint64(address + part) if dots == 3 and digits else _NO_MATCH


@kernel
def _pack_all(offsets: Ints, data: Bytes, words: Words) -> int:
    longest = 0
    for row in range(len(words)):
        start, stop = offsets[row], offsets[row + 1]
        length = stop - start
        longest = max(longest, length)
        head, word = _head(data, start, length), _NO_MATCH
        # One test of 8 bytes spares most keys the parsers' unpredictable branches.
        if 0 < length <= 19 and not head & _LETTERS:
            word = _pack_digits(head, length) if length <= 8 else _NO_MATCH
            if word == _NO_MATCH:
                word = _pack_integer(data, start, stop)
            if word == _NO_MATCH and 7 <= length <= 15:
                word = _pack_address(data, start, stop)
        if word == _NO_MATCH and length <= 7:
            word = np.uint64(length) << np.uint64(56) | head
        elif word == _NO_MATCH:
            word = xxh64(data, start, stop) | HASHED
        words[row] = word
    return longest


def spell(words: Words) -> tuple[Array, Bools]:
    """Return each word's text, and whether it has one. The rest show as ``#`` and their hex."""
    keys = np.empty(len(words), object)
    tags = words >> np.uint64(56)
    integers = (words - np.uint64(_INTEGER_ZERO)).view(np.int64)
    is_integer = (integers > -(10**18)) & (integers < 10**18)
    is_address = words >> np.uint64(32) == _ADDRESS >> np.uint64(32)
    is_short = tags <= 7
    named = is_integer | is_address | is_short
    keys[is_integer] = integers[is_integer].astype(str)
    octets = words[is_address].astype(">u4").view(np.uint8).reshape(-1, 4).astype(str)
    keys[is_address] = list(map(".".join, octets.tolist()))
    keys[is_short] = _spell_short(words[is_short], tags[is_short].astype(np.int64))
    keys[~named] = list(map("#{:016x}".format, words[~named].tolist()))
    return keys, named


def _spell_short(words: Words, lengths: Ints) -> list[str]:
    """Counters measured elsewhere may spell bytes that are not UTF-8; those show as U+FFFD."""
    if len(words) == 0:
        return []
    texts = gather(words.astype("<u8").view(np.uint8), 8 * np.arange(len(words)), lengths)
    raw = texts.to_arrow().view("large_binary").to_pylist()
    return list(map(methodcaller("decode", errors="replace"), raw))
