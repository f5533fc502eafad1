"""Works out from a text table's first rows where its header and its data are."""

import itertools
import operator
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.query.columns import absent_from, as_position, no_column, split_suffix
from sparsense.tables.query.decimals import is_missing, is_number
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text._delimited import ONE_COLUMN, WHITESPACE
from sparsense.tables.text.detect.delimiters import (
    SEPARATORS,
    Row,
    Sample,
    choose_sample,
    take_sample,
    unsure_delimiter,
)
from sparsense.values.cells import quoted

JUDGED_COLUMNS = 100
_MOST_TITLES = 20
# Lines with this many words are a log's, whose length varies by nature.
_LOG_WIDTH = 7


class TextLayout(NamedTuple):
    """How to read a text table. Its data starts after ``skip`` lines.

    A row with more than ``widest`` filled cells is unreadable. One whose number of cells is not in
    ``usual`` is reported. Either is None where rows differ by nature, as in a log. ``example`` is
    a widest row of a table without a header, and ``comments`` says that ``#`` lines are not data.
    """

    delimiter: str
    columns: tuple[int, ...] = (0,)
    header: tuple[str, ...] | None = None
    skip: int = 0
    widest: int | None = None
    usual: tuple[int, int] | None = None
    assumed_mark: str = "."
    example: tuple[str, ...] = ()
    comments: bool = False


