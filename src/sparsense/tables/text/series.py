"""Works out the layout of a matrix or a series, where every column is wanted."""

import functools
import re

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.query.columns import find_column
from sparsense.tables.query.decimals import Decimals, is_missing, is_number
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text._delimited import ONE_COLUMN, WHITESPACE
from sparsense.tables.text.detect.delimiters import (
    Row,
    Sample,
    choose_sample,
    take_sample,
    unsure_delimiter,
)
from sparsense.tables.text.detect.header import (
    JUDGED_COLUMNS,
    HeaderFinder,
    Wanted,
    end_of,
    starts_as_number,
)
from sparsense.tables.text.detect.layout import TextLayout, assumed_mark
from sparsense.tables.text.reader import TextReader
from sparsense.values.cells import quoted


class SeriesTable(TextReader):
    """A text table of numbers. ``labels`` are its columns of text, if those are allowed."""

    allow_labels = False
    labels: tuple[int, ...] = ()

    @functools.cached_property
    def decimals(self) -> Decimals:
        """The reader of all its numbers."""
        return self.new_decimals(typed=self.typed)

    @property
    def tally(self) -> Audit:
        """The audit."""
        return self.audit

    def _sniff(self, data: bytes, options: TableOptions, *, final: bool) -> TextLayout | None:
        sample = self._sample(data, options)
        if not sample.rows:
            return None
        found = HeaderFinder(self.name, options, self.audit, Wanted.NUMBERS).find(sample)
        header, rows = found.row, list(found.data)
        body = Sample(sample.delimiter, rows)
        width = max([row.filled for row in rows if row.width == body.width] + [1])
        if header and sample.delimiter == WHITESPACE and header.width != body.width:
            # Words that do not line up with the columns are one column's name, or a title.
            header = header._replace(cells=[" ".join(header.cells)] if width == 1 else [])
        elif header:
            width = max(width, header.filled)
        names = header.cells if header and header.cells else [""] * width
        if options.key:
            columns = [find_column(key, names, self.name, self.audit.note) for key in options.key]
        else:
            columns = self._numeric_columns(header, rows, width)
        first = rows[0].line if rows and rows[0] is not sample.rows[0] else 0
        skip = end_of(header) if header else first
        column_names = tuple(header.cells) if header and header.cells else None
        return TextLayout(
            sample.delimiter,
            tuple(columns),
            header=column_names,
            skip=skip,
            widest=width,
            assumed_mark=assumed_mark(body),
        )

    def _sample(self, data: bytes, options: TableOptions) -> Sample:
        if options.delimiter is not None:
            return take_sample(data, options.delimiter)
        sample, rival = choose_sample(data, self.suffix, options.decimal)
        if rival is not None and rival.delimiter == WHITESPACE:
            return rival  # "1,5 2,5" cut at its commas would leave "5 2", which is no number.
        if rival is not None:
            raise unsure_delimiter(self.name, sample, rival)
        if sample.delimiter == "," and options.decimal is None:
            return self._one_column_or_two(data, sample)
        return sample

    def _one_column_or_two(self, data: bytes, sample: Sample) -> Sample:
        """Tell two columns of whole numbers from one column with decimal commas."""
        alone, top = take_sample(data, ONE_COLUMN), sample.body[0]
        titled = not any(map(starts_as_number, top.cells))
        body = alone.body[1:] if titled else alone.body
        cells = [row.cells[0] for row in body if not is_missing(row.cells[0])]
        if titled:
            return alone if top.width == 1 and all(map(is_number, cells)) else sample
        if not cells or not all(
            re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", cell) for cell in cells
        ):
            return sample
        if any(re.search(r",0\d|^-0,|[eE]", cell) for cell in cells):  # No two whole numbers.
            return alone
        single = not all("," in cell for cell in cells)
        example = next((cell for cell in cells if "," in cell), cells[0])
        self.note(
            f"{quoted(example)} is read as {'one number' if single else 'two columns'}. "
            "Give --decimal comma for one number, or --delimiter comma for two columns."
        )
        return alone if single else sample

    def _numeric_columns(self, header: Row | None, rows: list[Row], width: int) -> list[int]:
        """Set aside empty margins, the row numbers that pandas and R write, and labels."""
        columns, labels = list(range(width)), []
        for at in range(min(width, JUDGED_COLUMNS) if width > 1 else 0):
            cells = [row.cells[at] for row in rows if at < len(row.cells)]
            unnamed = header is not None and header.cells[at : at + 1] == [""]
            row_numbers = [[str(base + row) for row in range(len(cells))] for base in (0, 1)]
            is_index = unnamed and at == 0 and cells in row_numbers
            is_text = not any(map(is_number, cells)) and not all(map(is_missing, cells))
            if unnamed and not any(cells):
                columns.remove(at)
            elif is_index or (self.allow_labels and is_text):
                columns.remove(at)
                labels.append(at)
        if not columns:
            raise InputError(f"{self.name} has no column of numbers")
        self.labels = tuple(labels) if self.allow_labels else ()
        return columns
