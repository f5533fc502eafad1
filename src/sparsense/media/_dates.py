"""Reads a column of dates with the parser that tables use, and writes new ones in its style."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense._typing import Array
from sparsense.values.cells import Spans
from sparsense.values.dates import times
from sparsense.values.dates.instants import Instants, read_instants
from sparsense.values.texts import Texts

_Rule = tuple[str, str]
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# Two forms that only a series has, and the rule that makes each a full date.
_COMPLETIONS = [(r"^(\d{4})(\d\d)$", r"\1-\2"), (r"^(\d\d?:\d\d)", r"1970-01-01T\1")]
# How a date begins, and how to write one so: \1, \2 and \3 are the year, month and day. The month
# and day change places if the month was read first. Any other style is written as ISO 8601.
_STYLES = [
    (r"\d{4}/", r"\1/\2/\3"),
    (r"\d{8}\b|\d{6}$", r"\1\2\3"),
    (r"\d\d?\.", r"\3.\2.\1"),
    (r"\d\d?/\d", r"\3/\2/\1"),
    (r"\d\d?-\d\d?-\d{4}", r"\3-\2-\1"),
    (r"\d\d?-[A-Za-z]", r"\3-<\2>-\1"),
    (r"\d\d?/[A-Za-z]", r"\3/<\2>/\1"),
    (r"\d\d? [A-Za-z]", r"\3 <\2> \1"),
    (r"\d\d?:", ""),
]
_CLOCK = r"([T :]|^)\d\d?:\d\d(:\d\d(?:[.,](\d+))?)?(?![:\d])"
_ZONE = r"\s*(?:Z|(?:UTC|GMT)?(?:[-+]\d\d:?\d\d)?)$"


class DateColumn(NamedTuple):
    """Times on the first row's clock, and the rules that turn ISO 8601 into the file's style."""

    times: Array
    rules: list[_Rule]

    def spelled(self, new: Array) -> list[str]:
        """Write other times as the file does."""
        return _replaced(np.datetime_as_string(new.astype(self.times.dtype)).tolist(), self.rules)


def date_columns(texts: list[str]) -> Iterator[DateColumn]:
    """Yield each way to read all the texts as dates. There are two for dates such as 01/02/2025."""
    texts = _replaced(texts, [(r"^\s+|\s+$", "")])
    example = max(texts, key=len)
    if re.fullmatch(r"-?\d*[.,]?\d*", example) and not re.fullmatch(r"\d{6}|\d{8}", example):
        return  # A count of seconds is read as the number that it is.
    dates = _replaced(texts, _COMPLETIONS)
    for order in ("dmy", "mdy") if re.match(r"\d\d?[-/.]\d", example) else ("dmy",):
        found = _read(dates, order)
        if (found.kinds <= times.YEARLESS).all():
            yield _in_style(found, dates[0], example, order)


def _read(dates: list[str], order: str) -> Instants:
    return read_instants(Spans.of(Texts.from_list(dates)), order)


def _in_style(found: Instants, first: str, example: str, order: str) -> DateColumn:
    """New rows get the first row's offset from UTC, whatever summer time does."""
    clock = re.search(_CLOCK, example)
    ending = re.search(_ZONE, first)
    zone = ending[0] if clock and ending else ""
    offset = _read([first.removesuffix(zone)], order).seconds[0] - found.seconds[0]
    unit = _unit_of(example, clock)
    instants = (found.seconds + offset).astype("M8[s]").astype(f"M8[{unit}]")
    if found.nanoseconds.any():
        instants = instants + found.nanoseconds.astype("m8[ns]").astype(f"m8[{unit}]")
    style = next((style for start, style in _STYLES if re.match(start, example)), r"\1-\2-\3")
    if order == "mdy":
        style = style.replace(r"\3", "day").replace(r"\2", r"\3").replace("day", r"\2")
    rules = [("T", clock[1] if clock else "T"), (r"^(\d{4})-(\d\d)-(\d\d)", style)]
    rules.append((r"^(.+)$", rf"\1{zone}"))
    if unit == "M" and "-" not in style:
        rules.append(("-", ""))
    if "<" in style:
        rules += [(f"<{number:02}>", name) for number, name in enumerate(_MONTHS, 1)]
    return DateColumn(instants, rules)


def _unit_of(example: str, clock: re.Match[str] | None) -> str:
    """Return NumPy's name for the finest unit that a date is written in."""
    if re.fullmatch(r"\d{4}-?\d\d", example):
        return "M"
    if clock is None:
        return "h" if re.search(r"[T ]\d\d?$", example) else "D"
    if clock[3]:
        return "ms" if len(clock[3]) <= 3 else "us" if len(clock[3]) <= 6 else "ns"
    return "s" if clock[2] else "m"


def _replaced(texts: list[str], rules: list[_Rule]) -> list[str]:
    column = pa.array(texts, pa.string())
    for pattern, new in rules:
        column = pc.replace_substring_regex(column, pattern, new)
    return list(column.to_pylist())
