"""Decides whether a text table has a header, and which row it is.

`HeaderFinder.find` serves every reader, and uses the best evidence that there is:

1. The user named columns: the header is the first row that holds those names.
2. The table is a matrix or a series: the header is above the first row of numbers.
3. Otherwise the first full row is set against those below it: a word above numbers is a name.

Where the evidence is split and the answer depends on it, the run stops and asks for ``--header``.
"""

import enum
import itertools
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.query.columns import absent_from, as_position, split_suffix
from sparsense.tables.query.decimals import is_missing, is_number
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text._delimited import WHITESPACE
from sparsense.tables.text.detect.delimiters import LEADING_DATE, Row, Sample
from sparsense.values.cells import quoted

# Only this many cells of a row are judged, which keeps very wide tables quick to open.
JUDGED_COLUMNS = 100
# A header may have this many full rows above it. With more, data could pass for one more easily.
MOST_TITLES = 20


class HeaderEvidence(NamedTuple):
    """What a row's cells, set against those below them, say about whether it is a header."""

    like_data: bool  # It has a number, or a value that comes again in its column.
    counts_up: bool  # Its numbers are years in order, or 0, 1, 2.
    over_numbers: list[int]  # The columns in which it has a word above numbers.
    over_codes: bool  # It has a plain word above ids, addresses, paths or times.

    @classmethod
    def of(cls, top: Row, sample: Sample) -> "HeaderEvidence":
        """Weigh up a row."""
        body = [row.cells for row in sample.body if row.line > top.line]
        cells = top.cells[:JUDGED_COLUMNS]
        below = [[row[at] for row in body if at < len(row) and row[at]] for at in range(len(cells))]
        repeats = any(map(operator.contains, below, cells)) and top.cells not in body
        return cls(
            repeats or any(map(starts_as_number, cells)) or bool(re.match(LEADING_DATE, cells[0])),
            bool(body) and counts_up(cells) and not any(map(counts_up, body[:5])),
            [at for at, cell in enumerate(cells) if _is_over_numbers(cell, below[at])],
            any(map(_is_over_codes, cells, below)),
        )

    @property
    def allows_header(self) -> bool:
        """Whether nothing says that the row is data."""
        return self.counts_up or not self.like_data

    @property
    def shows_header(self) -> bool:
        """Whether something says that the row is not data."""
        return self.counts_up or bool(self.over_numbers) or self.over_codes


class Wanted(enum.Enum):
    """What is wanted of a table, which says what can be assumed of its rows."""

    COLUMNS = enum.auto()  # Those that the options name, or all if they name none.
    NUMBERS = enum.auto()  # A matrix or a series.
    LINES = enum.auto()  # Column 0, which is the whole line unless a header has that name.


class FoundHeader(NamedTuple):
    """The header's row, if there is one. ``is_guess`` says that it could just as well be data.

    ``data`` has the rows of a matrix or a series, and is otherwise empty.
    """

    row: Row | None
    is_guess: bool = False
    data: Sequence[Row] = ()


