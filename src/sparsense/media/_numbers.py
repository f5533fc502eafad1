"""Matrices and series in text files and workbooks."""

import csv
import io
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense._atomic import atomic_write
from sparsense._escape import inert
from sparsense._typing import Bools, Floats, PathLike
from sparsense.errors import InputError, LimitError
from sparsense.tables.audit import Audit
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import open_text
from sparsense.tables.sources.source import Source
from sparsense.tables.text.rows import Rows
from sparsense.tables.text.series import SeriesTable
from sparsense.values.cells import matches, text_at

TABLE_NUMBERS = 100_000_000
_DELIMITERS = {".tsv": "\t", ".tab": "\t"}


@dataclass(frozen=True)
class NumberTable:
    """A 2-D array with NaN for gaps, and how its file was written.

    ``labels`` holds columns of text, such as dates, by their place in the file. ``header`` names
    every column of the file, those too.
    """

    values: Floats
    header: tuple[str, ...] | None = None
    labels: dict[int, list[str]] = field(default_factory=dict)
    delimiter: str = ","
    decimal: str = "."


def read_numbers(
    path: PathLike,
    options: TableOptions | None = None,
    *,
    labels: bool = False,
    gaps: bool = True,
) -> NumberTable:
    """Read a table of numbers, or its columns ``options.key``. Guesses become warnings.

    With ``labels``, columns of text are set aside instead of refused. With ``gaps``, a blank line
    in a single column and a row of bare separators are rows of NaN; without, they are left out.
    Blank rows at the end are always left out.
    """
    source, audit = Source(path), Audit()
    tables: list[NumberTable] = []
    for content in source.contents():
        if content.kind == "typed" or tables:
            raise InputError(f"{source.name} is not one table of text. Save it as CSV or .npy.")
        reader, file = open_text(SeriesTable, content, options or TableOptions(), audit)
        reader.allow_labels = labels
        tables.append(_collect(reader, file, gaps=gaps))
    for message in audit.messages():
        warnings.warn(message, stacklevel=2)
    return tables[0]


def _collect(reader: SeriesTable, file: IO[bytes], *, gaps: bool) -> NumberTable:
    texts: dict[int, list[str]] = defaultdict(list)
    blocks, count, end = [], 0, 0
    for rows in reader.blocks(file):
        assert reader.layout is not None
        is_gap = (rows.widths > 1) | (reader.layout.widest == 1)
        rows = rows.keep(((rows.filled != 0) | (is_gap & gaps)) & ~_comments(rows))
        if (count + len(rows)) * len(reader.layout.columns) > TABLE_NUMBERS:
            raise LimitError(
                f"{reader.name} has more than {TABLE_NUMBERS:,} cells. Save it as .npy instead."
            )
        blocks.append(_convert(reader, rows))
        for index in reader.labels:
            cells = rows.column(index).to_arrow().view(pa.large_binary()).to_pylist()
            texts[index] += [cell.decode(errors="replace") for cell in cells]
        if rows.filled.any():
            end = count + int(np.flatnonzero(rows.filled)[-1]) + 1
        count += len(rows)
    if reader.layout is None or not end:
        raise InputError(f"{reader.name} holds no numbers")
    header = reader.layout.header
    if header is not None:
        kept = sorted([*reader.layout.columns, *reader.labels]) if texts else reader.layout.columns
        header = tuple(header[index] if index < len(header) else "" for index in kept)
    places = sorted([*reader.layout.columns, *reader.labels])
    return NumberTable(
        np.concatenate(blocks)[:end],
        header,
        {places.index(index): column[:end] for index, column in texts.items()},
        reader.layout.delimiter or (";" if reader.decimals.mark == "," else ","),
        reader.decimals.mark or ".",
    )


def _comments(rows: Rows) -> Bools:
    marked: Bools = rows.text[rows.spans(0).starts] == ord("#")
    marked[marked.copy()] = matches(rows.keep(marked).column(0), "#( .*)?", raw=True)
    return marked


def _convert(reader: SeriesTable, rows: Rows) -> Floats:
    assert reader.layout is not None
    columns, widest = np.array(reader.layout.columns), reader.layout.widest or 0
    screen = reader.screen(rows)
    screen.refuse(
        (rows.filled > 0) & (rows.widths <= columns.max()),
        lambda row: f"the row has only {rows.widths[row]} of the table's {widest} cells",
    )
    cells = rows.column(reader.layout.columns)
    values, missing, unsure = reader.decimals.read(cells, nan_is_missing=True)
    if unsure.any():
        cell = int(unsure.argmax())
        why = reader.decimals.explain_unsure(text_at(cells, cell))
        raise InputError(f"{screen.place(cell // len(columns))}: {why}")
    wrong = (~np.isfinite(values) & ~missing).reshape(-1, len(columns))

    def why_wrong(row: int) -> str:
        index = int(wrong[row].argmax())
        cell = text_at(cells, row * len(columns) + index)
        return f"in column {columns[index] + 1}, {reader.decimals.explain(cell)}"

    screen.refuse(np.asarray(wrong.any(axis=1)), why_wrong)
    screen.close(reader.audit, skip_bad_rows=None)
    return values.reshape(-1, len(columns))


def write_numbers(path: PathLike, table: NumberTable) -> None:
    """Write UTF-8 text that reads back to the same floats. The old file stays if this fails."""
    values = np.asarray(table.values, np.float64).reshape(len(table.values), -1)
    suffix = Path(path).suffix.lower()
    delimiter = _DELIMITERS.get(suffix, table.delimiter)
    if suffix == ".csv" and delimiter not in ",;":
        delimiter = ","
    if delimiter == table.decimal:
        delimiter = ";"
    flat = np.ascontiguousarray(values).ravel()
    numbers = pa.Array.from_buffers(pa.float64(), flat.size, [None, pa.py_buffer(flat)])
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        if table.header is not None:
            writer.writerow(map(inert, table.header))
        width, step = values.shape[1], max(1, (1 << 18) // max(values.shape[1], 1))
        for start in range(0, len(values), step):
            cells = numbers[start * width : (start + step) * width].cast(pa.string())
            cells = pc.replace_substring(cells, ".", table.decimal)
            columns: list[Iterable[str]] = list(
                np.array(cells.to_pylist(), object).reshape(-1, width).T
            )
            for index, column in sorted(table.labels.items()):
                columns.insert(index, map(inert, column[start : start + step]))
            writer.writerows(zip(*columns, strict=True))
        text.detach()
