"""Chooses a text table's delimiter from its first rows.

Each separator that occurs is tried, and the one that gives the rows the most even width wins.
"""

import functools
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsense.errors import InputError
from sparsense.tables.query.decimals import is_number
from sparsense.tables.text._delimited import ONE_COLUMN, WHITESPACE, split_delimited
from sparsense.tables.text.rows import after_lines, whole_lines

SEPARATORS = ("\t", ";", "|", ",")
DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", WHITESPACE: "space"}
LEADING_DATE = r"\[?\d{4}[-/]\d\d[-/]\d\d"
_SUFFIXES = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".psv": "|", ".log": WHITESPACE}
# A larger sample sees more odd rows, but is judged in Python before every file is read.
_SAMPLE_BYTES = 1 << 16
_SAMPLE_ROWS = 200
_MOST_COLUMNS = 1 << 17
# The share of rows that a separator must cut, and the share if the file's suffix promises it. Lower
# values accept more ragged tables, but also take more punctuation in free text for a separator.
_LEAST_REACH, _LEAST_USUAL_REACH = 0.7, 0.3
# Separators whose shares of rows of the usual width are this close are told apart by `_rank`.
_EVENNESS_MARGIN = 0.1


class Row(NamedTuple):
    """A row that is not blank. ``line`` counts from 0, and ``filled`` is negative if malformed."""

    line: int
    width: int
    filled: int
    cells: list[str]


@dataclass(frozen=True)
class Sample:
    """The first rows, as one delimiter cuts them."""

    delimiter: str
    rows: list[Row]

    @functools.cached_property
    def body(self) -> list[Row]:
        """The rows that are not comments; all of them if most look like one (hashtags, say)."""
        plain = [row for row in self.rows if not row.cells[0].startswith("#")]
        numeric = any(is_number(cell) for row in self.rows[-1:] for cell in row.cells[1:9])
        return self.rows if not plain or (numeric and plain[-1] is not self.rows[-1]) else plain

    @functools.cached_property
    def width(self) -> int:
        """The usual number of cells. A tie goes to the first width that is above 1."""
        counts = Counter(row.width for row in self.body)
        return max(counts, key=lambda width: (counts[width], width > 1), default=1)

    @functools.cached_property
    def evenness(self) -> float:
        """The share of rows with the usual number of cells."""
        return sum(row.width == self.width for row in self.body) / max(len(self.body), 1)

    @functools.cached_property
    def reach(self) -> float:
        """The share of rows that the delimiter cuts at all, after any titles."""
        cut = [row.width > 1 for row in self.body]
        titles = cut.index(True) if True in cut else 0
        titles = titles if len(cut) - titles > 1 and titles <= 3 * (len(cut) - titles) else 0
        return sum(cut) / max(len(cut) - titles, 1)

    @functools.cached_property
    def cells(self) -> list[str]:
        """The first cells of the rows of the usual width."""
        return [cell for row in self.body if row.width == self.width for cell in row.cells[:50]]

    @functools.cached_property
    def numbers(self) -> int:
        """How many of those are numbers."""
        return sum(map(is_number, self.cells))

    def only_in_numbers(self, mark: str) -> bool:
        """Say whether ``mark`` occurs only within numbers here."""
        return all(is_number(cell) for cell in self.cells if mark in cell)

    @functools.cached_property
    def tears_quotes(self) -> bool:
        """Whether most rows have a quoted field cut apart, so that this is not the delimiter."""
        torn = sum(
            row.filled < 0 or sum(cell.count('"') % 2 for cell in row.cells[:50]) > 1
            for row in self.body
        )
        return 2 * torn > len(self.body)


def first_lines(data: bytes) -> bytes:
    """Return enough whole lines to judge a file by."""
    return data[: max(whole_lines(data[:_SAMPLE_BYTES]), after_lines(data, 20)[0])]


def sample_lines(data: bytes, most: int) -> list[str]:
    """Return those of the first ``most`` lines that are not blank, without spaces around them.

    After a line that starts with a date, indented lines are a stack trace, and are left out.
    """
    lines = first_lines(data).removeprefix(b"\xef\xbb\xbf").splitlines()
    if lines and re.match(LEADING_DATE.encode(), lines[0]):
        lines = [line for line in lines if not line[:1].isspace()]
    lines = lines[:most]
    return [
        line.decode(errors="replace").strip() for line in lines if 0 < len(line.strip()) < 1 << 20
    ]


def take_sample(data: bytes, delimiter: str) -> Sample:
    """Cut the first rows of ``data``, which holds whole lines."""
    rows, _, _ = split_delimited(first_lines(data), delimiter, final=False)
    if np.count_nonzero(rows.filled) < 2:
        rows, _, _ = split_delimited(data, delimiter, final=True)
    rows = rows.keep(np.flatnonzero(rows.filled)[:_SAMPLE_ROWS])
    count = max(3, int(np.searchsorted(np.cumsum(rows.widths), _MOST_COLUMNS)))
    rows = rows.keep(slice(count))
    shapes = rows.lines.tolist(), rows.widths.tolist(), rows.filled.tolist()
    return Sample(delimiter, list(map(Row, *shapes, rows.as_strings(_MOST_COLUMNS))))


