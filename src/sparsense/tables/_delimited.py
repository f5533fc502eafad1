"""Cuts CSV, TSV, whitespace-separated logs and plain lines into cells.

Arrow's CSV reader cannot tell a quoted space from padding, split a log on whitespace, keep a row of
another width or give a value's line, and it lets an unclosed quote swallow rows. Hence this kernel.
Its input ends with a line end, which stops every inner loop.
"""

from typing import cast

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sparsense._jit import kernel, long_step, step
from sparsense._limits import LINE_BYTES
from sparsense._typing import Array, Bytes
from sparsense.tables.cells import PADDING, Rows, copy_word

# Besides a real character, a delimiter may be one of these.
WHITESPACE = " "
ONE_COLUMN = ""
WHOLE_LINE = "\n"

BAD_QUOTE = -1
TOO_LONG = -2

TAB, LF, CR, SPACE, QUOTE, BACKSLASH = b'\t\n\r "\\'
# Numba would compile each step once more for a literal 0.
ZERO = cast("int", np.int64(0))
_OPEN, _CLOSE = b"[]"
# What a quote at a cell's start means: nothing; a quoted cell if it closes well; a quoted cell.
_LITERAL, _LENIENT, _STRICT = range(3)
_UNCLOSED, _UNFINISHED = -1, -2
_EACH_BYTE = np.uint64(0x0101010101010101)


def split_delimited(data: bytes, delimiter: str, *, final: bool) -> tuple[Rows, int, int]:
    """Return the rows, and the bytes and lines they take. An open quote waits unless ``final``."""
    if data[-1:] not in (b"", b"\n", b"\r"):
        raise ValueError("the data must end with a line end")
    quotes = (
        _LITERAL if delimiter == WHOLE_LINE else _STRICT if delimiter in (",", ";") else _LENIENT
    )
    text = np.empty(len(data) + PADDING, np.uint8)
    offsets, firsts, filled, lines = (np.empty(len(data) + 1, np.int32) for _ in range(4))
    source, mark = np.frombuffer(data, np.uint8), ord(delimiter or "\n")
    count, used, passed = _split(source, mark, quotes, final, text, offsets, firsts, filled, lines)
    offsets, widths = offsets[: firsts[count] + 1], np.diff(firsts[: count + 1])
    rows = Rows(
        text, offsets[:-1], offsets[1:], firsts[:count], widths, filled[:count], lines[:count]
    )
    return rows, used, passed


@step
def byte(data: Bytes, at: int) -> int:
    """Read one byte. An unsigned index spares Numba's test for counting from the end."""
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@step
def ends_line(char: int) -> bool:
    """Say whether a byte is CR or LF."""
    return (char == LF) | (char == CR)


@step
def next_line(data: Bytes, at: int) -> int:
    """Step over the line end at ``at``."""
    return at + 1 + (byte(data, at) == CR and at + 1 < len(data) and byte(data, at + 1) == LF)


@step
def after_mark(data: Bytes, at: int) -> int:
    """Step over a byte-order mark. Files joined by ``cat`` have one at the start of any line."""
    marked = byte(data, at) == 0xEF and byte(data, at + 1) == 0xBB and byte(data, at + 2) == 0xBF
    return at + 3 * marked


@step
def _pads(char: int, delimiter: int) -> bool:
    return (char == SPACE) | ((char == TAB) & (delimiter != TAB))


@step
def _ends_cell(char: int, delimiter: int) -> bool:
    return ends_line(char) | (char == delimiter) | ((char == TAB) & (delimiter == SPACE))


@step
def _after_padding(data: Bytes, at: int, delimiter: int) -> int:
    while _pads(byte(data, at), delimiter):
        at += 1
    return at


