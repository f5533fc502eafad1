"""Reads columns of numbers with a decimal point or comma, and never guesses which in silence."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense._jit import frozen, kernel
from sparsense._typing import Bools, Bytes, Floats, Ints
from sparsense.sketches.texts import Texts
from sparsense.tables._delimited import byte
from sparsense.tables.cells import matches, quoted, text_at

_SPACES = " \u00a0\u2009\u202f"
_GROUPED = {
    ".": rf"[1-9]\d{{0,2}}(?:[,'’{_SPACES}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}",
    ",": rf"[1-9]\d{{0,2}}(?:[.'’{_SPACES}]\d{{3}})+",
}
# These patterns serve both Python's re and Arrow's RE2.
_NUMBER = {
    mark: rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    rf"|(?:{groups})(?:[{mark}]\d*)?)"
    for mark, groups in _GROUPED.items()
}
_MISSING = r"(?i:|-|–|—|\.|na|n/a|#n/a|<na>|null|none|\\N)"
_NAN = r"(?i:[-+]?nan)"
_THREE_PLACES = r"[-+]?[1-9]\d{0,2}[%s]\d{3}"
_RESPELLINGS = (
    (f"^[\t{_SPACES}]+|[\t{_SPACES}]+$", ""),
    ("\u2212", "-"),
    (r"^\((\d.*)\)$", r"-\1"),
    (r"^(\d.*)-$", r"-\1"),
)
_MINUS, _NOTHING = ord("-"), -1
_TENS = np.array([float(10**power) for power in range(16)])
_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str, marks: str = ".,") -> bool:
    """Say whether a cell is a number under one of these decimal marks."""
    cell = cell[:400].replace("\u2212", "-").strip("()").removesuffix("-")
    return any(re.fullmatch(_NUMBER[mark], cell, re.ASCII) for mark in marks)


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no number: empty, ``-``, ``NA``, ``NaN`` and so on."""
    return bool(re.fullmatch(f"{_MISSING}|{_NAN}", cell))


class Numbers(NamedTuple):
    """A column of numbers. A cell is ``missing``, finite, ``unsure`` (``1,234``) or unreadable."""

    values: Floats
    missing: Bools
    unsure: Bools


