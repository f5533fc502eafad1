"""The script that writes a sheet as CSV, in a process whose memory is limited.

Calamine holds a sheet as a full rectangle, copies a shared string into each cell that uses it, and
aborts when memory runs out. A few kilobytes of any of its formats can ask for terabytes.

Its input is a line of JSON, the workbook, and a line with the sheets to choose from. Its output is
a line with all the sheets, a line with the chosen one, and the CSV. The last line on its standard
error is an error, or the columns in which version 1 sketches spell a cell otherwise.
"""

import contextlib
import csv
import datetime
import decimal
import io
import json
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MOST_ZEROS = 40
_MICROSECOND = datetime.timedelta(microseconds=1)


def main() -> None:
    """Answer one request."""
    request = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = request["path"]
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    _limit_memory(request["memory"])
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read(request["size"])))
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
    _say([chosen.name, filled])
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
    """Return a cell as sketches/spelling.py would write it, and as version 1 sketches have it."""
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
