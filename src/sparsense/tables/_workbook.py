"""Turns a sheet of an Excel or OpenDocument workbook into CSV, for the text reader."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Callable
from typing import IO, Any

from sparsense._limits import show_bytes
from sparsense.errors import InputError, LimitError
from sparsense.tables._archives import ARCHIVE_ERRORS
from sparsense.tables.columns import as_position, list_columns, plain_name
from sparsense.tables.sources import Content

# A sheet is held whole, as a rectangle of 32 bytes a cell from its first cell to its last.
WORKBOOK_BYTES = 1 << 30
SHEET_CELLS = 30_000_000
_REFERENCE = re.compile(rb"""c\s[^<>]{0,200}?\br=["']([A-Za-z]{1,7})(\d{1,10})""")


def sheet_as_csv(content: Content, sheet: str | None, note: Callable[[str], None]) -> IO[bytes]:
    """Return the chosen sheet, or else the largest visible one."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(content)
        content.file.seek(0)
        book = CalamineWorkbook.from_filelike(content.file)
        names = [
            meta.name
            for meta in book.sheets_metadata
            if meta.typ == SheetTypeEnum.WorkSheet
            and (sheet is not None or meta.visible == SheetVisibleEnum.Visible)
        ]
        if sheet is None:
            sheet = _largest(book, names, content.name, note)
        cells = book.get_sheet_by_name(_find(sheet, names, content.name))
        text = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
        if cells.start is not None:
            indent = [""] * cells.start[1]  # Calamine keeps empty rows above, but no columns.
            csv.writer(text).writerows([*indent, *map(_spell, row)] for row in cells.iter_rows())
    except BaseException as error:
        # Calamine is written in Rust, whose panics arrive as a class that cannot be imported.
        damaged = isinstance(error, (CalamineError, *ARCHIVE_ERRORS))
        if isinstance(error, InputError) or not (damaged or "Panic" in type(error).__name__):
            raise
        raise InputError(
            f"cannot read {content.name} as a workbook: {error}. Save it again, or as CSV."
        ) from None
    text.seek(0)
    return text.detach()


def _largest(book: Any, names: list[str], file: str, note: Callable[[str], None]) -> str:
    sizes = {}
    for name in names:
        cells = book.get_sheet_by_name(name)
        if cells.start is not None:
            sizes[name] = cells.height * cells.width
    if not names:
        raise InputError(f"{file} has no visible sheet. Choose one with --sheet.")
    chosen = max(sizes, key=lambda name: sizes[name], default=names[0])
    if len(sizes) > 1:
        note(
            f"{file}: reading {chosen!r}, the largest of the sheets {list_columns(names)}. "
            "Choose with --sheet."
        )
    return chosen


def _find(sheet: str, names: list[str], file: str) -> str:
    position = as_position(sheet)
    found = [name for name in names if name == sheet]
    found += [name for name in names if plain_name(name) == plain_name(sheet)]
    found += [name for index, name in enumerate(names) if index == position]
    if not found:
        raise InputError(f"{file} has no sheet {sheet!r}. Its sheets are {list_columns(names)}.")
    return found[0]


def _spell(cell: object) -> str:
    """Write a cell as its CSV export would: a workbook stores every number as a float."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e20 else repr(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell).lower() if isinstance(cell, bool) else str(cell)


def _check_size(content: Content) -> None:
    """Refuse a workbook that is small on disk but would not fit in memory."""
    too_large = f"{content.name} is too large for a workbook"
    if content.file.seek(0, io.SEEK_END) > WORKBOOK_BYTES:
        raise LimitError(f"{too_large} (over {show_bytes(WORKBOOK_BYTES)}). Save it as CSV.")
    if not zipfile.is_zipfile(content.file):
        return
    archive = zipfile.ZipFile(content.file)
    if sum(member.file_size for member in archive.infolist()) > WORKBOOK_BYTES:
        raise LimitError(
            f"{too_large} (over {show_bytes(WORKBOOK_BYTES)} unpacked). Save it as CSV."
        )
    for member in archive.infolist():
        if "sheet" in member.filename.lower():
            with archive.open(member) as file:
                if _extent(file) > SHEET_CELLS:
                    raise LimitError(
                        f"{too_large}: a sheet spans more than {SHEET_CELLS:,} cells. "
                        "Delete stray cells far from the table, or save it as CSV."
                    )


def _extent(file: IO[bytes]) -> int:
    """Return the number of cells from A1 to the farthest row and column that are named."""
    rows, columns, tail = 0, 0, b""
    while chunk := file.read(1 << 22):
        if found := _REFERENCE.findall(tail + chunk):
            letters, digits = map(set, zip(*found, strict=True))
            rows = max(rows, *map(int, digits))
            columns = max(columns, *map(_column_number, letters))
        tail = chunk[-256:]
    return rows * columns


def _column_number(letters: bytes) -> int:
    return sum((char & 31) * 26**place for place, char in enumerate(reversed(letters)))