class Sniffer(NamedTuple):
    """Judges one file, by the columns wanted of it if there are any."""

    name: str
    suffix: str
    options: TableOptions
    audit: Audit

    def layout(self, data: bytes) -> TextLayout | None:
        """Find the layout from whole lines, or return None if they are all blank."""
        options = self.options
        if options.delimiter is None:
            sample, rival = choose_sample(data, self.suffix, options.decimal)
        else:
            sample, rival = take_sample(data, options.delimiter), None
        if not sample.rows:
            return None
        names = [column for column in options.columns if _position(column) is None]
        if names and options.header is False:
            raise InputError(f"with --no-header, give columns by number, not as {names[0]!r}")
        if names:
            sample, header = self._find_header(data, sample, names)
            return self._settle(sample, header, header)
        if rival is not None:
            raise unsure_delimiter(self.name, sample, rival)
        top = first_full_row(sample)
        if self._is_header(sample, top):
            return self._settle(sample, top, top)
        return self._settle(sample, None, next(iter(_uncommented(sample)), top))

    def _find_header(self, data: bytes, best: Sample, names: Sequence[str]) -> tuple[Sample, Row]:
        """A row that holds every name asked for settles the delimiter and the titles at once."""
        for sample in self._candidates(data, best):
            for row in (_unmarked(row, sample) for row in sample.rows):
                holds = row.filled > 1 and not absent_from(row.cells, names)
                if holds and not _among_data(row, sample):
                    return sample, row
        # One column. Below a title that bears the same name, there may be more.
        tabular = best.delimiter in SEPARATORS and any(row.filled > 1 for row in best.body)
        whole = self.options.delimiter is None and (tabular or best.delimiter == WHITESPACE)
        sample = take_sample(data, ONE_COLUMN) if whole else best
        for row in sample.rows[: 1 if tabular else _MOST_TITLES]:
            if row.filled == 1 and not absent_from(row.cells[:1], names):
                return sample, row
        cells = first_full_row(best).cells
        numeric = any(map(is_number, cells[:JUDGED_COLUMNS]))
        hint = " If that row is data, give columns by number." * numeric
        raise no_column(self.name, (absent_from(cells, names) or names)[0], cells, hint)

    def _candidates(self, data: bytes, best: Sample) -> Iterator[Sample]:
        yield best
        if self.options.delimiter is None:
            yield from (take_sample(data, mark) for mark in SEPARATORS if mark != best.delimiter)
            if best.delimiter == ONE_COLUMN or len(self.options.columns) > 1:
                spaced = take_sample(data, WHITESPACE)
                yield from [spaced] if spaced.numbers else []

    def _is_header(self, sample: Sample, top: Row) -> bool:
        """Judge the first full row when every column is given by number."""
        options = self.options
        positions = [_position(column) or 0 for column in options.columns]
        if options.header is not None:
            return options.header
        if any(at >= sample.width and str(at + 1) in top.cells for at in positions):
            return True  # A column named 2024.
        signs = _Signs.of(top, sample)
        if not options.key and options.weight is None:
            return signs.counts_up or not signs.as_data
        summed = _position(options.weight or "") if options.weight in options.columns else None
        weight = "" if summed is None else "".join(top.cells[summed:][:1])
        if not (starts_as_number(weight) or is_missing(weight)):
            if signs.as_data and not signs.counts_up and not options.skip_bad_rows:
                raise unsure_header(self.name, top, options)
            return signs.counts_up or not signs.as_data
        if signs.counts_up:
            raise unsure_header(self.name, top, options)
        if not signs.as_data and set(signs.over_numbers) - set(positions):
            return True
        if not signs.as_data and (signs.over_numbers or signs.over_codes):
            self.audit.note(
                f"{self.name}: {quoted(', '.join(top.cells))} is taken as the header. "
                "Give --header to agree, or --no-header to count it.",
                doubt="a first row that may be data was taken as the header",
            )
            return True
        plain_data = signs.as_data and not signs.over_numbers
        if plain_data or sample.delimiter == WHITESPACE or options.weight is not None:
            return False
        raise unsure_header(self.name, top, options)

    def _settle(self, sample: Sample, header: Row | None, top: Row) -> TextLayout:
        below = [row for row in sample.rows if row.line > top.line]
        body = Sample(sample.delimiter, below if header else [top, *below])
        comments = sample.rows[0].line < top.line and sample.rows[0].cells[0].startswith("#")
        layout = TextLayout(sample.delimiter, assumed_mark=assumed_mark(body), comments=comments)
        if header:
            self._check_surroundings(header, sample, body)
            usual = header.width, max(header.width, body.width)
            return layout._replace(
                header=tuple(header.cells), skip=end_of(header), widest=header.width, usual=usual
            )
        if sample.delimiter == WHITESPACE:
            ragged, regular = True, body.evenness > 0.6 and body.width < _LOG_WIDTH
        else:
            ragged, regular = body.evenness < 0.8 and len({row.width for row in below}) > 3, True
            ragged |= self._ends_in_message(body)
        return layout._replace(
            skip=top.line,
            widest=None if ragged else body.width,
            usual=(body.width, body.width) if regular else None,
            example=tuple(max(sample.rows, key=lambda row: row.width).cells),
        )

    def _ends_in_message(self, body: Sample) -> bool:
        """Say whether the last column is a log's free text, which may hold the delimiter."""
        is_log = self.suffix == ".log" or (body.delimiter == "|" and self.suffix != ".psv")
        last = [row.cells[-1] for row in body.rows if row.width == body.width]
        wanted = max((_position(column) or 0 for column in self.options.columns), default=0)
        return is_log and wanted < body.width - 1 and not any(map(is_number, last[:20]))

    def _check_surroundings(self, header: Row, sample: Sample, body: Sample) -> None:
        """Point out rows above the header that could be data, and one below that may not be."""
        first = 1 + self.options.skip_lines
        if any(row.line < header.line and row.filled >= header.filled for row in sample.body):
            self.audit.note(
                f"{self.name}: the rows above line {header.line + first} are left out. "
                "If they are not data, give --skip-lines.",
                doubt="rows above a header were left out",
            )
        if self.options.weight is None and len(body.rows) > 2:
            signs = _Signs.of(body.rows[0], body)
            if signs.over_numbers and not signs.as_data and header.width > 1:
                self.audit.note(
                    f"{self.name}, line {body.rows[0].line + first}: this looks like a second "
                    "header, but is counted as data. --skip-lines leaves lines out.",
                    guess="what looks like a second header was read as data",
                )


def _position(column: str) -> int | None:
    return as_position(split_suffix(column)[0])