class HeaderFinder(NamedTuple):
    """Judges one file's first rows, by what the options ask of it."""

    name: str
    options: TableOptions
    audit: Audit
    wanted: Wanted = Wanted.COLUMNS

    def find(self, sample: Sample) -> FoundHeader:
        """Return the header of some first rows."""
        if self.wanted is Wanted.NUMBERS:
            row, data = self._above_numbers(sample)
            return FoundHeader(row, data=data)
        if names := named_columns(self.options):
            return FoundHeader(self._row_with(names, sample))
        if self.options.header is not None:
            return FoundHeader(first_full_row(sample) if self.options.header else None)
        if self.wanted is Wanted.LINES and _names_a_column_zero(sample):
            return FoundHeader(first_full_row(sample))
        top = first_full_row(sample)
        evidence = HeaderEvidence.of(top, sample)
        if not self._is_header(top, sample, evidence):
            return FoundHeader(None)
        return FoundHeader(top, is_guess=not evidence.shows_header)

    def _row_with(self, names: Sequence[str], sample: Sample) -> Row | None:
        """Return the first row of several cells that holds all these names."""
        for row in (_without_comment_mark(row, sample) for row in sample.rows):
            holds = row.filled > 1 and not absent_from(row.cells, names)
            if holds and not _is_among_data(row, sample):
                return row
        return None

    def _is_header(self, top: Row, sample: Sample, evidence: HeaderEvidence) -> bool:
        """Judge the first full row, when no column is asked for by name."""
        options = self.options
        positions = [position_of(column) or 0 for column in options.columns]
        if any(at >= sample.width and str(at + 1) in top.cells for at in positions):
            return True  # A column named 2024.
        if not options.key and options.weight is None:
            return evidence.allows_header
        if self._has_word_for_weight(top):
            if not (evidence.allows_header or options.skip_bad_rows):
                raise self._unsure(top)
            return evidence.allows_header
        return self._is_header_though_countable(top, sample, evidence, positions)

    def _has_word_for_weight(self, top: Row) -> bool:
        weight = self.options.weight
        at = position_of(weight) if weight is not None and weight in self.options.columns else None
        cell = top.cells[at] if at is not None and 0 <= at < len(top.cells) else ""
        return not (starts_as_number(cell) or is_missing(cell))

    def _is_header_though_countable(
        self, top: Row, sample: Sample, evidence: HeaderEvidence, positions: list[int]
    ) -> bool:
        """Judge a row that would go into the answer without an error if it were data."""
        if evidence.counts_up:
            raise self._unsure(top)
        if not evidence.like_data and set(evidence.over_numbers) - set(positions):
            return True
        if not evidence.like_data and evidence.shows_header:
            self.audit.note(
                f"{self.name}: {quoted(', '.join(top.cells))} is taken as the header. "
                "Give --header to agree, or --no-header to count it.",
                doubt="a first row that may be data was taken as the header",
            )
            return True
        plain_data = evidence.like_data and not evidence.over_numbers
        if plain_data or sample.delimiter == WHITESPACE or self.options.weight is not None:
            return False
        raise self._unsure(top)

    def _above_numbers(self, sample: Sample) -> tuple[Row | None, list[Row]]:
        """For a matrix or a series, return the header if there is one, and the rows of data."""
        rows = [row for row in sample.rows if not re.match("#(?!N/A|[A-Z/0]+[!?])", row.cells[0])]
        if self.options.header is False or not rows:
            return None, rows
        if start := _first_row_of_numbers(rows, sample.width):
            return self._fullest(rows[:start]), rows[start:]
        first, others = rows[0].cells, [row.cells[:JUDGED_COLUMNS] for row in rows[1:]]
        from_pandas = first == ["", "0"] or (first[0] == "" and counts_up(first))
        if self.options.header or from_pandas:
            return rows[0], rows[1:]
        fractions = any("." in cell for cells in others for cell in cells)
        if counts_up(first) and fractions and not any(map(counts_up, others)):
            raise self._unsure(rows[0])
        return None, rows

    def _fullest(self, above: list[Row]) -> Row:
        """Choose the header among the rows above the numbers, and give it the last one's line."""
        header = max(reversed(above), key=lambda row: row.filled)
        if self.options.header is None and any(map(is_number, header.cells[:JUDGED_COLUMNS])):
            raise self._unsure(header)
        if sum(row.filled == header.filled and any(row.cells) for row in above[-2:]) > 1:
            line = end_of(above[-1]) + self.options.skip_lines
            self.audit.note(f"{self.name}: the data is taken to start after line {line}")
        return header._replace(line=above[-1].line)

    def _unsure(self, row: Row) -> InputError:
        return InputError(
            f"{self.name}, line {row.line + 1 + self.options.skip_lines}: "
            f"{quoted(', '.join(row.cells[:JUDGED_COLUMNS]))} could be a header or data. "
            "Give --header or --no-header."
        )


def _names_a_column_zero(sample: Sample) -> bool:
    """Say whether the first row has a ``0`` among names, which is not a sign of data then."""
    if not sample.rows or "0" not in sample.rows[0].cells:
        return False
    others = [(at, cell) for at, cell in enumerate(sample.rows[0].cells) if cell != "0"]
    repeated = (row.cells[at : at + 1] == [cell] for at, cell in others for row in sample.rows[1:])
    return not (any(repeated) or any(is_number(cell) for _, cell in others))


def named_columns(options: TableOptions) -> list[str]:
    """Return the columns that are asked for by name, and not by number."""
    return [column for column in options.columns if position_of(column) is None]


def position_of(column: str) -> int | None:
    """Return the index in ``3`` or ``3:hour``, or None for a name."""
    return as_position(split_suffix(column)[0])


def end_of(row: Row) -> int:
    """Return the line after a row, whose cells may hold line breaks."""
    return row.line + 1 + len(re.findall(r"\r\n?|\n", " ".join(row.cells)))


