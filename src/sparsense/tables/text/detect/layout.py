"""Works out the layout of a plain table: its delimiter, its header, and where its data starts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.query.columns import absent_from, no_column
from sparsense.tables.query.decimals import is_number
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
from sparsense.tables.text.detect.header import (
    JUDGED_COLUMNS,
    MOST_TITLES,
    HeaderEvidence,
    HeaderFinder,
    Wanted,
    after_comments,
    end_of,
    first_full_row,
    named_columns,
    position_of,
)

# Lines with this many words are a log's, whose length varies by nature.
_LOG_WIDTH = 7
_KEPT_ROWS = 9


class CellChecks(NamedTuple):
    """How to see that a log's cells have moved, when they are read by number.

    The cells from ``fixed`` on are only trusted in lines of the usual ``width``. An access log
    also has its time in ``time_cell``, and its status two cells later.
    """

    fixed: int
    width: int
    time_cell: int | None = None


class TextLayout(NamedTuple):
    """How to read a text table."""

    delimiter: str
    columns: tuple[int, ...] = (0,)  # Of a matrix or a series, those that hold its numbers.
    header: tuple[str, ...] | None = None
    skip: int = 0  # The lines before the data.
    # A row with more filled cells than ``widest`` is unreadable, and one whose number of cells is
    # not in ``usual`` is reported. Either is None where rows differ by nature, as in a log.
    widest: int | None = None
    usual: tuple[int, int] | None = None
    assumed_mark: str = "."
    example: tuple[str, ...] = ()  # A widest row, if there is no header.
    comments: bool = False  # Whether lines that start with # are not data.
    titles: int = 0  # The lines before the header, or before the data if there is none.
    header_is_guess: bool = False  # Whether the header could just as well be data.
    first_rows: Sequence[Sequence[str]] = ()  # The first cells of a few rows of data.
    checks: CellChecks | None = None
    runtime: int | None = None  # The container runtime whose split lines are to be joined.


class Sniffer(NamedTuple):
    """Judges one file, by the columns wanted of it if there are any."""

    name: str
    suffix: str
    options: TableOptions
    audit: Audit
    wanted: Wanted = Wanted.COLUMNS

    def layout(self, data: bytes) -> TextLayout | None:
        """Find the layout from whole lines, or return None if they are all blank."""
        options = self.options
        if options.delimiter is None:
            sample, rival = choose_sample(data, self.suffix, options.decimal)
        else:
            sample, rival = take_sample(data, options.delimiter), None
        if not sample.rows:
            return None
        names = named_columns(options)
        if names and options.header is False:
            raise InputError(f"with --no-header, give columns by number, not as {names[0]!r}")
        if names:
            return self._with_header(*self._find_names(data, sample, names))
        if rival is not None:
            raise unsure_delimiter(self.name, sample, rival)
        header = HeaderFinder(self.name, options, self.audit, self.wanted).find(sample)
        if header.row is None:
            return self._without_header(sample)
        return self._with_header(sample, header.row)._replace(header_is_guess=header.is_guess)

    def _find_names(self, data: bytes, best: Sample, names: Sequence[str]) -> tuple[Sample, Row]:
        """A row that holds every name asked for settles the delimiter and the titles at once."""
        finder = HeaderFinder(self.name, self.options, self.audit)
        for sample in self._candidates(data, best):
            if header := finder.find(sample).row:
                return sample, header
        # One column. Below a title that bears the same name, there may be more.
        tabular = best.delimiter in SEPARATORS and any(row.filled > 1 for row in best.body)
        uncut = self.options.delimiter is None and (tabular or best.delimiter == WHITESPACE)
        sample = take_sample(data, ONE_COLUMN) if uncut else best
        for row in sample.rows[: 1 if tabular else MOST_TITLES]:
            if row.filled == 1 and not absent_from(row.cells[:1], names):
                return sample, row
        cells, hint = first_full_row(best).cells, ""
        if any(map(is_number, cells[:JUDGED_COLUMNS])):
            hint = " If that row is data, give columns by number."
            if best.delimiter == WHITESPACE:
                hint += " --log-format names the fields of a server's log."
        raise no_column(self.name, (absent_from(cells, names) or names)[0], cells, hint)

    def _candidates(self, data: bytes, best: Sample) -> Iterator[Sample]:
        yield best
        if self.options.delimiter is None:
            yield from (take_sample(data, mark) for mark in SEPARATORS if mark != best.delimiter)
            if best.delimiter == ONE_COLUMN or len(self.options.columns) > 1:
                spaced = take_sample(data, WHITESPACE)
                if spaced.numbers:
                    yield spaced

    def _with_header(self, sample: Sample, header: Row) -> TextLayout:
        body = Sample(sample.delimiter, [row for row in sample.rows if row.line > header.line])
        self._check_surroundings(header, sample, body)
        return _layout_from(sample, header, body)._replace(
            header=tuple(header.cells),
            skip=end_of(header),
            widest=header.width,
            usual=(header.width, max(header.width, body.width)),
        )

    def _without_header(self, sample: Sample) -> TextLayout:
        top = (after_comments(sample) or [first_full_row(sample)])[0]
        below = [row for row in sample.rows if row.line > top.line]
        body = Sample(sample.delimiter, [top, *below])
        if sample.delimiter == WHITESPACE:
            ragged, regular = True, body.evenness > 0.6 and body.width < _LOG_WIDTH
        else:
            ragged, regular = body.evenness < 0.8 and len({row.width for row in below}) > 3, True
            ragged |= self._ends_in_message(body)
        return _layout_from(sample, top, body)._replace(
            skip=top.line,
            widest=None if ragged else body.width,
            usual=(body.width, body.width) if regular else None,
            example=tuple(max(sample.rows, key=lambda row: row.width).cells),
        )

    def _ends_in_message(self, body: Sample) -> bool:
        """Say whether the last column is a log's free text, which may hold the delimiter."""
        is_log = self.suffix == ".log" or (body.delimiter == "|" and self.suffix != ".psv")
        last = [row.cells[-1] for row in body.rows if row.width == body.width]
        wanted = max((position_of(column) or 0 for column in self.options.columns), default=0)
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
            evidence = HeaderEvidence.of(body.rows[0], body)
            if evidence.over_numbers and not evidence.like_data and header.width > 1:
                self.audit.note(
                    f"{self.name}, line {body.rows[0].line + first}: this looks like a second "
                    "header, but is counted as data. --skip-lines leaves lines out.",
                    guess="what looks like a second header was read as data",
                )


def _layout_from(sample: Sample, top: Row, body: Sample) -> TextLayout:
    """Return what tables with and without a header share. ``top`` is the row after any titles."""
    return TextLayout(
        sample.delimiter,
        assumed_mark=assumed_mark(body),
        comments=sample.rows[0].line < top.line and sample.rows[0].cells[0].startswith("#"),
        titles=top.line,
        first_rows=first_rows(body),
    )


def first_rows(body: Sample) -> list[list[str]]:
    """Return the little of a sample that a layout keeps."""
    return [row.cells[:JUDGED_COLUMNS] for row in body.rows[:_KEPT_ROWS]]


def assumed_mark(body: Sample) -> str:
    """Say what ``1.234`` means in this table if its own column does not tell. See `Decimals`."""
    if body.delimiter != ";":
        return "." if body.delimiter == "," else "?"
    has_commas = any(is_number(cell, ",") and not is_number(cell, ".") for cell in body.cells)
    return "," if has_commas else ""
