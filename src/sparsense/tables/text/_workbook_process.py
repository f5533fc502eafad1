"""The script that writes a sheet as CSV, in a process whose memory is limited.

Calamine holds a sheet as a full rectangle, copies a shared string into each cell that uses it, and
aborts when memory runs out. A few kilobytes of any of its formats can ask for terabytes.

Its input is a line of JSON, the workbook, and a line with the sheets to choose from. Its output is
a line with all the sheets, a line on the chosen one, and the CSV. The last line on its standard
error is an error, or the columns in which version 1 sketches spell a cell otherwise.
"""

import contextlib
import csv
import datetime
import decimal
import io
import itertools
import json
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MOST_ZEROS = 40
# Only this many cells are searched for numbers written as text, since it takes a pass of its own.
_JUDGED_CELLS = 100_000
_MICROSECOND = datetime.timedelta(microseconds=1)


def main() -> None:
    """Answer one request."""
    request = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = request["path"]
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    _limit_memory(request["memory"])
    stored = sys.stdin.buffer.read(request["size"])
    book = CalamineWorkbook.from_filelike(io.BytesIO(stored))
    sheets = [meta for meta in book.sheets_metadata if meta.typ == SheetTypeEnum.WorkSheet]
    _say([(meta.name, meta.visible == SheetVisibleEnum.Visible) for meta in sheets])
    chosen, filled = None, 0
    for name in json.loads(sys.stdin.buffer.readline()):
        cells = book.get_sheet_by_name(name)
        filled += cells.start is not None
        if chosen is None or cells.height * cells.width > chosen.height * chosen.width:
            chosen = cells
        del cells
    assert chosen is not None
    _say([chosen.name, filled, _text_columns(chosen), _formulas_without_value(stored, chosen.name)])
    changed: set[int] = set()
    with io.TextIOWrapper(sys.stdout.buffer, "utf-8", newline="") as text:
        csv.writer(text).writerows(_rows(chosen, changed))
    print(json.dumps(sorted(changed)), file=sys.stderr)


def _say(answer: Any) -> None:
    print(json.dumps(answer), flush=True)


def _limit_memory(most: int) -> None:
    """Linux refuses what is too much. Other Unix systems give it, so there it must be watched."""
    if sys.platform == "win32":
        return
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    def peak() -> int:
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    def watch(allowed: int) -> None:
        while peak() < allowed:
            time.sleep(0.02)
        os.write(2, b"MemoryError\n")
        os._exit(1)

    threading.Thread(target=watch, args=[peak() + most], daemon=True).start()
    with contextlib.suppress(OSError, ValueError):
        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + most, held + most))


def _text_columns(sheet: Any) -> list[int]:
    """Find the columns in which ``5.000`` is text, as none of their fractions is a stored number.

    In CSV it looks like the stored number 5, but its point may be a thousands separator.
    """
    if sheet.start is None:
        return []
    twofold = re.compile(r"\D{0,5}[1-9]\d{0,2}\.\d{3}\D{0,5}").fullmatch
    columns = {
        at
        for row in itertools.islice(sheet.iter_rows(), _JUDGED_CELLS // sheet.width + 1)
        for at, cell in enumerate(row)
        if type(cell) is str and "." in cell and twofold(cell)
    }
    for row in sheet.iter_rows() if columns else ():
        columns -= {at for at in columns if type(row[at]) is float and not row[at].is_integer()}
    return [sheet.start[1] + at for at in sorted(columns)]


def _formulas_without_value(stored: bytes, sheet: str) -> dict[int, str]:
    """Return the first such cell of each column. Programs that write .xlsx seldom calculate.

    Calamine gives these cells as empty, so the sheet's XML is searched for them.
    """
    import zipfile

    found: dict[int, str] = {}
    # An empty value is a real one in a cell of type "str": the formula gave the empty string.
    pattern = re.compile(
        rb"<(?:\w+:)?c ([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
        rb"(<(?:\w+:)?v\s*(?:/>|></(?:\w+:)?v>))?\s*</(?:\w+:)?c>"
    )
    with contextlib.suppress(zipfile.BadZipFile, KeyError, SyntaxError):  # It is no .xlsx.
        archive = zipfile.ZipFile(io.BytesIO(stored))
        with archive.open(_sheet_member(archive, sheet)) as xml:
            text = b""
            while more := xml.read(1 << 20):
                text = text[-(1 << 15) :] + more  # A formula has at most 8,192 characters.
                for attributes, value in pattern.findall(text) if b"f>" in text else ():
                    cell = re.search(rb'\br="([A-Z]+)(\d+)"', attributes)
                    if cell and not (value and b't="str"' in attributes):
                        found.setdefault(_column_index(cell[1]), (cell[1] + cell[2]).decode())
    return found


def _sheet_member(archive: Any, sheet: str) -> str:
    """Return the name of a sheet's XML in the archive."""
    from xml.etree import ElementTree

    book, links = (
        ElementTree.fromstring(archive.read(member))
        for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    sheets = {one.get("name"): one.attrib for one in book.iterfind(".//{*}sheet")}
    link = {name.rpartition("}")[2]: value for name, value in sheets[sheet].items()}["id"]
    target = {one.get("Id"): one.attrib["Target"] for one in links}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column_index(letters: bytes) -> int:
    index = 0
    for letter in letters:
        index = 26 * index + letter - ord("A") + 1
    return index - 1


def _rows(sheet: Any, changed: set[int]) -> Iterator[list[Any]]:
    if sheet.start is None:
        return
    indent = [""] * sheet.start[1]  # Calamine keeps empty rows above, but no columns.
    blank = [""] * sheet.width
    for row in sheet.iter_rows():
        for at, cell in enumerate(row) if row != blank else ():
            if type(cell) is float and cell.is_integer() and abs(cell) < 1e15:
                row[at] = int(cell)
            elif type(cell) is not str:
                row[at], released = _spell(cell)
                if row[at] != released:
                    changed.add(len(indent) + at)
        yield indent + row


def _spell(cell: Any) -> tuple[str, str]:
    """Return a cell as values/spelling.py would write it, and as version 1 sketches have it."""
    text = str(cell)
    if isinstance(cell, float):
        if len(text) < 16 and "e" not in text:
            return text, text
        # Spreadsheets show 15 digits. If that ends in zeros, the rest is the noise of a formula.
        shown = f"{cell:.14e}"
        noise = shown.partition("e")[0].endswith("00") and not cell.is_integer()
        released = str(int(cell)) if cell.is_integer() and abs(cell) < 1e20 else text
        return _plain(shown if noise else text), released
    if isinstance(cell, datetime.timedelta):
        return _plain(f"{cell // _MICROSECOND}e-6"), text
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date()), str(cell.date())
    if isinstance(cell, datetime.datetime | datetime.time):
        return text.removesuffix("000") if cell.microsecond else text, text
    return text.lower(), text.lower()


def _plain(number: str) -> str:
    value = decimal.Decimal(number).normalize()
    if not value.is_finite():
        return number
    near = value.adjusted() >= -_MOST_ZEROS - 1 and int(value.as_tuple().exponent) <= _MOST_ZEROS
    return format(value, "f" if near else "e")


if __name__ == "__main__":
    main()
