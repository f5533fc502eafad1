"""Yields the files inside zip and tar archives, as streams that report damage."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePath
from typing import IO, Any

from sparsense.errors import InputError
from sparsense.tables.sources.packing import cannot_unpack, is_hidden, stream_of, suffix_of

ARCHIVE_ERRORS = (
    OSError, EOFError, RuntimeError, ValueError, OverflowError,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError,
)  # fmt: skip
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
# `tarfile` reads these extended headers (pax's, and GNU's long names) into memory, at any length.
_LONGEST_HEADER = 1 << 20
_EXTRA_HEADERS = b"xXgLK"


def open_zip(file: IO[bytes], name: str) -> zipfile.ZipFile:
    """Read an archive's index."""
    try:
        return zipfile.ZipFile(file)
    except ARCHIVE_ERRORS as error:
        raise cannot_unpack(name, error) from None


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Say whether an archive is an Excel or OpenDocument file."""
    return not _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())


def zip_members(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield each file's name and content."""
    members = [
        member
        for member in archive.infolist()
        if member.filename and not (member.is_dir() or is_hidden(PurePath(member.filename)))
    ]
    if len({suffix_of(member.filename) for member in members}) != 1:
        raise _mixed(name, [member.filename for member in members])
    for member in members:
        yield member.filename, open_member(archive, member, f"{name}/{member.filename}")


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo | str, label: str) -> IO[bytes]:
    """Open one file of a zip archive."""
    try:
        return _checked(archive.open(member), label)
    except (*ARCHIVE_ERRORS, KeyError) as error:
        raise cannot_unpack(label, error) from None


def tar_members(file: IO[bytes], name: str) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield each file's name and content, and read on to the end, where a checksum may be."""
    first = None
    for member, stream in _entries(file, name):
        path = PurePath(member.name)
        if member.isdir() or is_hidden(path):
            continue
        if stream is None:
            raise InputError(f"{name} holds {path}, which is a link or a device. Unpack it first.")
        first = first or str(path)
        if suffix_of(str(path)) != suffix_of(first):
            raise _mixed(name, [first, str(path)])
        yield str(path), _checked(stream, f"{name}/{path}")
    if first is None:
        raise _mixed(name, [])


def _entries(file: IO[bytes], name: str) -> Iterator[tuple[tarfile.TarInfo, IO[bytes] | None]]:
    """Yield each entry of a tar archive, with its content if it is a regular file."""
    closed = False  # Whether the last block was one of the zero blocks that end an archive.

    class Header(tarfile.TarInfo):
        """Refuses a damaged or missing header, which `tarfile` takes for the archive's end."""

        @classmethod
        def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
            nonlocal closed
            try:
                header = super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                kind = type(error).__name__
                if kind != "EOFHeaderError" and not (closed and kind == "EmptyHeaderError"):
                    raise cannot_unpack(name, "a file's header is missing or wrong") from None
                closed = True
                raise
            closed = False
            return header

        def _proc_member(self, archive: tarfile.TarFile) -> Any:
            if self.size < 0 or (self.type in _EXTRA_HEADERS and self.size > _LONGEST_HEADER):
                raise cannot_unpack(name, "a file's header is too long")
            return super()._proc_member(archive)  # type: ignore[misc]

    try:
        with tarfile.open(None, "r|", file, 1 << 16, tarinfo=Header, ignore_zeros=True) as archive:
            while member := archive.next():
                yield member, archive.extractfile(member) if member.isfile() else None
                # It would keep every header, and an archive may have millions.
                archive.members.clear()  # type: ignore[attr-defined]
    except (*ARCHIVE_ERRORS, IndexError) as error:
        raise cannot_unpack(name, error) from None


def _checked(file: IO[bytes], name: str) -> IO[bytes]:
    """Return a stream that raises our error where the archive is damaged."""

    def read(size: int) -> bytes:
        try:
            return file.read(size)
        except ARCHIVE_ERRORS as error:
            raise cannot_unpack(name, error) from None

    return stream_of(read)


def _mixed(name: str, members: list[str]) -> InputError:
    return InputError(
        f"{name} must hold files of one type, but holds {', '.join(members[:8]) or 'nothing'}. "
        "Unpack it and name the ones to read."
    )
