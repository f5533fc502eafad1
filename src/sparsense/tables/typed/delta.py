"""Reads one Parquet file of a Delta table as the table's log says it must be read.

The log, not the file, has the columns' names and types, the values of partition columns, and the
rows that were deleted in place (Delta Transaction Log Protocol).
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense.errors import InputError
from sparsense.tables.typed.stored import Run, TypedTable, in_batches, leaves_of, plain_type
from sparsense.values.arrow import array_of, plain_column, spelled_type

_PHYSICAL_NAME = b"delta.columnMapping.physicalName"


class LoggedFile(NamedTuple):
    """What the log says of one file.

    ``partition`` has an Arrow scalar for each partition column. ``deleted`` has the numbers of the
    rows in the file's deletion vector, in order.
    """

    schema: Any
    maps_columns: bool
    partition: dict[str, Any]
    deleted: Any = None


class DeltaFileTable(TypedTable):
    """``file`` is the Parquet file, or None for a table that has none, and so no rows."""

    def __init__(self, name: str, file: TypedTable | None, logged: LoggedFile) -> None:
        self.name, self._file, self._logged = name, file, logged
        leaves = leaves_of(logged.schema)
        self.names = [leaf.name for _, leaf in leaves]
        self.types = [plain_type(leaf.type) for _, leaf in leaves]
        self._in_file = [self._find_in_file(place) for place, _ in leaves]

    def _find_in_file(self, place: tuple[int, ...]) -> int | None:
        """Return a column's number in the file, which lacks those that were added later."""
        fields, path = self._logged.schema, []
        for index in place:
            field = fields.field(index)
            physical = (field.metadata or {}).get(_PHYSICAL_NAME)
            path.append(physical.decode() if physical and self._logged.maps_columns else field.name)
            fields = field.type
        if self._file is None:
            return None
        own_count = len(self._file.names) - len(self._file.from_folders)
        stored = [name.casefold() for name in self._file.names[:own_count]]
        wanted = ".".join(path).casefold()
        return stored.index(wanted) if wanted in stored else None

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        return chain.from_iterable(run.pieces for run in self._runs(wanted))

    def _runs(self, wanted: list[int]) -> Iterator[Run]:
        if self._file is None:
            return
        stored = {
            index: number
            for index in wanted
            if (number := self._in_file[index]) is not None
            and self.names[index] not in self._logged.partition
        }

        def pieces(first: int, run: Iterator[list[Any]]) -> Iterator[list[Any]]:
            for arrays in in_batches(run):
                found, rows = dict(zip(stored, arrays, strict=False)), len(arrays[0])
                columns = [
                    self._as_logged(at, found[at]) if at in found else self._fill(at, rows)
                    for at in wanted
                ]
                yield self._without_deleted(columns, first)
                first += rows

        deleted = self._logged.deleted
        for first, run in self._file._runs([*stored.values()] or [0]):
            gone = 0 if deleted is None else int(deleted.searchsorted(first))
            yield Run(first - gone, pieces(first, run))

    def _fill(self, index: int, rows: int) -> Any:
        value = self._logged.partition.get(self.names[index])
        if value is None or not value.is_valid:
            return pa.nulls(rows, self.types[index])
        return pa.repeat(value, rows)

    def _as_logged(self, index: int, column: Any) -> Any:
        """Give a column the table's type, which may have been widened, or have a time zone."""
        kind, stored = self.types[index], plain_type(column.type)
        if self._logged.maps_columns and "struct<" in str(kind):
            raise InputError(
                f"cannot read column {self.names[index]!r} of {self.name}: column mapping inside "
                "a list or a map is not supported. Leave the column out."
            )
        if stored == kind or str(stored) == f"large_{kind}":
            return column
        column = plain_column(column)
        if stored == spelled_type("time"):  # Spark's INT96, before 1677 or after 2262.
            in_utc = pc.replace_substring_regex(column.storage, r"(\d)$", r"\1Z")
            return pa.ExtensionArray.from_storage(stored, in_utc) if kind.tz else column
        if pa.types.is_timestamp(stored) and pa.types.is_timestamp(kind):
            return column.view(pa.timestamp(stored.unit, kind.tz))
        try:
            return column.cast(kind)
        except pa.ArrowException:
            raise InputError(
                f"{self.name} holds {self.names[index]!r} as {stored}, but the table's log says "
                f"{kind}. Leave the column out, or write the table again."
            ) from None

    def _without_deleted(self, columns: list[Any], first: int) -> list[Any]:
        deleted, rows = self._logged.deleted, len(columns[0])
        if deleted is None:
            return columns
        start, stop = deleted.searchsorted([first, first + rows])
        kept = array_of(np.delete(np.arange(rows), deleted[start:stop] - first))
        return [column.take(kept) for column in columns]
