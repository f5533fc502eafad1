"""Works out from a text table's first rows where its header and its data are."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sparsense.errors import InputError
from sparsense.files._tables.cells import quoted
from sparsense.files._tables.columns import as_position, find_column, list_columns, plain_name
from sparsense.files._tables.decimals import is_missing, is_number
from sparsense.files._tables.delimited import ONE_COLUMN, WHITESPACE
from sparsense.files._tables.delimiters import (
    SEPARATORS,
    Row,
    Sample,
    choose_sample,
    take_sample,
    unsure_delimiter,
)
from sparsense.files._tables.options import TableOptions

_JUDGED_COLUMNS = 100


@dataclass(frozen=True)
class Layout:
    """How to read a text table. Its data starts after ``skip`` lines.

    A row with more than ``widest`` filled cells is unreadable. One whose number of cells is not in
    ``usual`` is reported. Either is None where rows differ by nature, as in a log.
    """

    delimiter: str
    columns: tuple[int, ...] = (0,)
    header: tuple[str, ...] | None = None
    skip: int = 0
    widest: int | None = None
    usual: tuple[int, ...] | None = None
    habit: str = "."


@dataclass(frozen=True)
class Sniffer:
    """Judges one file. ``note`` takes each guess that could be wrong."""

    name: str
    suffix: str
    options: TableOptions
    note: Callable[[str], None]

    def layout(self, data: bytes) -> Layout | None:
        """Find the layout from whole lines, or return None if they are all blank."""
        options = self.options
        if options.delimiter is None:
            sample, rival = choose_sample(data, self.suffix, options.decimal)
        else:
            sample, rival = take_sample(data, options.delimiter), None
        if not sample.rows:
            return None
        names = [column for column in options.columns if as_position(column) is None]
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
        marks = [] if self.options.delimiter else [*SEPARATORS]
        if marks and (len(names) > 1 or best.delimiter == ONE_COLUMN):
            marks.append(WHITESPACE)
        wanted = set(map(plain_name, names))
        for mark in dict.fromkeys([best.delimiter, *marks]):
            sample = best if mark == best.delimiter else take_sample(data, mark)
            if mark == WHITESPACE and sample is not best and not sample.numbers:
                continue
            for row in map(lambda row: _unmarked(row, sample), sample.rows):  # noqa: C417
                if row.filled > 1 and wanted <= {*map(plain_name, row.cells)}:
                    if not _among_data(row, sample):
                        return sample, row
        alone = best if self.options.delimiter else take_sample(data, ONE_COLUMN)
        for sample in (best, alone):
            tabular = best.delimiter in SEPARATORS and any(row.filled > 1 for row in best.body)
            for row in sample.rows[: 1 if tabular else 10]:
                if row.filled == 1 and wanted == {plain_name(row.cells[0])}:
                    if tabular and sample is best and not self.options.delimiter:
                        continue
                    if sample.delimiter != WHITESPACE or sample is alone:
                        return sample, row
        top = first_full_row(best)
        known = set(map(plain_name, top.cells))
        absent = next((name for name in names if plain_name(name) not in known), names[0])
        hint = " If that row is data, give columns by number." * any(map(is_number, top.cells))
        raise InputError(
            f"{self.name} has no column {absent!r}. Its columns are {list_columns(top.cells)}.{hint}"
        )

    def _is_header(self, sample: Sample, top: Row) -> bool:
        """Judge the first full row when every column is given by number."""
        options = self.options
        positions = [as_position(column) or 0 for column in options.columns]
        if options.header is not None:
            return options.header
        if any(at >= sample.width and str(at + 1) in top.cells for at in positions):
            return True  # A column named 2024.
        body = [row.cells for row in sample.body if row.line > top.line]
        cells = top.cells[:_JUDGED_COLUMNS]
        below = [[row[at] for row in body if at < len(row) and row[at]] for at in range(len(cells))]
        titled = [at for at, cell in enumerate(cells) if titles_numbers(cell, below[at])]
        repeats = any(cell in column for cell, column in zip(cells, below, strict=True))
        as_data = any(map(starts_as_number, cells)) or (repeats and top.cells not in body)
        if options.weight is not None and positions[-1] < len(top.cells):
            weight = top.cells[positions[-1]]
            if not (starts_as_number(weight) or is_missing(weight)):
                if not as_data or counts_up(cells):
                    return True
                if not options.skip_bad_rows:
                    raise self.unsure_header(top)
                return False
        if counts_up(cells) and not any(map(counts_up, body[:5])) and body:
            raise self.unsure_header(top)
        if as_data and (not titled or options.weight is not None or sample.delimiter == WHITESPACE):
            return False
        if not as_data and set(titled) - set(positions):
            return True
        if not as_data and (titled or any(map(_titles_codes, cells, below))):
            self.note(
                f"{self.name}: {quoted(', '.join(cells))} is taken as the header. "
                "Give --header to agree, or --no-header to count it."
            )
            return True
        if sample.delimiter == WHITESPACE or options.weight is not None:
            return False
        raise self.unsure_header(top)

    def unsure_header(self, top: Row) -> InputError:
        """Return the error for a first row that could be either."""
        return InputError(
            f"{self.name}, line {top.line + 1 + self.options.skip_lines}: "
            f"{quoted(', '.join(top.cells[:_JUDGED_COLUMNS]))} could be a header or data. "
            "Give --header or --no-header, or give the columns by name."
        )

    def _settle(self, sample: Sample, header: Row | None, top: Row) -> Layout:
        body = Sample(sample.delimiter, [row for row in sample.rows if row.line > top.line])
        if header is None:
            body = Sample(sample.delimiter, [top, *body.rows])
        if header is not None and any(
            row.line < top.line and row.filled >= top.filled for row in sample.body
        ):
            line = top.line + 1 + self.options.skip_lines
            self.note(f"{self.name}: the rows above the header, line {line}, are left out")
        widest_row = max(sample.rows, key=lambda row: row.width)
        names = header.cells if header else widest_row.cells
        columns = tuple(
            find_column(column, names, self.name, self.note if header else lambda _: None)
            for column in self.options.columns
        )
        widest: int | None = header.width if header else body.width
        usual: tuple[int, ...] | None = (widest or 0, max(widest or 0, body.width))
        if header is None and sample.delimiter == WHITESPACE:
            widest, usual = None, usual if body.evenness > 0.6 and body.width < 7 else None
        elif header is None and body.evenness < 0.8 and len({row.width for row in body.rows}) > 3:
            widest = None
        skip = top.line if header is None else end_of(header)
        titles = tuple(header.cells) if header else None
        return Layout(sample.delimiter, columns, titles, skip, widest, usual, decimal_habit(body))


def end_of(row: Row) -> int:
    """Return the line after a row, whose cells may hold line breaks."""
    return row.line + 1 + len(re.findall(r"\r\n?|\n", " ".join(row.cells)))


def decimal_habit(body: Sample) -> str:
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
    for row, following in zip(rows, rows[1:], strict=False):
        set_apart = following.line > end_of(row) and row.width != sample.width
        numeric = any(map(is_number, row.cells[:_JUDGED_COLUMNS]))
        if sample.delimiter == WHITESPACE:
            title = row.width != sample.width and sample.evenness > 0.6 and not numeric
        else:
            title = row.filled < filled and (
                row.filled == 1 or row.width < sample.width or not numeric
            )
        if not (title or set_apart):
            return row
    return rows[-1]


def titles_numbers(cell: str, below: Sequence[str]) -> bool:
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
        numeric = any(map(is_number, row.cells[1:_JUDGED_COLUMNS]))
        if not (first.startswith("#") and (row.width != sample.width or (spaced and not numeric))):
            return sample.rows[at:]
    return []


def _unmarked(row: Row, sample: Sample) -> Row:
    """Drop the mark from a header such as ``# time value`` or ``#Fields: date time``."""
    if sample.delimiter == WHITESPACE and row.cells[0] in ("#", "#Fields:"):
        if row.width == sample.width + 1:
            return Row(row.line, row.width - 1, row.filled - 1, row.cells[1:])
    return row


def _among_data(row: Row, sample: Sample) -> bool:
    """Say whether a row that holds the names is a title or data that happens to hold them."""
    if sample.delimiter == WHITESPACE and row.width != sample.width:
        return True
    alike = sum(other.line < row.line and other.filled >= row.filled for other in sample.body)
    numeric = any(map(is_number, row.cells[:_JUDGED_COLUMNS])) and not counts_up(row.cells)
    return alike > (0 if numeric else 20)