class _Signs(NamedTuple):
    """What a row's cells, set against those below them, say about whether it is a header."""

    as_data: bool
    counts_up: bool
    over_numbers: list[int]
    over_codes: bool

    @classmethod
    def of(cls, top: Row, sample: Sample) -> "_Signs":
        """Weigh up a row."""
        body = [row.cells for row in sample.body if row.line > top.line]
        cells = top.cells[:JUDGED_COLUMNS]
        below = [[row[at] for row in body if at < len(row) and row[at]] for at in range(len(cells))]
        repeats = any(map(operator.contains, below, cells)) and top.cells not in body
        return cls(
            repeats or any(map(starts_as_number, cells)),
            bool(body) and counts_up(cells) and not any(map(counts_up, body[:5])),
            [at for at, cell in enumerate(cells) if _titles_numbers(cell, below[at])],
            any(map(_titles_codes, cells, below)),
        )


def unsure_header(file: str, row: Row, options: TableOptions) -> InputError:
    """Return the error for a first row that could be either."""
    return InputError(
        f"{file}, line {row.line + 1 + options.skip_lines}: "
        f"{quoted(', '.join(row.cells[:JUDGED_COLUMNS]))} could be a header or data. "
        "Give --header or --no-header."
    )


def end_of(row: Row) -> int:
    """Return the line after a row, whose cells may hold line breaks."""
    return row.line + 1 + len(re.findall(r"\r\n?|\n", " ".join(row.cells)))


def assumed_mark(body: Sample) -> str:
    """Say what ``1.234`` means in this table if its own column does not tell. See `Decimals`."""
    if body.delimiter != ";":
        return "." if body.delimiter == "," else "?"
    return (
        "," if any(is_number(cell, ",") and not is_number(cell, ".") for cell in body.cells) else ""
    )


def first_full_row(sample: Sample) -> Row:
    """Return the first row that is not a comment, a title or a line of export details."""
    rows = _uncommented(sample) or sample.rows
    filled = sorted(row.filled for row in rows)[len(rows) // 2]
    for row, following in itertools.pairwise(rows):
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


def _titles_numbers(cell: str, below: Sequence[str]) -> bool:
    """Say whether a cell is a word above a column of numbers."""
    values = [value for value in below if not is_missing(value)]
    numeric = sum(map(is_number, values)) > len(values) / 2
    return numeric and not (starts_as_number(cell) or is_missing(cell))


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


def _titles_codes(cell: str, below: Sequence[str]) -> bool:
    """Say whether a cell is a plain word above ids, addresses or paths."""
    marked = re.compile(r"[\d/@]").search
    return len(below) > 1 and bool(cell) and not marked(cell) and all(map(marked, below))


def _uncommented(sample: Sample) -> list[Row]:
    """Return the rows after the leading comments. ``#tag,12`` is data."""
    for at, row in enumerate(sample.rows):
        first = row.cells[0]
        spaced = first.startswith("# ") or (first == "#" and sample.delimiter == WHITESPACE)
        numeric = any(map(is_number, row.cells[1:JUDGED_COLUMNS]))
        misfit = row.width != sample.width and (spaced or sample.evenness > 0.6)
        if not (first.startswith("#") and (misfit or (spaced and not numeric))):
            return sample.rows[at:]
    return []


def _unmarked(row: Row, sample: Sample) -> Row:
    """Drop the mark from a header such as ``# time value`` or ``#Fields: date time``."""
    marked = sample.delimiter == WHITESPACE and row.cells[0] in ("#", "#Fields:")
    if marked and row.width == sample.width + 1:
        return Row(row.line, row.width - 1, row.filled - 1, row.cells[1:])
    return row


def _among_data(row: Row, sample: Sample) -> bool:
    """Say whether a row that holds the names is a title or data that happens to hold them."""
    if sample.delimiter == WHITESPACE and row.width != sample.width:
        return True
    alike = sum(other.line < row.line and other.filled >= row.filled for other in sample.body)
    numeric = any(map(is_number, row.cells[:JUDGED_COLUMNS])) and not counts_up(row.cells)
    return alike > (0 if numeric else _MOST_TITLES)
