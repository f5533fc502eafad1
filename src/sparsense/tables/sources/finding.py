"""Turns what users name (paths, globs, folders, URLs and frames) into sources."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsense._extras import require_extra
from sparsense._paths import is_s3
from sparsense.errors import InputError, InputTypeError, MissingExtraError
from sparsense.tables.sources.packing import HIDDEN_PREFIXES
from sparsense.tables.sources.source import Source
from sparsense.tables.sources.table_formats import doubt_local_tables, doubt_s3_tables

if TYPE_CHECKING:
    from sparsense._typing import PathLike

# SQLAlchemy's URLs add +driver, and pathlib drops one of the slashes.
_DATABASE_URL = re.compile(r"(?i)(?:(?P<postgres>postgres(?:ql)?)|mysql|mariadb)(?:\+\w+)?:/")
# Any other URL, or libpq's form of settings.
_OTHER_ADDRESS = re.compile(r"^[a-zA-Z][\w+.:-]+:/(/|.*@)|\bpassword *=")
_DELTA_VERSION = re.compile(r"(?P<folder>.+?)/?@v(?P<version>[0-9]{1,18})", re.DOTALL)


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
    return [source for pattern in patterns for source in _find(os.fspath(pattern), table, query)]


def _find(pattern: str, table: str | None, query: str | None) -> list[Source]:
    """Each kind of store has its code imported only when it is named, since start-up counts."""
    if server := _DATABASE_URL.match(pattern):
        from sparsense.tables.sources.databases import MysqlSource, PostgresSource

        return [(PostgresSource if server["postgres"] else MysqlSource)(pattern, table, query)]
    find = _find_in_s3 if is_s3(pattern) else _find_on_disk
    try:
        return find(pattern, table, query)
    except FileNotFoundError:
        versioned = _DELTA_VERSION.fullmatch(pattern)
        if not versioned or not (is_s3(pattern) or Path(versioned["folder"]).is_dir()):
            raise
    from sparsense.tables.sources.delta import delta_sources

    return delta_sources(versioned["folder"], int(versioned["version"]))


def _find_on_disk(pattern: str, table: str | None, query: str | None) -> list[Source]:
    matches, root = _matches_on_disk(pattern), _written_part(pattern)
    if all(map(_has_delta_log, matches)) and _can_read_logs(pattern, matches):
        return _latest_versions(matches)
    # A recursive glob matches a folder and also the files in it.
    paths = dict.fromkeys(path for match in matches for path in _files_in(match))
    if not paths:
        raise InputError(f"{pattern} is a folder with no files in it")
    return doubt_local_tables([Source(path, table=table, query=query, root=root) for path in paths])


def _find_in_s3(pattern: str, table: str | None, query: str | None) -> list[Source]:
    from sparsense._s3 import normalized
    from sparsense.tables.sources import s3_listing
    from sparsense.tables.sources.s3 import s3_sources

    url = normalized(pattern)
    matches, entries, hidden = s3_listing.expand(pattern)
    logged = {name.partition("/_delta_log/")[0] for name in hidden if "/_delta_log/" in name}
    if logged.issuperset(matches) and _can_read_logs(url, matches):
        return _latest_versions(matches)
    if not entries:
        raise InputError(f"{url} is a folder with no files in it")
    if entries[0].url.startswith(f"{url}/"):
        return doubt_s3_tables(s3_sources(entries, f"{url}/", table, query), hidden, url)
    root = url if entries[0].url == url else _before_wildcard(url)
    return doubt_s3_tables(s3_sources(entries, root, table, query), hidden, None)


def _has_delta_log(path: str) -> bool:
    return os.path.isdir(f"{path}/_delta_log")  # noqa: PTH112


def _latest_versions(folders: list[str]) -> list[Source]:
    from sparsense.tables.sources.delta import delta_sources

    return [source for folder in folders for source in delta_sources(folder, None)]


def _can_read_logs(pattern: str, folders: list[str]) -> bool:
    """Say whether the Delta tables that a pattern matched can be read through their logs."""
    # A partition folder that a glob matched, such as region=eu, is a column that no log has.
    written = len(_before_wildcard(pattern).rpartition("/")[0])
    if folders != [pattern] and any("=" in folder[written:] for folder in folders):
        return False
    try:
        require_extra("deltalake", "delta")
    except MissingExtraError:
        return False
    return True


def _matches_on_disk(pattern: str) -> list[str]:
    """Return the files and folders that a pattern names. An existing name is never a glob."""
    if pattern == "-" or (pattern and Path(pattern).exists()):
        return [pattern]
    import glob

    if _OTHER_ADDRESS.search(pattern):
        raise _unknown_address(pattern)
    if not (matches := sorted(glob.glob(pattern, recursive=True))):  # noqa: PTH207
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), pattern)
    return matches


def _unknown_address(address: str) -> InputError:
    """It may hold a password, so no more than its scheme is shown."""
    scheme = re.match(r"[\w+.-]+:/", address)
    problem = f"{scheme[0]}/ URLs are not read" if scheme else "an input is an address"
    return InputError(
        f"{problem}. Give a path, or a URL that begins with s3://, postgresql:// or mysql://. For "
        "a store that is compatible with S3, also set AWS_ENDPOINT_URL. Pipe anything else in as -."
    )


def _before_wildcard(pattern: str) -> str:
    return re.split(r"[*?[]", pattern)[0]


def _written_part(pattern: str) -> str:
    """Return the start that all of a pattern's files share, up to a glob's first wildcard."""
    if Path(pattern).is_dir():
        return f"{Path(pattern)}{os.sep}"
    return pattern if Path(pattern).exists() else _before_wildcard(pattern)


def _files_in(path: str) -> list[str]:
    if path == "-" or not os.path.isdir(path):  # noqa: PTH112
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
