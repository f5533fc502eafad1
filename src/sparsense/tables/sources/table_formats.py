"""Recognises the files of Delta Lake, Iceberg and Hudi tables.

Such a folder also keeps files whose rows were deleted or replaced, and only the table's log says
which. An answer from its plain files is therefore never exact.
"""

import functools
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from sparsense.tables.sources.source import Source

# What follows a table's folder in the name of one of the files that describe it.
_MARKS = {
    "Delta": r"_delta_log/",
    "Hudi": r"\.hoodie/",
    "Iceberg": r"metadata/[^/]*\.metadata\.json",
}
_WAYS_OUT = {
    "Delta": "Name the table's own folder, with the delta extra installed.",
    "Hudi": "Export the table to Parquet, or pass a frame of it in Python.",
    "Iceberg": "Export the table to Parquet, or pass a frame of it in Python.",
}
# The files that a table is made of. Iceberg's metadata is JSON and Avro, with a version hint.
_TABLE_FILE = re.compile(r".*(\.parquet|\.orc|\.avro|[/\\]metadata[/\\][^/\\]*)", re.DOTALL)
# Asking whether a folder in S3 is a table's takes a few requests, and a glob may match thousands.
_MOST_FOLDERS_ASKED = 24
_Table = tuple[str, str]  # A folder, and the format of the table in it.


def doubt_local_tables(sources: Sequence[Source]) -> list[Source]:
    """Give a doubt to each file that belongs to such a table."""

    @functools.cache
    def table_around(name: str) -> _Table | None:
        folder = Path(name).resolve()
        if kind := _local_format(folder):
            return str(folder), kind
        return None if folder.parent == folder else table_around(str(folder.parent))

    return _with_doubts(sources, lambda path: table_around(os.path.dirname(path)))  # noqa: PTH120


def doubt_s3_tables(
    sources: Sequence[Source], hidden: Sequence[str], listed: str | None
) -> list[Source]:
    """Give a doubt to each object that belongs to such a table.

    ``hidden`` names the objects that were passed over, as a log's are. ``listed`` is the folder
    whose listing gave both, or None if the user named a glob or one object.
    """
    from sparsense.tables.sources.s3_file import request_pool

    names = [source.path for source in sources]
    tables = {
        found[1]: kind
        for kind, mark in _MARKS.items()
        for found in map(re.compile(f"(.*)/{mark}").match, [*hidden, *names])
        if found
    }
    # A glob, or a folder inside a table, does not list the table's log. So the store is asked.
    folders = dict.fromkeys(_above_partitions(name) for name in names if name.endswith(".parquet"))
    unlisted = [one for one in folders if one not in tables and not _shows_log(listed, one)]
    for found in request_pool().map(_s3_table, unlisted[:_MOST_FOLDERS_ASKED]):
        tables |= found

    def table_around(path: str) -> _Table | None:
        return next((table for table in tables.items() if path.startswith(f"{table[0]}/")), None)

    return _with_doubts(sources, table_around)


def _above_partitions(url: str) -> str:
    """Return an object's folder, less any partition folders such as ``day=1`` at its end."""
    return re.sub(r"(/[^/]+=[^/]*)*/[^/]*$", "", url, count=1)


def _shows_log(listed: str | None, folder: str) -> bool:
    """Say whether listing one folder would have shown the log of the files in another."""
    if listed is None or listed.endswith("/data"):  # Iceberg's log is beside its data folder.
        return False
    return f"{folder}/".startswith(f"{listed}/")


def _with_doubts(
    sources: Sequence[Source], table_around: Callable[[str], _Table | None]
) -> list[Source]:
    """Note the doubts, and leave out Iceberg's metadata unless it is all that was asked for."""
    kept = []
    for source in sources:
        if _TABLE_FILE.fullmatch(source.path) and (table := table_around(source.path)):
            from sparsense.tables.audit import Doubt  # It imports NumPy.

            folder, kind = table
            if kind == "Iceberg" and Path(source.path).parent.name == "metadata":
                continue
            cause = f"the {kind} table {folder} was read without its log, so deleted rows may count"
            source.doubt = Doubt(cause, _WAYS_OUT[kind])
        kept.append(source)
    return kept or list(sources)


def _local_format(folder: Path) -> str | None:
    try:
        if (folder / "_delta_log").is_dir():
            return "Delta"
        if (folder / ".hoodie").is_dir():
            return "Hudi"
        return "Iceberg" if any((folder / "metadata").glob("*.metadata.json*")) else None
    except PermissionError:
        return None


def _s3_table(folder: str) -> dict[str, str]:
    """Ask the store whether a folder is a table's. Return that table's folder and format, if so."""
    from sparsense._s3 import AccessError, is_folder, list_folder

    try:
        for kind, mark in (("Delta", "_delta_log"), ("Hudi", ".hoodie")):
            if is_folder(f"{folder}/{mark}"):
                return {folder: kind}
        if folder.count("/") > 2 and (above := folder.removesuffix("/data")) != folder:
            entries = list_folder(f"{above}/metadata", recursive=False)
            if any(".metadata.json" in entry.url for entry in entries):
                return {above: "Iceberg"}
    except AccessError:  # The right to read an object does not include the right to list.
        pass
    return {}
