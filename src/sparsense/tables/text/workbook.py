"""Turns a sheet of an Excel or OpenDocument workbook into CSV, for the text reader.

A child process with a memory limit loads the workbook, since a small file can unpack to any size.
"""

import contextlib
import io
import json
import re
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sparsense._limits import show_bytes
from sparsense.errors import InputError, LimitError
from sparsense.tables.query.columns import as_position, list_columns, plain_name
from sparsense.tables.sources.archives import open_zip
from sparsense.tables.sources.packing import stream_of
from sparsense.tables.sources.source import Content
from sparsense.tables.text.reader import TextReader

WORKBOOK_BYTES = 1 << 30
# The memory for a workbook's cells: this much, and this many times the size of its file.
_BASE_BYTES, _BYTES_PER_BYTE = 256 << 20, 100
# A sheet is also held as one rectangle of cells, which a stray value far out can make large.
_CELL_BYTES = 32
SHEET_CELLS = 30_000_000
_SCRIPT = Path(__file__).with_name("_workbook_process.py")


def sheet_as_csv(
    content: Content,
    sheet: str | None,
    note: Callable[[str], None],
    reader: TextReader | None = None,
) -> IO[bytes]:
    """Return the chosen sheet, or else the largest visible one.

    ``reader`` is told what the CSV cannot show: its ``text_columns`` and ``uncalculated`` cells,
    and when the stream ends, its ``respelled`` columns.
    """
    size = _checked_size(content)
    memory = _BASE_BYTES + _BYTES_PER_BYTE * size
    process = _Process(content.name, memory)
    try:
        text_columns, uncalculated = _load(process, content, size, sheet, note)
    except LimitError:
        # If what failed could be the sheet's rectangle, of an allowed size, make room for it.
        if not _BASE_BYTES // 2 <= process.refused <= _CELL_BYTES * SHEET_CELLS:
            raise
        process = _Process(content.name, memory + process.refused)
        text_columns, uncalculated = _load(process, content, size, sheet, note)
    if reader:
        reader.text_columns = set(text_columns)
        reader.uncalculated = {int(column): cell for column, cell in uncalculated.items()}

    def read(count: int) -> bytes:
        if not (data := process.output.read(count)) and not process.ended:
            changed = process.finish()
            if reader:
                reader.respelled.update(changed)
        return data

    return stream_of(read)


def _load(
    process: "_Process", content: Content, size: int, sheet: str | None, note: Callable[[str], None]
) -> tuple[list[int], dict[str, str]]:
    """Have the sheet loaded. Return its text columns, and its formulas that have no value."""
    content.file.seek(0)
    path = [entry for entry in sys.path if isinstance(entry, str)]
    sheets = process.ask({"path": path, "memory": process.memory, "size": size}, content.file)
    names = [name for name, visible in sheets if visible or sheet is not None]
    if not names:
        raise InputError(f"{content.name} has no visible sheet. Choose one with --sheet.")
    choices = names if sheet is None else [_find(sheet, names, content.name)]
    chosen, filled, text_columns, uncalculated = process.ask(choices)
    if filled > 1:
        note(
            f"{content.name}: reading {chosen!r}, the largest of the sheets {list_columns(names)}. "
            "Choose with --sheet."
        )
    return text_columns, uncalculated


class _Process:
    """The child process that runs _workbook_process.py. It is ended when this object is gone."""

    def __init__(self, name: str, memory: int) -> None:
        self._name, self.memory, self.ended = name, memory, False
        self.refused = 0  # The size of the allocation that failed.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._child = subprocess.Popen(
            [sys.executable, "-I", "-S", _SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
        )
        assert self._child.stdin
        assert self._child.stdout
        self._input, self.output = self._child.stdin, self._child.stdout
        weakref.finalize(self, _stop, self._child, [self._input, self.output, self._log])

    def ask(self, question: Any, file: IO[bytes] | None = None) -> Any:
        """Send a line of JSON and then any file's bytes, and return the line that answers."""
        with contextlib.suppress(BrokenPipeError):
            self._input.write(json.dumps(question).encode() + b"\n")
            shutil.copyfileobj(file or io.BytesIO(), self._input)
            self._input.flush()
        if not (answer := self.output.readline()):
            self.finish()
        return json.loads(answer)

    def finish(self) -> list[int]:
        """Wait for the end, and raise if it was a failure."""
        status = self._child.wait()
        self._log.seek(max(self._log.seek(0, io.SEEK_END) - (1 << 17), 0))
        log = self._log.read().decode(errors="replace").strip()
        last = log.rpartition("\n")[2]
        if status == 0:
            self.ended = True
            return list(json.loads(last))
        if found := re.search(r"allocation of (\d+)|MemoryError|out of memory|Cell limit", log):
            self.refused = int(found[1] or 0)
            raise LimitError(
                f"{self._name} is too large for a workbook: its cells need more than "
                f"{show_bytes(self.memory)} of memory. Delete stray cells far from the table, "
                "or save it as CSV."
            )
        cause = re.sub(r"^[\w.]+: ", "", last)[:200].rstrip(".") or f"status {status}"
        if "detect file format" in cause:
            cause = "it is damaged, encrypted, of another kind, or has too many cells"
        raise InputError(
            f"cannot read {self._name} as a workbook: {cause}. Save it again, or as CSV."
        )


def _stop(child: "subprocess.Popen[bytes]", files: list[IO[bytes]]) -> None:
    child.kill()
    child.wait()
    for file in files:
        with contextlib.suppress(OSError):
            file.close()


def _find(sheet: str, names: list[str], file: str) -> str:
    position = as_position(sheet)
    found = [name for name in names if name == sheet]
    found += [name for name in names if plain_name(name) == plain_name(sheet)]
    found += [name for index, name in enumerate(names) if index == position]
    if not found:
        raise InputError(f"{file} has no sheet {sheet!r}. Its sheets are {list_columns(names)}.")
    return found[0]


def _checked_size(content: Content) -> int:
    size = unpacked = content.file.seek(0, io.SEEK_END)
    content.file.seek(0)
    if content.file.read(2) == b"PK":
        unpacked = sum(member.file_size for member in open_zip(content.file, content.name).filelist)
    if max(size, unpacked) > WORKBOOK_BYTES:
        raise LimitError(
            f"{content.name} is too large for a workbook (over {show_bytes(WORKBOOK_BYTES)} "
            "unpacked). Save it as CSV."
        )
    return size
