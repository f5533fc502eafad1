"""Sources for the live files of a Delta table, which ``deltalake`` finds in the table's log."""

import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from sparsense._extras import require_extra
from sparsense._paths import is_s3
from sparsense.errors import InputError, SparsenseError
from sparsense.tables.partitions import partitions_in
from sparsense.tables.sources.source import Content, Source
from sparsense.tables.typed.delta import DeltaFileTable, LoggedFile
from sparsense.values.arrow import values_of

# The reader features of the protocol that are honoured. A table that needs another is refused.
_FEATURES = {
    "columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview",
    "v2Checkpoint", "vacuumProtocolCheck",
}  # fmt: skip


class DeltaFileSource(Source):
    """One live file, under the table's name. A table with none has one whose ``file`` is None."""

    is_local = is_plain = False

    def __init__(self, name: str, file: Source | None, logged: LoggedFile) -> None:
        self.name, self._data, self._logged = name, file, logged
        self.path, self.size = (file.path, file.size) if file else (name, 0)
        self.rereadable = True

    @property
    def outer_partitions(self) -> list[str]:
        """The folders that are not the log's columns."""
        return [name for name in partitions_in(self.path) if name not in self._logged.schema.names]

    @property
    def kind(self) -> str:
        """Always ``parquet``."""
        return "parquet"

    @property
    def position(self) -> int:
        return self._data.position if self._data else 0

    @property
    def version(self) -> Any:
        """That of the file, not of the table."""
        return self._data.version if self._data else None

    @version.setter
    def version(self, version: Any) -> None:
        if self._data:
            self._data.version = version

    def stamp(self) -> tuple[int, ...]:
        return self._data.stamp() if self._data else ()

    def open(self) -> Any:
        return self._data.open() if self._data else contextlib.nullcontext(io.BytesIO())

    def contents(self, row_groups: range | None = None) -> Iterator[Content]:
        """Yield the one table."""
        if self._data is None:
            table = DeltaFileTable(self.name, None, self._logged)
            yield Content(self.name, "", "typed", io.BytesIO(), table)
            return
        try:
            for content in self._data.contents(row_groups):
                if content.table is None:
                    raise InputError(f"{self.path} is damaged: it is not a Parquet file")
                table = DeltaFileTable(self.path, content.table, self._logged)
                yield Content(self.path, content.suffix, "typed", content.file, table)
        except FileNotFoundError:
            raise _vacuumed(self.path) from None


def delta_sources(folder: str, version: int | None) -> list[Source]:
    """Return the files of a table, local or in S3, at a version or else at the latest."""
    deltalake = require_extra("deltalake", "delta")
    name = folder if version is None else f"{folder}@v{version}"
    with _explained(name):
        table = _open_log(deltalake, folder, version)
        schema, maps_columns = pa.schema(table.schema().to_arrow()), _check_features(name, table)
        adds = pa.table(table.get_add_actions(flatten=False)).sort_by("path")
        paths = [unquote(path) for path in adds["path"].to_pylist()]
        deleted = _deleted_rows(name, table, paths)
    if not paths:
        return [DeltaFileSource(name, None, LoggedFile(schema, maps_columns, {}))]
    files = _files(name, folder, paths, adds["size_bytes"].to_pylist())
    sources: list[Source] = []
    partitioned_by = table.metadata().partition_columns
    for row, (path, file) in enumerate(zip(paths, files, strict=True)):
        partition = {key: adds["partition"][row][key] for key in partitioned_by}
        logged = LoggedFile(schema, maps_columns, partition, deleted.get(path))
        sources.append(DeltaFileSource(name, file, logged))
    return sources


def _open_log(deltalake: Any, folder: str, version: int | None) -> Any:
    """Return a `DeltaTable`. If the version cannot be had, say which is the latest."""
    uri = folder if is_s3(folder) else Path(folder).resolve().as_uri()
    settings = _s3_settings(folder) if is_s3(folder) else None
    try:
        return deltalake.DeltaTable(uri, version, settings)
    except deltalake.exceptions.DeltaError:
        if version is None:
            raise
        if not deltalake.DeltaTable.is_deltatable(uri, settings):
            raise InputError(
                f"{folder} has no _delta_log, so it is no Delta table. Leave out @v{version}."
            ) from None
        if (latest := deltalake.DeltaTable(uri, None, settings).version()) < version:
            raise InputError(
                f"the Delta table {folder} has no version {version}. Its latest is @v{latest}."
            ) from None
        raise


def _check_features(name: str, table: Any) -> bool:
    """Refuse what would be misread. Return whether the files use other names for the columns."""
    unknown = sorted(set(table.protocol().reader_features or ()) - _FEATURES)
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
    if mapping not in ("none", "name"):
        unknown.append(f"column mapping by {mapping}")
    if unknown:
        raise _unsupported(name, " and ".join(unknown))
    return bool(mapping == "name")


def _deleted_rows(name: str, table: Any, paths: list[str]) -> dict[str, Any]:
    """Return the numbers of the deleted rows of each file that has a deletion vector."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    if not hasattr(table, "deletion_vectors"):
        raise InputError(f"{name} uses deletion vectors. Upgrade deltalake to read it.")
    root, live, deleted = unquote(table.table_uri).rstrip("/") + "/", set(paths), {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for uri, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            if (path := unquote(uri).removeprefix(root)) not in live:
                raise _unsupported(name, "deletion vectors for files outside its folder")
            deleted[path] = np.flatnonzero(values_of(kept.values.cast(pa.uint8()), np.uint8) == 0)
    return deleted


def _files(name: str, folder: str, paths: list[str], sizes: list[int]) -> list[Source]:
    # A shallow clone names another table's files in full.
    places = [path if re.match(r"/|\w+:/", path) else f"{folder}/{path}" for path in paths]
    places = [re.sub(r"^s3a:", "s3:", re.sub(r"^file:/+", "/", place)) for place in places]
    if any(is_s3(place) != is_s3(folder) for place in places):
        raise _unsupported(name, "files in another store")
    if is_s3(folder):
        from sparsense._s3 import Entry
        from sparsense.tables.sources.s3 import s3_sources

        return s3_sources(list(map(Entry, places, sizes)), folder)
    for place in places:
        if not Path(place).is_file():
            raise _vacuumed(place)
    return list(map(Source, places))


def _s3_settings(folder: str) -> dict[str, str]:
    """Send ``deltalake``'s own client where ours goes."""
    from sparsense._s3 import endpoint, region_of

    settings = {"AWS_ENDPOINT_URL": endpoint(), "AWS_REGION": region_of(folder)}
    if (settings["AWS_ENDPOINT_URL"] or "").startswith("http://"):
        settings["AWS_ALLOW_HTTP"] = "true"
    return {name: value for name, value in settings.items() if value}


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (SparsenseError, MemoryError):
        raise
    except Exception as error:  # It raises plain exceptions too.
        cause = " ".join(re.sub(r"\x1b\[[\d;]*m|↳", "", str(error)).split())[:300].rstrip(".")
        if "@v" in name and "version" in cause:
            cause += ". Leave out @v for the latest version"
        raise InputError(f"cannot read the Delta table {name}: {cause}.") from None


def _unsupported(name: str, feature: str) -> InputError:
    return InputError(
        f"the Delta table {name} uses {feature}, which cannot be read here. "
        "Export it to Parquet, or pass a frame or a stream of it in Python."
    )


def _vacuumed(name: str) -> InputError:
    return InputError(
        f"{name} is in the Delta table's log, but is missing. If VACUUM removed it, read a later "
        "version."
    )
