"""Turns what users name (paths, globs, folders, URLs and frames) into sources."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsense.errors import InputError, InputTypeError
from sparsense.tables.sources.packing import HIDDEN_PREFIXES
from sparsense.tables.sources.source import Source

if TYPE_CHECKING:
    from sparsense._typing import PathLike


def as_sources(thing: Any, *, table: str | None = None, query: str | None = None) -> list[Source]:
    """Take a path, glob or URL, a pandas or polars frame, an Arrow stream, or a list of them."""
    if isinstance(thing, Source):
        return [thing]
    if isinstance(thing, str | os.PathLike):
        return find_sources([thing], table=table, query=query)
    if isinstance(thing, list | tuple):
        if not thing:
            raise InputError("the list of inputs is empty. Give at least one.")
        return [source for part in thing for source in as_sources(part, table=table, query=query)]
    from sparsense.tables.sources.frames import FrameSource, is_frame

    if not is_frame(thing):
        raise InputTypeError(
            "a table must be a path, a database URL, a pandas or polars frame or an Arrow stream, "
            f"not {type(thing).__name__}"
        )
    return [FrameSource(thing)]


def find_sources(
    patterns: Iterable["PathLike"], *, table: str | None = None, query: str | None = None
) -> list[Source]:
    """Expand globs and folders, each in sorted order.

    ``table`` or ``query`` picks the rows of those that are databases.
    """
    if table is not None and query is not None:
        raise InputError("--table and --query both pick the rows. Give only one of them.")
    sources: list[Source] = []
    for pattern in (os.fspath(pattern) for pattern in patterns):
        if re.match(r"(?i)postgres(ql)?(\+\w+)?:/", pattern):
            from sparsense.tables.sources.postgres import PostgresSource

            sources.append(PostgresSource(pattern, table, query))
        else:
            paths, root = _expand(pattern), _written_part(pattern)
            sources += [Source(path, table=table, query=query, root=root) for path in paths]
    return sources


def _expand(pattern: str) -> Iterable[str]:
    matches = [pattern]
    if pattern != "-" and not (pattern and Path(pattern).exists()):
        import glob

        if re.search(r"^[a-zA-Z][\w+.:-]+:/(/|.*@)|\bpassword *=", pattern):
            raise InputError(  # It may hold a password, so it is not shown.
                "an input is an address, and only those that begin with postgresql:// are read. "
                "Give a SQLite file by its path, and pipe anything else in as -."
            )
        if not (matches := sorted(glob.glob(pattern, recursive=True))):  # noqa: PTH207
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), pattern)
    # A recursive glob matches a folder and also the files in it.
    files = dict.fromkeys(path for match in matches for path in _files_in(match))
    if not files:
        raise InputError(f"{pattern} is a folder with no files in it")
    return files


def _written_part(pattern: str) -> str:
    """Return the start that all of a pattern's files share, up to a glob's first wildcard."""
    if Path(pattern).is_dir():
        return f"{Path(pattern)}{os.sep}"
    return pattern if Path(pattern).exists() else re.split(r"[*?[]", pattern)[0]


def _files_in(path: str) -> list[str]:
    if path == "-" or not Path(path).is_dir():
        return [path]
    return sorted(_files_below(str(Path(path))))


def _files_below(folder: str) -> Iterator[str]:
    """Links to folders are not followed. A folder that cannot be listed is an error."""
    with os.scandir(folder) as entries:
        for entry in (entry for entry in entries if not entry.name.startswith(HIDDEN_PREFIXES)):
            path = entry.name if folder == "." else entry.path
            if entry.is_dir(follow_symlinks=False):
                yield from _files_below(path)
            elif entry.is_file():
                yield path
