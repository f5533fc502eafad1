"""Picks fields out of JSON Lines as text, exactly as they are written.

Arrow's JSON reader turns large ids into floats, refuses a field that is a number in one row and a
string in another, and cannot skip a row. This kernel checks each line's grammar and copies only the
wanted fields. Its input ends with a line end, which stops every inner loop.
"""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sparsense._jit import frozen, kernel, long_step, step
from sparsense._limits import JSON_DEPTH, LINE_BYTES
from sparsense._typing import Array, Bytes, Ints
from sparsense.tables._delimited import (
    BACKSLASH,
    QUOTE,
    SPACE,
    TAB,
    TOO_LONG,
    ZERO,
    after_mark,
    byte,
    ends_line,
    next_line,
)
from sparsense.tables.cells import PADDING, Rows, texts_of

NOT_JSON = -3
TOO_DEEP = -4
NOT_A_VALUE = -5

_OBJECT, _OBJECT_END, _LIST, _LIST_END, _COMMA, _COLON, _DOT, _MINUS, _PLUS = b"{}[],:.-+"
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.full(256, -1, np.int8)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]
# Python writes the last three for floats. As weights they are refused later, with their line.
_WORDS = texts_of("null", "true", "false", "NaN", "Infinity", "-Infinity")
_WORD_TEXT, _WORD_OFFSETS = _WORDS.data.copy(), _WORDS.offsets


def field_names(lines: Sequence[bytes]) -> list[str] | None:
    """Return the dotted names of the fields in these lines, or None if few are JSON objects."""
    objects = []
    for line in lines:
        try:
            value = json.loads(line.decode(errors="replace").strip("\ufeff \t,"), parse_int=str)
        except (ValueError, RecursionError):
            continue
        if isinstance(value, dict):
            objects.append(value)
    if not objects or 2 * len(objects) < len(lines):
        return None
    return list(dict.fromkeys(name for value in objects for name in _leaves(value, "", 1)))


def _leaves(value: dict[str, Any], prefix: str, depth: int) -> Iterator[str]:
    for name, item in value.items():
        if isinstance(item, dict) and item and depth < JSON_DEPTH and len(prefix + name) < 1000:
            yield from _leaves(item, f"{prefix}{name}.", depth + 1)
        else:
            yield prefix + name


def split_json(data: bytes, names: Sequence[str]) -> tuple[Rows, int, int]:
    """Return a row for each object with a cell for each name, and the bytes and lines taken."""
    if data[-1:] not in (b"", b"\n", b"\r"):
        raise ValueError("the data must end with a line end")
    source, wanted = np.frombuffer(data, np.uint8), texts_of(*names)
    most = np.count_nonzero(source <= ord("\r"))
    text, path = np.empty((2, len(data) + PADDING), np.uint8)
    spans, filled = np.zeros((most, len(names), 2), np.int32), np.empty(most, np.int32)
    stack = np.empty(JSON_DEPTH + 1, np.int64)
    count = _split(source, frozen(wanted.data), wanted.offsets, text, path, stack, spans, filled)
    starts, stops = spans[:count].reshape(-1, 2).T
    lines, widths = np.arange(count, dtype=np.int32), np.full(count, len(names), np.int32)
    rows = Rows(text, starts, stops, lines * len(names), widths, filled[:count], lines)
    return rows, len(data), count


@step
def _after_space(data: Bytes, at: int) -> int:
    while (byte(data, at) == SPACE) | (byte(data, at) == TAB):
        at += 1
    return at


@step
def _after_digits(data: Bytes, at: int) -> int:
    while 48 <= byte(data, at) <= 57:
        at += 1
    return at


@long_step
def _code_unit(data: Bytes, at: int) -> int:
    r"""Read ``\uXXXX``, or return -1."""
    if byte(data, at) != BACKSLASH or byte(data, at + 1) != 117:
        return -1
    unit = 0
    for place in range(at + 2, at + 6):
        if _HEX[byte(data, place)] < 0:
            return -1
        unit = 16 * unit + _HEX[byte(data, place)]
    return unit


@long_step
def _copy_string(data: Bytes, at: int, out: Bytes, size: int) -> tuple[int, int]:
    """Unescape the string that opens at ``at``. Return its end, or -1, and the new size."""
    at += 1
    while byte(data, at) != QUOTE:
        char = byte(data, at)
        if ends_line(char):
            return -1, size
        if char != BACKSLASH or _ESCAPES[byte(data, at + 1)]:
            out[np.uint64(size)] = char if char != BACKSLASH else _ESCAPES[byte(data, at + 1)]
            at, size = at + 1 + (char == BACKSLASH), size + 1
            continue
        code = _code_unit(data, at)
        if code < 0:
            return -1, size
        at += 6
        low = _code_unit(data, at)
        if 0xD800 <= code < 0xDC00 <= low < 0xE000:
            at, code = at + 6, 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00)
        more = int(code >= 0x80) + int(code >= 0x800) + int(code >= 0x10000)
        out[size] = (code >> 6 * more) | ((0xFF80 >> more) & 0xFF if more else 0)
        for place in range(1, more + 1):
            out[size + place] = 0x80 | (code >> 6 * (more - place)) & 0x3F
        size += more + 1
    return at + 1, size


