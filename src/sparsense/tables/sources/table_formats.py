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
    """Do the same for objects. ``listed`` is the folder that gave them and the ``hidden``."""
    names = [source.path for source in sources]
    tables = {
        found[1]: kind
        for kind, mark in _MARKS.items()
        for found in map(re.compile(f"(.*)/{mark}").match, [*hidden, *names])
        if found
    }
    data = next((name for name in names if name.endswith(".parquet")), None)
    # A glob, or a folder inside a table, does not list the table's own folder.
    if data and not tables:
        folder = re.sub(r"(/[^/]+=[^/]*)*/[^/]*$", "", data, count=1)  # Less partition folders.
        was_listed = (
            listed and f"{folder}/".startswith(f"{listed}/") and not listed.endswith("/data")
        )
        tables = {} if was_listed else _s3_table(folder)

    def table_around(path: str) -> _Table | None:
        return next((table for table in tables.items() if path.startswith(f"{table[0]}/")), None)

    return _with_doubts(sources, table_around)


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
