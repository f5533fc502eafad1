"""Reads columns of numbers with a decimal point or comma, and never guesses which in silence."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense._jit import frozen, kernel
from sparsense._typing import Bools, Bytes, Floats, Ints
from sparsense.files._tables.cells import matches, quoted, text_at
from sparsense.sketches._texts import Texts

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
_MINUS, _POINT = b"-."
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
        numbers = self._read_plain(cells) or self._read_any(cells)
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

    def _read_plain(self, cells: Texts) -> Numbers | None:
        """Take the fast way, which works if every cell is empty, ``-`` or a plain number."""
        data, mark = cells.data, self.mark
        if mark != "." and (data == ord(".")).any():
            if mark == "," or self._habit != "." or self._typed:
                return None
            mark = "."
        if mark == ",":
            data = np.where(data == ord(","), np.uint8(ord(".")), data)
        values, missing = np.empty(len(cells)), np.empty(len(cells), np.bool_)
        offsets = frozen(cells.offsets.astype(np.int64, copy=False))
        if not _read_short(frozen(data), offsets, values, missing):
            try:
                values = _cast(Texts(offsets, data), ~missing)
            except pa.ArrowInvalid:
                return None
        self.mark = mark
        return Numbers(values, missing, np.zeros(len(cells), np.bool_))

    def _read_any(self, cells: Texts) -> Numbers:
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
            unsure = self._learn(cells, fits, pointed)
        mark = self.mark or "."
        array = pc.replace_substring_regex(array, rf"[^-+\deE{mark}]", "")
        array = pc.replace_substring(array, ",", ".")
        values = _cast(Texts.from_arrow(array), fits[mark] & ~unsure)
        return Numbers(values, matches(cells, _MISSING), unsure)

    def _learn(self, cells: Texts, fits: dict[str, Bools], pointed: Bools) -> Bools:
        """Settle the mark if these cells can. Return those that it leaves in doubt."""
        points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
        unsure = matches(cells, _THREE_PLACES % ",")
        if points or commas:
            self.mark = "." if points >= commas else ","
        elif self._habit == "," and (unsure | pointed).any():
            self.mark = ","
        elif self._habit and pointed.any() and not unsure.any():
            self.mark = "."
            if self._habit == "?" and (fits["."] & ~pointed).any():
                example = quoted(text_at(cells, int(pointed.argmax())))
                self._note(f"{example} is read with a decimal point. If not, give --decimal comma.")
        return (unsure | pointed) & (self.mark is None)


@kernel
def _read_short(data: Bytes, offsets: Ints, values: Floats, missing: Bools) -> bool:
    """Mark the missing cells, and say whether all others were short decimals, now in ``values``.

    Fifteen digits and their power of ten are both exact, so one division rounds correctly.
    """
    short = True
    for row in range(len(values)):
        at, end = offsets[row], offsets[row + 1]
        negative = end > at and data[np.uint64(at)] == _MINUS
        at += negative
        missing[row] = at == end
        short &= end - at <= 15
        digits, point = 0, end - 1
        for place in range(at, end if short else at):
            digit = np.int64(data[np.uint64(place)]) - 48
            if 0 <= digit <= 9:
                digits = 10 * digits + digit
            else:
                short &= (digit == _POINT - 48) & (point == end - 1) & (place < end - 1)
                point = place
        size = digits / _TENS[end - 1 - point] if at < end else np.nan
        values[row] = -size if negative else size
    return short


def _cast(cells: Texts, valid: Bools) -> Floats:
    """Parse the valid cells, with correct rounding. The others become NaN."""
    if not valid.any():
        return np.full(len(cells), np.nan)
    bitmap = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [bitmap, *cells.to_arrow().buffers()[1:]]
    array = pa.Array.from_buffers(pa.large_string(), len(cells), buffers).cast(pa.float64())
    values = np.frombuffer(array.buffers()[1], np.float64, len(cells))
    return values if bitmap is None else np.where(valid, values, np.nan)