def choose_sample(data: bytes, suffix: str, decimal: str | None) -> tuple[Sample, Sample | None]:
    """Return the likeliest way to cut the rows, and another if it is just as likely."""
    usual = _SUFFIXES.get(suffix)
    samples, spaced = _plausible_samples(data, usual), take_sample(data, WHITESPACE)
    if choice := _despite_decimal_commas(samples, spaced, usual, decimal):
        return choice
    if not samples:
        return take_sample(data, ONE_COLUMN) if _is_one_column(spaced, usual) else spaced, None
    evenness = [sample.evenness if sample.width > 1 else 0.0 for sample in samples]
    close = max(evenness) - _EVENNESS_MARGIN
    samples = [sample for sample, even in zip(samples, evenness, strict=True) if even >= close]
    samples.sort(key=lambda sample: _rank(sample, usual), reverse=True)
    first = samples[0]
    if first.delimiter not in ("\t", usual) and _is_log(spaced, first, usual):
        return spaced, None
    tied = len(samples) > 1 and _rank(first, usual) == _rank(samples[1], usual)
    return first, samples[1] if tied else None


def _plausible_samples(data: bytes, usual: str | None) -> list[Sample]:
    """Cut at each separator that most rows have, outside their quotes and their times."""
    head = first_lines(data)
    marks = [mark for mark in SEPARATORS if mark.encode() in head]
    if "," in marks and usual != "," and _has_comma_in_times(head):
        marks.remove(",")
    if "\t" in marks and usual != "\t" and _tabs_only_indent(head):
        marks.remove("\t")
    samples = [take_sample(data, mark) for mark in marks]
    return [
        sample
        for sample in samples
        if not sample.tears_quotes
        and sample.reach > (_LEAST_USUAL_REACH if sample.delimiter == usual else _LEAST_REACH)
    ]


def _has_comma_in_times(head: bytes) -> bool:
    """Say whether most lines' first comma is that of ``10:00:00,139``, as Java and Python log."""
    lines = [line for line in head.splitlines()[:_SAMPLE_ROWS] if b"," in line]
    lines = [line for line in lines if re.match(LEADING_DATE.encode(), line)] or lines
    in_time = re.compile(rb"[^,]*\d\d:\d\d:\d\d,\d{3}(\d{3})?(Z|[-+]\d\d:?\d\d)?[] \t|;]").match
    return 2 * sum(1 for line in lines if in_time(line)) > len(lines)


def _tabs_only_indent(head: bytes) -> bool:
    """Say whether this is a log whose only tabs are those that indent its stack traces."""
    is_log = re.match(LEADING_DATE.encode(), head)
    return bool(is_log) and not re.search(rb"[^\t\r\n]\t", head)


def _despite_decimal_commas(
    samples: list[Sample], spaced: Sample, usual: str | None, decimal: str | None
) -> tuple[Sample, Sample | None] | None:
    """In ``a;1,5`` the comma cuts every row too, but only through numbers. Prefer the other cut."""
    comma = next((sample for sample in samples if sample.delimiter == ","), None)
    if comma is None:
        return None
    for rival in (*samples, spaced):
        cuts = rival is not comma and (rival.width > 1 or decimal == ",")
        if cuts and rival.evenness > 0.5 and rival.only_in_numbers(","):
            if rival is not spaced or decimal == "," or comma.evenness < rival.evenness:
                return rival, None
            if usual != "," and any("," in cell for cell in rival.cells):
                return comma, rival
    return None


def _is_one_column(spaced: Sample, usual: str | None) -> bool:
    """A ``.csv`` with no separator has one column, unless its spaces line up numbers."""
    lined_up = spaced.width > 1 and spaced.evenness > 0.9
    has_numbers = spaced.numbers >= len(spaced.body) - 1 > 0
    return usual not in (None, WHITESPACE) and not (lined_up and has_numbers)


def _rank(sample: Sample, usual: str | None) -> tuple[bool, bool, bool]:
    """Prefer a tab, then a cut that gives numbers, then the one that the suffix promises."""
    return (
        sample.delimiter == "\t",
        2 * sample.numbers >= len(sample.body),
        sample.delimiter == usual,
    )


def _is_log(spaced: Sample, other: Sample, usual: str | None) -> bool:
    """Say whether a mark that cuts most rows is only punctuation in a log's messages."""
    if spaced.width < 3 or 2 * other.numbers >= len(other.body):
        return False
    if usual == WHITESPACE:
        return spaced.width > other.width
    return (
        usual is None and 2 * spaced.numbers >= len(spaced.body) and spaced.width > other.width + 2
    )


def unsure_delimiter(file: str, first: Sample, second: Sample) -> InputError:
    """Return the error for rows that two delimiters cut equally well."""
    one, other = DELIMITER_NAMES[first.delimiter], DELIMITER_NAMES[second.delimiter]
    return InputError(
        f"{file}: the columns could be separated by a {one} or by a {other}. "
        f"Give --delimiter {one} or --delimiter {other}."
    )
