"""Reads columns of numbers with a decimal point or comma, and never guesses which in silence."""

import functools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsense._typing import Bools, Bytes, Floats
from sparsense.values import numbers as _numbers
from sparsense.values.amounts import Amounts
from sparsense.values.cells import PADDING, Spans, quoted
from sparsense.values.numbers import BAD, MARKED, MISSING, TWOFOLD_COMMA, TWOFOLD_POINT
from sparsense.values.texts import Texts

TWOFOLD = TWOFOLD_POINT | TWOFOLD_COMMA
_NAMES = {".": "point", ",": "comma"}


@functools.lru_cache(4096)
def _kind(cell: str, mark: str) -> int:
    data = cell[:400].encode(errors="replace")
    ends = np.array([0, len(data)], np.int32)
    text = np.frombuffer(data + bytes(PADDING), np.uint8)
    return _numbers.floats(text, ends[:1], ends[1:], ord(mark), 0)[2]


def is_number(cell: str, marks: str = ".,") -> bool:
    """Say whether a cell is a number under one of these decimal marks."""
    return any(not _kind(cell, mark) & (BAD | MISSING) for mark in marks)


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no number: empty, ``-``, ``NA``, ``NaN`` and so on."""
    return bool(_kind(cell, ".") & (MISSING | _numbers.NOT_A_NUMBER))


class Numbers(NamedTuple):
    """A column of numbers. A cell is ``missing``, finite, ``unsure`` (``1,234``) or unreadable."""

    values: Floats
    missing: Bools
    unsure: Bools


class Decimals:
    """Learns the decimal mark from the first numbers that fit only one, then holds the file to it.

    ``assumed`` is what ``1.234`` means without such evidence: "." where a point is safe to assume,
    "?" where it is likely, "," where other columns use the comma, and "" where it is a toss-up.
    ``typed`` says that some cells were stored as numbers, so a lone point is never a separator.

    ``usual`` is the mark of the other inputs, or "" if that is not known yet. Unless it is None,
    the caller can read the file again, so evidence may overturn a guess: see ``overturned``.
    """

    def __init__(
        self,
        mark: str | None,
        assumed: str,
        note: Callable[..., None],
        *,
        typed: bool = False,
        usual: str | None = None,
    ) -> None:
        self.mark, self.sure, self.twofold = mark, mark is not None, 0
        self.overturned, self.currency = "", 0
        self.typed, self._assumed, self._note, self._usual = typed, assumed, note, usual
        self._firm = False

    def amounts(self, cells: Spans, wait: Callable[[], None]) -> tuple[Amounts, Bytes | None]:
        """Convert a column exactly. Return each cell's kind too, unless all are plain numbers.

        ``wait`` returns once the earlier blocks are done, since what is learnt depends on order.
        """
        used = self.mark, self.currency
        exact, kinds, seen, currency = _numbers.decimals(*cells, ord(used[0] or "."), used[1])
        if (seen & MARKED and not self.sure) or currency != used[1]:
            wait()
            self._learn(cells)
            self.currency = self.currency or currency
        if (self.mark or ".", self.currency) != (used[0] or ".", currency):
            return self.amounts(cells, wait)
        self._record(kinds, seen)
        if exact is None:
            values = _numbers.floats(*cells, ord(self.mark or "."), currency)[0]
            return Amounts(np.nan_to_num(values), rounded=True), kinds
        return Amounts(*exact), kinds if seen & (MISSING | BAD | TWOFOLD) else None

    def floats(self, cells: Spans, wait: Callable[[], None]) -> tuple[Floats, Bytes]:
        """Convert a column to the nearest floats, with NaN for what is no number."""
        mark = self.mark or "."
        values, kinds, seen, currency = _numbers.floats(*cells, ord(mark), self.currency)
        if seen & MARKED and not self.sure:
            wait()
            self._learn(cells)
        if (self.mark or ".") != mark:
            return self.floats(cells, wait)
        self.currency = self.currency or currency
        if self._record(kinds, seen):
            values[kinds & BAD != 0] = np.nan
        return values, kinds

    def read(self, cells: Texts, *, nan_is_missing: bool = False) -> Numbers:
        """Convert a series."""
        values, kinds = self.floats(Spans.of(cells), lambda: None)
        gaps = MISSING | _numbers.NOT_A_NUMBER * nan_is_missing
        return Numbers(values, kinds & gaps != 0, self.unsure(kinds))

    def unsure(self, kinds: Bytes) -> Bools:
        """Say which cells could be two numbers, with nothing to tell which."""
        return np.asarray(kinds & (TWOFOLD * (self.mark is None)) != 0)

    def _record(self, kinds: Bytes, seen: int) -> bool:
        if self.typed and self.mark == "," and seen & TWOFOLD_POINT:
            kinds[kinds & TWOFOLD_POINT != 0] = BAD
            return True
        if twofold := seen & (TWOFOLD_COMMA if self.typed else TWOFOLD):
            self.twofold |= twofold
        return False

    def learn(self, cells: Spans, wait: Callable[[], None]) -> None:
        """Take evidence from cells whose values are not wanted."""
        if not self.sure and _numbers.decimals(*cells, ord("."), 0)[2] & MARKED:
            wait()
            self._learn(cells)

    def _learn(self, cells: Spans) -> None:
        if self.sure:
            return
        by_point, by_comma = (_numbers.decimals(*cells, ord(mark), 0)[1] for mark in ".,")
        pointed, with_comma = by_point & TWOFOLD_POINT != 0, (by_point & TWOFOLD_COMMA).any()
        fits_point, fits_comma = (
            by_point & BAD == 0,
            (by_comma & BAD == 0) & ~(pointed & self.typed),
        )
        points, commas = (fits_point & ~fits_comma).sum(), (fits_comma & ~fits_point).sum()
        if points or commas:
            self._prove("." if points >= commas else ",")
        elif self.mark is not None or not (with_comma or pointed.any()):
            return
        elif self._usual or self._assumed == ",":
            self.mark = self._usual or ","
            if self._usual == "," and self._assumed == ".":
                self._note(
                    "its numbers are read with a decimal comma, as the other inputs show",
                    guess="a decimal comma was assumed",
                )
        elif self._assumed and not with_comma:
            self.mark, self._firm = ".", self._assumed == "."
            if self._assumed == "?" and (by_point & MARKED == 0).any():
                self._note(
                    f"{quoted(cells.at(int(pointed.argmax())))} is read with a decimal point. "
                    "If not, give --decimal comma.",
                    guess="a decimal point was assumed",
                )

    def _prove(self, mark: str) -> None:
        used = self.mark or "."
        if self.twofold and used != mark:
            if self._usual is None or self._firm:
                return  # The evidence shows as a bad row.
            self.overturned = used
        self.mark, self.sure = mark, True

    @property
    def shapes(self) -> str:
        """The marks in the numbers seen that fit both."""
        point = "." if self.twofold & TWOFOLD_POINT else ""
        comma = "," if self.twofold & TWOFOLD_COMMA else ""
        return point + comma

    @property
    def sign(self) -> str | None:
        """The column's currency sign."""
        return self.currency.to_bytes(8, "little").rstrip(b"\0").decode(errors="replace") or None

    def explain(self, cell: str) -> str:
        """Say why a cell is unreadable."""
        if self.mark and not is_number(cell, self.mark) and is_number(cell):
            other = _NAMES["," if self.mark == "." else "."]
            return (
                f"{quoted(cell)} is not a number with a decimal {_NAMES[self.mark]}, "
                f"which this file is taken to use (see --decimal {other})"
            )
        if self.typed and _kind(cell, ".") == MARKED | TWOFOLD_POINT:
            return f"{quoted(cell)} has a point, but other numbers here have a decimal comma"
        if is_number(cell):
            return f"{quoted(cell)} is in another currency than the {self.sign} before it"
        odd = re.fullmatch(r"(?i)[-+]?(nan|inf|infinity|[0-9]+([.,][0-9]*)?(e\+?[0-9]+)?)", cell)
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