def first_full_row(sample: Sample) -> Row:
    """Return the first row that is not a comment, a title or a line of export details."""
    rows = after_comments(sample) or sample.rows
    filled = sorted(row.filled for row in rows)[len(rows) // 2]
    for row, following in itertools.pairwise(rows):
        if sample.delimiter == WHITESPACE and re.match(LEADING_DATE, row.cells[0]):
            return row  # A line of a log, however unlike the others.
        set_apart = following.line > end_of(row) and row.width != sample.width
        numeric = any(map(is_number, row.cells[:JUDGED_COLUMNS]))
        if sample.delimiter == WHITESPACE:
            title = row.width != sample.width and sample.evenness > 0.6 and not numeric
        else:
            title = row.filled < filled and (
                row.filled == 1 or row.width < sample.width or not numeric
            )
        if not (title or set_apart):
            return row
    return rows[-1]


def after_comments(sample: Sample) -> list[Row]:
    """Return the rows after the leading comments. ``#tag,12`` is data."""
    for at, row in enumerate(sample.rows):
        first = row.cells[0]
        spaced = first.startswith("# ") or (first == "#" and sample.delimiter == WHITESPACE)
        numeric = any(map(is_number, row.cells[1:JUDGED_COLUMNS]))
        misfit = row.width != sample.width and (spaced or sample.evenness > 0.6)
        if not (first.startswith("#") and (misfit or (spaced and not numeric))):
            return sample.rows[at:]
    return []


def counts_up(cells: Sequence[str]) -> bool:
    """Say whether a row's numbers are years in order, or the 0, 1, 2 that pandas writes."""
    numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,4}", cell)]
    if len(numbers) < 2 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    return 1800 <= numbers[0] <= 2100 or (
        numbers[0] == 0 and len(numbers) >= len(cells) - cells.count("")
    )


def starts_as_number(cell: str) -> bool:
    """Say whether a cell is meant as a number, even if it is not a good one."""
    return bool(re.match(r"(?i)[-+\u2212($€£¥]{0,2}(\.?\d|inf(inity)?$)", cell))


def _is_number_or_gap(cell: str) -> bool:
    return starts_as_number(cell) or is_missing(cell)


def _is_over_numbers(cell: str, below: Sequence[str]) -> bool:
    values = [value for value in below if not is_missing(value)]
    return sum(map(is_number, values)) > len(values) / 2 and not _is_number_or_gap(cell)


def _is_over_codes(cell: str, below: Sequence[str]) -> bool:
    is_code = re.compile(r"[\d/@]").search
    return len(below) > 1 and bool(cell) and not is_code(cell) and all(map(is_code, below))


def _without_comment_mark(row: Row, sample: Sample) -> Row:
    """Drop the mark from a header such as ``# time value`` or ``#Fields: date time``."""
    marked = sample.delimiter == WHITESPACE and row.cells[0] in ("#", "#Fields:")
    if marked and row.width == sample.width + 1:
        return Row(row.line, row.width - 1, row.filled - 1, row.cells[1:])
    return row


def _is_among_data(row: Row, sample: Sample) -> bool:
    """Say whether a row that holds the names is a title or data that happens to hold them."""
    if sample.delimiter == WHITESPACE and row.width != sample.width:
        return True
    alike = sum(other.line < row.line and other.filled >= row.filled for other in sample.body)
    numeric = any(map(is_number, row.cells[:JUDGED_COLUMNS])) and not counts_up(row.cells)
    return alike > (0 if numeric else MOST_TITLES)


def _first_row_of_numbers(rows: list[Row], width: int) -> int:
    """Find the first row with a number or a gap wherever the later rows have numbers."""
    numeric = {
        at
        for row in rows[len(rows) // 2 :]
        for at, cell in enumerate(row.cells[:JUDGED_COLUMNS])
        if is_number(cell)
    } or {width - 1}
    header_end = None
    for start, row in enumerate(rows):
        cells = [row.cells[at] for at in numeric if at < len(row.cells)]
        over_data = start + 1 == len(rows) or _is_number_or_gap(rows[start + 1].cells[-1])
        if row.width < width:
            is_data = is_number(row.cells[0])
        elif not any(cells):  # Only gaps, or a title padded with separators.
            leads = starts_as_number(row.cells[0]) or not any(row.cells)
            is_data = leads if header_end is None else over_data or starts_as_number(row.cells[0])
        else:
            is_data = all(map(_is_number_or_gap, cells))
            # Right below a header, "about 5" and "#DIV/0!" are bad values and not more titles.
            spoilt = any(re.search(r"^#|\s[-+]?\d", cell) for cell in cells)
            is_data |= spoilt and row.line == header_end and over_data
            header_end = end_of(row)
        if is_data:
            return start
    return 0
