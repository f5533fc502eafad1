"""Parses what ``--where`` and ``--extract`` are given, before any row is read."""

import functools
import re
from typing import Any, NamedTuple

from sparsense.errors import InputError
from sparsense.values.cells import Spans
from sparsense.values.texts import Texts

DATE_ORDERS = ("dmy", "mdy", "ymd")
_CONDITION = r"(?s)\s*(.+?)\s*(!=|<=|>=|!~|==|=|<|>|~)\s*(.*?)\s*"
# An escape, a class, or the bracket that opens a group which captures.
_GROUP = r"(?s)\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|(\((?:\?P?<(\w+)>|(?!\?)))"


class Instant(NamedTuple):
    """A time in UTC. One that was written without a year is taken to be in the year 2000."""

    seconds: int
    nanoseconds: int
    year: int | None


class Condition(NamedTuple):
    """``COL OP VALUE``. In an ordering, ``bound`` is VALUE as a Decimal or an `Instant`."""

    column: str
    operator: str
    value: str
    bound: Any = None

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value}"

    @staticmethod
    @functools.cache
    def parse(text: str, flag: str, dates: str | None) -> "Condition":
        """Read one condition, or say how to write it."""
        parts = re.fullmatch(_CONDITION, text)
        if not parts or parts[1][0] in "!=<>~":
            raise InputError(
                f"{flag} takes COL OP VALUE, not {text!r}. OP is =, !=, <, <=, >, >=, ~ or !~, as "
                f"in {flag} 'status>=500'. Keep the quotes, or the shell takes < and > as its own."
            )
        column, operator, value = parts[1], parts[2].replace("==", "="), parts[3]
        if "~" in operator:
            _check_pattern(value, f"{flag} {text!r}", f"{flag} 'path~^/api/'")
        ordering = operator[0] in "<>"
        return Condition(column, operator, value, _bound(value, flag, dates) if ordering else None)


def _bound(value: str, flag: str, dates: str | None) -> Any:
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?", value):
        from decimal import Decimal

        return Decimal(value)
    from sparsense.values import times

    cells = Spans.of(Texts.from_list([value.encode(errors="replace").decode()]))
    seconds, nanoseconds, kinds = times.instants(*cells, date_order(dates), 2000)
    if kinds[0] == times.TWO_WAYS:
        raise InputError(f"{flag}: {two_ways(value)} Or write it like 2025-06-02.")
    if kinds[0] > times.YEARLESS:
        raise InputError(
            f"{flag}: {value!r} is neither a number nor a time. "
            f"Write it like {flag} 'bytes>1000.5' or {flag} 'time>=2025-06-02T10:00Z'."
        )
    year = Spans(*times.spell(seconds, kinds, 7)).at(0)[:-3]
    return Instant(int(seconds[0]), int(nanoseconds[0]), int(year) if year else None)


def date_order(dates: str | None) -> int:
    """Return the kernel's number for ``--dates``."""
    return 0 if dates is None else 1 + DATE_ORDERS.index(dates)


def two_ways(cell: str) -> str:
    """Say that a date is ambiguous, and how to settle it."""
    if cell.isdigit():
        return f"{cell!r} could be a date or a count of seconds. If it is a date, give --dates ymd."
    return (
        f"the date {cell[:60]!r} can be read in two ways. "
        "Give --dates dmy if the day comes first, or --dates mdy if the month does."
    )


@functools.cache
def group_names(pattern: str) -> tuple[str, ...]:
    """Check a pattern of ``--extract``, and return the columns that it makes."""
    example = "--extract message 'user=(?P<user>\\w+)'"
    _check_pattern(pattern, f"--extract {pattern!r}", example)
    names = tuple(found[2] for found in re.finditer(_GROUP, pattern) if found[2])
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"--extract {pattern!r} needs a named group for each new column, with names that "
            f"differ, as in {example}"
        )
    return names


def only_group(pattern: str, name: str) -> str:
    """Return the pattern with no other group capturing: Arrow refuses one without a name."""

    def opening(found: re.Match[str]) -> str:
        return found[0] if not found[1] else f"(?P<{name}>" if found[2] == name else "(?:"

    return re.sub(_GROUP, opening, pattern)


def _check_pattern(pattern: str, what: str, example: str) -> None:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        pc.match_substring_regex(Texts.from_list([""]).to_arrow(), pattern)
    except (pa.ArrowInvalid, UnicodeError) as error:
        cause = str(error).removeprefix("Invalid regular expression: ")
        raise InputError(
            f"{what} is not a regular expression: {cause}. The syntax is RE2's, which has no "
            f"look-around or back-references, as in {example}"
        ) from None