@step
def _equal(data: Bytes, at: int, texts: Bytes, offsets: Ints, index: int) -> bool:
    for place in range(offsets[index + 1] - offsets[index]):
        if byte(data, at + place) != byte(texts, offsets[index] + place):
            return False
    return True


@long_step
def _copy_bare(data: Bytes, at: int, out: Bytes, size: int) -> tuple[int, int]:
    """Copy a number or a word as it is, and null as nothing. Return as `_copy_string` does."""
    digits = at + (byte(data, at) == _MINUS)
    end = _after_digits(data, digits)
    if end > digits:
        if byte(data, end) == _DOT:
            end = _after_digits(data, end + 1)
        if byte(data, end) | 32 == 101:
            signed = (byte(data, end + 1) == _MINUS) | (byte(data, end + 1) == _PLUS)
            end = _after_digits(data, end + 1 + signed)
        if not 48 <= byte(data, end - 1) <= 57:
            return -1, size
    else:
        end = -1
        for word in range(len(_WORD_OFFSETS) - 1):
            if _equal(data, at, _WORD_TEXT, _WORD_OFFSETS, word):
                end = at + _WORD_OFFSETS[word + 1] - _WORD_OFFSETS[word]
                at = at if word else end
                break
    for place in range(at, end):
        out[np.uint64(size)] = byte(data, place)
        size += 1
    return end, size


@long_step
def _read_object(
    data: Bytes,
    at: int,
    names: Bytes,
    offsets: Ints,
    text: Bytes,
    size: int,
    path: Bytes,
    stack: Ints,
    spans: Array,
    row: int,
) -> tuple[int, int]:
    """Walk the object at ``at``. Return its end, or a fault's code, and the new size of ``text``.

    ``stack`` holds, for each open object, the length of its dotted path, and -1 for a list.
    """
    depth = lists = length = ZERO
    while True:
        char, begin = byte(data, at), size
        opens = (char == _OBJECT) | (char == _LIST)
        if not opens:
            if char == QUOTE:
                at, size = _copy_string(data, at, text, size)
            else:
                at, size = _copy_bare(data, at, text, size)
            if at < 0:
                return NOT_JSON, size
        for name in range(len(offsets) - 1 if depth and not lists else 0):
            if offsets[name + 1] - offsets[name] == length and _equal(
                path, 0, names, offsets, name
            ):
                if opens:
                    return NOT_A_VALUE, size
                spans[row, name, 0], spans[row, name, 1] = begin, size
        if opens:
            if depth == JSON_DEPTH:
                return TOO_DEEP, size
            if depth and char == _OBJECT:
                path[length] = _DOT
                length += 1
            stack[depth] = length if char == _OBJECT else -1
            at, depth, lists = at + 1, depth + 1, lists + (char == _LIST)
        at = _after_space(data, at)
        while byte(data, at) == (_LIST_END if stack[depth - 1] < 0 else _OBJECT_END):
            depth, lists, opens = depth - 1, lists - (stack[depth - 1] < 0), False
            at = _after_space(data, at + 1)
            if depth == 0:
                return at, size
        if not opens:
            if byte(data, at) != _COMMA:
                return NOT_JSON, size
            at = _after_space(data, at + 1)
        if stack[depth - 1] >= 0:
            if byte(data, at) != QUOTE:
                return NOT_JSON, size
            at, length = _copy_string(data, at, path, stack[depth - 1])
            if at < 0 or byte(data, _after_space(data, at)) != _COLON:
                return NOT_JSON, size
            at = _after_space(data, _after_space(data, at) + 1)


@kernel
def _split(
    data: Bytes,
    names: Bytes,
    offsets: Ints,
    text: Bytes,
    path: Bytes,
    stack: Ints,
    spans: Array,
    filled: Array,
) -> int:
    at = row = size = ZERO
    while at < len(data):
        start = at = _after_space(data, after_mark(data, at))
        end, grown = NOT_JSON, size
        if byte(data, at) == _OBJECT:
            end, grown = _read_object(data, at, names, offsets, text, size, path, stack, spans, row)
        if end >= 0 and ends_line(byte(data, end)):
            at, size, filled[row] = end, grown, len(offsets) - 1
        else:
            spans[row, 0, 0] = size
            while not ends_line(byte(data, at)):
                text[size] = byte(data, at)
                at, size = at + 1, size + 1
            spans[row, 0, 1] = size
            filled[row] = 0 if at == start else end if end < 0 else NOT_JSON
        if at - start > LINE_BYTES:
            filled[row] = TOO_LONG
        at, row = next_line(data, at), row + 1
    return row
