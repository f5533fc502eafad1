"""Finds input files and opens them, whatever they are packed in."""

import bz2
import contextlib
import errno
import glob
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from sparsense._typing import PathLike
from sparsense.errors import InputError, LimitError
from sparsense.sketches.sketch_file import MAGIC

_HEAD_BYTES = 16
_DEEPEST_PACKING = 3
_KINDS = {
    "sketch": re.escape(MAGIC[:4]),
    "parquet": rb"PAR1[\x00-\x08\x15-\x1f]",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_UNPACKERS: dict[str, Callable[[Any], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip")
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Content(NamedTuple):
    """An unpacked table. ``file`` can seek unless ``kind`` is text."""

    name: str
    suffix: str
    kind: str
    file: IO[bytes]


class Source:
    """A file, a pipe, or ``-`` for standard input."""

    def __init__(self, path: PathLike) -> None:
        self.path = os.fspath(path)
        self.name = "standard input" if self.path == "-" else self.path
        self.rereadable = self.path != "-" and Path(path).is_file()
        self.size = Path(path).stat().st_size if self.rereadable else None
        self._pipe: tuple[bytes, IO[bytes]] | None = None
        self._file: IO[bytes] | None = None

    @property
    def kind(self) -> str:
        """``sketch``, ``parquet`` or ``other``. Asking takes nothing away from a pipe."""
        if self.rereadable:
            with Path(self.path).open("rb") as file:
                kind = kind_of(file.read(_HEAD_BYTES))
        else:
            kind = kind_of(self._open_pipe()[0])
        if kind == "sketch" or self.path.lower().endswith(".sps"):
            return "sketch"
        return kind if kind == "parquet" else "other"

    @property
    def position(self) -> int:
        """How many stored bytes the current reading has passed; 0 for a pipe."""
        return self._file.tell() if self._file else 0

    def _open_pipe(self) -> tuple[bytes, IO[bytes]]:
        if self._pipe is None:
            if self.path == "-" and sys.stdin is None:
                raise InputError("standard input is closed. Name a file instead of -.")
            file = sys.stdin.buffer if self.path == "-" else Path(self.path).open("rb")  # noqa: SIM115
            self._pipe = _peek(file)
        return self._pipe

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the stored bytes, from the start."""
        if not self.rereadable:
            yield self._open_pipe()[1]
            return
        with Path(self.path).open("rb") as self._file:
            try:
                yield self._file
            finally:
                self._file = None

    def contents(self) -> Iterator[Content]:
        """Yield the tables inside: one, or several from a zip archive."""
        with self.open() as file:
            yield from _unpack(file, self.name, PurePath(self.path), 0)


def find_sources(patterns: Iterable[str | Path]) -> list[Source]:
    """Expand globs and folders, each in sorted order."""
    paths: list[str] = []
    for pattern in map(str, patterns):
        literal = pattern == "-" or (pattern != "" and Path(pattern).exists())
        matches = [pattern] if literal else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not matches:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), pattern)
        # A recursive glob matches a folder and also the files in it.
        files = dict.fromkeys(path for match in matches for path in _files_in(match))
        if not files:
            raise InputError(f"{pattern} is a folder with no files in it")
        paths += files
    return [Source(path) for path in paths]


def _files_in(path: str) -> list[str]:
    if path == "-" or not Path(path).is_dir():
        return [path]
    return sorted(
        str(file)
        for file in Path(path).rglob("*")
        if file.is_file() and not _is_hidden(file.relative_to(path))
    )


def _is_hidden(path: PurePath) -> bool:
    """Spark, Dask and macOS keep their own records in files that start with a dot or a _."""
    return any(part.startswith((".", "_")) for part in path.parts)


def kind_of(head: bytes) -> str:
    """Tell a format by its first bytes."""
    return next((kind for kind, magic in _KINDS.items() if re.match(magic, head)), "text")


class _Chained(io.RawIOBase):
    """Bytes already read, then the rest of their stream."""

    def __init__(self, head: bytes, read: Callable[[int], bytes]) -> None:
        self._head, self._read = head, read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def _peek(file: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    head = file.read(_HEAD_BYTES)
    if file.seekable():
        file.seek(-len(head), io.SEEK_CUR)
        return head, file
    return head, io.BufferedReader(_Chained(head, file.read))


def _checked(file: Any, name: str) -> IO[bytes]:
    """Wrap an unpacking stream, so that damage anywhere in it raises our own error."""

    def read(size: int) -> bytes:
        try:
            return bytes(file.read(size))
        except (*UNPACKING_ERRORS, pa.ArrowInvalid) as error:
            raise _damaged(name, error) from None

    return io.BufferedReader(_Chained(b"", read))


def _damaged(name: str, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    return InputError(f"cannot unpack {name}: {error}. If it is cut short, fetch it again.")


def _unpack(file: IO[bytes], name: str, path: PurePath, depth: int) -> Iterator[Content]:
    if depth > _DEEPEST_PACKING:
        raise LimitError(f"{name} is packed more than {_DEEPEST_PACKING} times. Unpack it first.")
    head, file = _peek(file)
    kind = kind_of(head)
    while path.suffix.lower() in _PACKED_SUFFIXES or path.suffix[1:].isdigit():
        path = PurePath(path.stem)  # access.log.2.gz is a .log.
    if kind == "sketch":
        advice = "Unpack it first." if depth else "Give the data that it was made from."
        raise InputError(f"{name} is a sketch file, not a table. {advice}")
    if kind in _UNPACKERS:
        yield from _unpack(_checked(_UNPACKERS[kind](file), name), name, path, depth + 1)
    elif kind == "text":
        yield Content(name, path.suffix.lower(), kind, file)
    else:
        with _seekable(file) as file:
            if kind == "zip":
                yield from _unzip(file, name, depth)
            else:
                yield Content(name, path.suffix.lower(), kind, file)


@contextlib.contextmanager
def _seekable(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Formats with their index at the end cannot be streamed, so a stream goes to disk first."""
    if file.seekable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        yield copy


def _unzip(file: IO[bytes], name: str, depth: int) -> Iterator[Content]:
    failures = (*UNPACKING_ERRORS, RuntimeError, ValueError)
    try:
        archive = zipfile.ZipFile(file)
    except failures as error:
        raise _damaged(name, error) from None
    if _WORKBOOK_MEMBERS & set(archive.namelist()):
        yield Content(name, "", "workbook", file)
        return
    members = [
        member
        for member in archive.infolist()
        if member.filename and not (member.is_dir() or _is_hidden(PurePath(member.filename)))
    ]
    if len({PurePath(member.filename).suffix.lower() for member in members}) != 1:
        listed = ", ".join(member.filename for member in members[:8]) or "nothing"
        raise InputError(
            f"{name} must hold files of one type, but holds {listed}. "
            "Unpack it and name the ones to read."
        )
    for member in members:
        label = f"{name}/{member.filename}"
        try:
            stream = archive.open(member)
        except failures as error:
            raise _damaged(label, error) from None
        yield from _unpack(_checked(stream, label), label, PurePath(member.filename), depth + 1)