class Decimals:
    """Learns the decimal mark from the first numbers that fit only one, then holds the file to it.

    ``habit`` is what ``1.234`` means without such evidence: "." where a point is safe to assume,
    "?" where it is likely, "," where other columns use the comma, and "" where it is a toss-up.
    ``typed`` says that some cells were stored as numbers, so a lone point is never a separator.
    """

    def __init__(
        self, mark: str | None, habit: str, note: Callable[[str], None], *, typed: bool = False
    ) -> None:
        self.mark, self._habit, self._note, self._typed = mark, habit, note, typed

    def read(self, cells: Texts, *, nan_is_missing: bool = False) -> Numbers:
        """Convert a column."""
        count = len(cells)
        numbers = Numbers(np.empty(count), np.empty(count, np.bool_), np.zeros(count, np.bool_))
        point = ord(self.mark) if self.mark else _NOTHING
        group = {".": ord(","), ",": _NOTHING if self._typed else ord(".")}.get(
            self.mark or "", _NOTHING
        )
        offsets = frozen(cells.offsets.astype(np.int64, copy=False))
        others = _read_short(frozen(cells.data), offsets, point, group, *numbers[:2])
        if len(others):
            rest = cells.take(others)
            read = self._read_long(rest) or self._read_any(rest, mixed=len(others) < count)
            for whole, part in zip(numbers, read, strict=True):
                whole[others] = part
        if nan_is_missing:
            odd = np.flatnonzero(np.isnan(numbers.values) & ~numbers.missing)
            numbers.missing[odd] = matches(cells.take(odd), _NAN)
        return numbers

    def explain(self, cell: str) -> str:
        """Say why a cell is unreadable."""
        if self.mark and not is_number(cell, self.mark) and is_number(cell):
            other = _NAMES["," if self.mark == "." else "."]
            return (
                f"{quoted(cell)} is not a number with a decimal {_NAMES[self.mark]}, "
                f"which this file is taken to use (see --decimal {other})"
            )
        if self._typed and re.fullmatch(_THREE_PLACES % ".", cell):
            return f"{quoted(cell)} has a point, but other numbers here have a decimal comma"
        odd = is_number(cell) or re.fullmatch(r"(?i)[-+]?(nan|inf|infinity)", cell)
        return f"{quoted(cell)} is not a {'finite ' if odd else ''}number"

    @staticmethod
    def explain_unsure(cell: str) -> str:
        """Say why a cell could be two numbers, and how to settle it."""
        mark, other = (",", ".") if "," in cell else (".", ",")
        return (
            f"{quoted(cell)} could have a thousands separator or a decimal {_NAMES[mark]}. Give "
            f"--decimal {_NAMES[other]} to read it as {cell.replace(mark, '').strip()}, or "
            f"--decimal {_NAMES[mark]} to read it as {cell.replace(mark, '.').strip()}."
        )

    def _read_long(self, cells: Texts) -> Numbers | None:
        """Let Arrow read the cells, which works if all have a sure decimal point or no mark."""
        mark = self.mark
        if mark != "." and (cells.data == ord(".")).any():
            if mark == "," or self._habit != "." or self._typed:
                return None
            mark = "."
        if mark == ",":
            cells = Texts(
                cells.offsets, np.where(cells.data == ord(","), np.uint8(ord(".")), cells.data)
            )
        try:
            values = _cast(cells, np.ones(len(cells), np.bool_))
        except pa.ArrowInvalid:
            return None
        self.mark = mark
        return Numbers(values, *np.zeros((2, len(cells)), np.bool_))

    def _read_any(self, cells: Texts, *, mixed: bool) -> Numbers:
        """Read any spelling, slowly. ``mixed`` says that the column has plain numbers too."""
        array = cells.to_arrow()
        for pattern, replacement in _RESPELLINGS:
            array = pc.replace_substring_regex(array, pattern, replacement)
        cells = Texts.from_arrow(array)
        fits = {mark: matches(cells, _NUMBER[mark]) for mark in (self.mark or ".,")}
        pointed = matches(cells, _THREE_PLACES % ".")
        if self._typed and "," in fits:
            fits[","] &= ~pointed
        unsure = np.zeros(len(cells), np.bool_)
        if self.mark is None:
            unsure = self._learn(cells, fits, pointed, mixed=mixed)
        mark = self.mark or "."
        array = pc.replace_substring_regex(array, rf"[^-+\deE{mark}]", "")
        array = pc.replace_substring(array, ",", ".")
        values = _cast(Texts.from_arrow(array), fits[mark] & ~unsure)
        return Numbers(values, matches(cells, _MISSING), unsure)

    def _learn(self, cells: Texts, fits: dict[str, Bools], pointed: Bools, *, mixed: bool) -> Bools:
        """Settle the mark if these cells can. Return those that it leaves in doubt."""
        points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
        unsure = matches(cells, _THREE_PLACES % ",")
        if points or commas:
            self.mark = "." if points >= commas else ","
        elif self._habit == "," and (unsure | pointed).any():
            self.mark = ","
        elif self._habit and pointed.any() and not unsure.any():
            self.mark = "."
            if self._habit == "?" and mixed:
                example = quoted(text_at(cells, int(pointed.argmax())))
                self._note(f"{example} is read with a decimal point. If not, give --decimal comma.")
        return (unsure | pointed) & (self.mark is None)


@kernel
def _read_short(
    data: Bytes, offsets: Ints, point: int, group: int, values: Floats, missing: Bools
) -> Ints:
    """Read the cells that are empty, ``-`` or like ``-1,234.5``. Return the rows of the others.

    Fifteen digits and their power of ten are both exact, so one division rounds correctly.
    """
    others, count = np.empty(len(values), np.int64), 0
    for row in range(len(values)):
        start, end = offsets[row], offsets[row + 1]
        negative = end > start and byte(data, start) == _MINUS
        start += negative
        short, grouped = end - start <= 15, False
        digits, last, whole_end = 0, start - 1, end
        for at in range(start, end if short else start):
            char = byte(data, at)
            if 48 <= char <= 57:
                digits = 10 * digits + char - 48
            elif char == group and whole_end == end:
                short &= (
                    at - last == 4 if grouped else 1 < at - last <= 4 and byte(data, start) > 48
                )
                grouped, last = True, at
            else:
                short &= char == point and whole_end == end and at < end - 1
                whole_end = at
        short &= not grouped or whole_end - last == 4
        size = digits / _TENS[max(end - 1 - whole_end, 0)] if start < end else np.nan
        values[row], missing[row] = -size if negative else size, start == end
        others[np.uint64(count)] = row
        count += not short
    return others[:count]


def _cast(cells: Texts, valid: Bools) -> Floats:
    """Parse the valid cells, with correct rounding. The others become NaN."""
    if not valid.any():
        return np.full(len(cells), np.nan)
    bitmap = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [bitmap, *cells.to_arrow().buffers()[1:]]
    array = pa.Array.from_buffers(pa.large_string(), len(cells), buffers).cast(pa.float64())
    values = np.frombuffer(array.buffers()[1], np.float64, len(cells))
    return values if bitmap is None else np.where(valid, values, np.nan)