@long_step
def _unquote(
    data: Bytes, at: int, delimiter: int, final: bool, text: Bytes, size: int
) -> tuple[int, int, int]:
    """Copy the quoted cell at ``at``. Return where it ends, the new size and its line breaks."""
    opened, breaks, in_log = at, 0, delimiter == SPACE
    at += 1
    while at < len(data):
        char = byte(data, at)
        if char == QUOTE and byte(data, at + 1) != QUOTE:
            end = at + 1 if in_log else _after_padding(data, at + 1, delimiter)
            return end if _ends_cell(byte(data, end), delimiter) else _UNCLOSED, size, breaks
        if char == QUOTE:
            at += 1
        elif in_log and char == BACKSLASH:
            following = byte(data, at + 1)
            if (following == QUOTE) | (following == BACKSLASH):
                at, char = at + 1, following
        elif ends_line(char):
            if in_log:
                return _UNCLOSED, size, breaks
            breaks += next_line(data, at) == at + 1
        text[np.uint64(size)] = char
        size += 1
        at += 1
    return _UNCLOSED if final or at - opened > LINE_BYTES else _UNFINISHED, size, breaks


@step
def _bracket_end(data: Bytes, at: int) -> int:
    """Return where a log's ``[10/Oct/2025:13:55:36 +0000]`` closes, or ``at`` if it does not."""
    end = at + 1
    while not (ends_line(byte(data, end)) | (byte(data, end) == _OPEN)):
        if byte(data, end) == _CLOSE:
            return end
        end += 1
    return at


@step
def _plain_bytes(word: np.uint64, delimiter: int) -> int:
    """Count a word's bytes before the first delimiter or byte up to CR, testing all at once.

    Subtracting from every byte sets the top bit of those that were smaller.
    """
    marked = word ^ (_EACH_BYTE * np.uint64(delimiter))
    stops = (marked - _EACH_BYTE) & ~marked | (word - _EACH_BYTE * np.uint64(CR + 1)) & ~word
    return np.int64(trailing_zeros(stops & (_EACH_BYTE << np.uint64(7)))) >> 3  # type: ignore[return-value]


@step
def _copy_plain(data: Bytes, at: int, delimiter: int, text: Bytes, size: int) -> tuple[int, int]:
    """Copy an unquoted cell without its trailing padding. Return where it ends and the new size."""
    begin = size
    safe = _bracket_end(data, at) if delimiter == SPACE and byte(data, at) == _OPEN else at
    while at + 8 <= len(data):
        plain = _plain_bytes(copy_word(data, at, text, size), delimiter)
        at, size = at + plain, size + plain
        if plain < 8:
            break
    while at < safe or not _ends_cell(byte(data, at), delimiter):
        text[np.uint64(size)] = byte(data, at)
        size += 1
        at += 1
    while size > begin and _pads(byte(text, size - 1), delimiter):
        size -= 1
    return at, size


@kernel
def _split(
    data: Bytes,
    delimiter: int,
    quotes: int,
    final: bool,
    text: Bytes,
    offsets: Array,
    firsts: Array,
    filled: Array,
    lines: Array,
) -> tuple[int, int, int]:
    at = line = row = cell = size = ZERO
    offsets[0] = firsts[0] = 0
    while at < len(data):
        start, first, breaks, full = at, cell, 0, 0
        at = after_mark(data, at)
        while True:
            at = _after_padding(data, at, delimiter)
            begin, end = size, _UNCLOSED
            if byte(data, at) == QUOTE and quotes != _LITERAL:
                end, grown, inside = _unquote(data, at, delimiter, final, text, size)
                if end == _UNFINISHED:
                    return row, start, line
                if end != _UNCLOSED:
                    at, size, breaks = end, grown, breaks + inside
                    full += cell == first and ends_line(byte(data, at))  # A lone "" is not blank.
                elif quotes == _STRICT:
                    at, size = _copy_plain(data, at, ZERO + LF, text, ZERO + offsets[first])
                    cell, full = first + 1, BAD_QUOTE
                    offsets[cell] = size
                    break
            if end == _UNCLOSED:
                at, size = _copy_plain(data, at, delimiter, text, size)
            cell += 1
            offsets[np.uint64(cell)] = size
            full = cell - first if size > begin else full
            if delimiter == SPACE:
                at = _after_padding(data, at, delimiter)
            if ends_line(byte(data, at)):
                break
            at += delimiter != SPACE
        filled[row], lines[row] = TOO_LONG if at - start > LINE_BYTES else full, line
        row += 1
        firsts[row] = cell
        at, line = next_line(data, at), line + breaks + 1
    return row, at, line
